//! Forget, prune and check, verified by restic.

mod bad_input;
mod prune;
mod site;
