//! The operator on a real cluster. Runs inside `hack/with-cluster`.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]
