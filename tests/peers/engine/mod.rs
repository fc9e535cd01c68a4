//! Forget, prune and check, verified by restic.

mod approval;
mod bad_input;
mod prune;
mod site;
