//! Where a repository's files are kept.
//!
//! A [`Store`] is one backend and does each request once. [`Storage`] wraps it with what all backends share:
//! retries, counting, cancellation and the ban on writes in a dry run.

mod bucket;
mod client;
mod connect;
mod credentials;
mod file;
mod local;
mod location;
mod s3;
mod store;

pub use client::Storage;
pub use connect::{Access, connect};
pub use credentials::Credentials;
pub use file::{File, Id, Kind, Listed};
pub use location::Location;
pub use store::{Fault, FaultKind, Part, Store, Traits};
