//! The three resources, as Rust types.
