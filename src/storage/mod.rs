//! Where a repository's files are kept.

mod credentials;

pub use credentials::Credentials;
