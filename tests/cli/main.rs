//! The command line, with no other program.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]
