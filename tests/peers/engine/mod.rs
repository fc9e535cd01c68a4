//! Forget, prune and check, verified by restic.
