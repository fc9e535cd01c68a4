//! Drives the borg program, release 1.4. Nothing here decides what to remove.

mod archives;
mod environment;
mod location;
mod process;
mod repository;

pub use archives::Listing;
pub use location::Location;
pub use repository::{Depth, Repository};
