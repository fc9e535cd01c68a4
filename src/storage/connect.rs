//! From a location and credentials to a backend.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::local::Local;
use super::{Credentials, Location, Store, s3};
use crate::error::{Error, Result};

pub struct Access<'a> {
    pub credentials: &'a Credentials,
    /// Whether credentials may come from the surroundings, the cloud's metadata address included.
    pub ambient: bool,
    /// The mounted volume that holds the repository.
    pub volume: Option<&'a Path>,
}

pub async fn connect(location: &Location, access: &Access<'_>) -> Result<Arc<dyn Store>> {
    Ok(match (location, access.volume) {
        (Location::Local(path), None) => Arc::new(Local::new(path.clone())),
        (Location::Local(path), Some(volume)) => Arc::new(Local::new(inside(volume, path)?)),
        (_, Some(_)) => {
            return Err(Error::invalid(format!("with volumeClaim, the URL must be a path, not {location}")));
        }
        (Location::S3(location), None) => Arc::new(s3::open(location, access)?),
    })
}

fn inside(volume: &Path, path: &Path) -> Result<PathBuf> {
    path.components().try_fold(volume.to_owned(), |joined, component| match component {
        Component::Normal(name) => Ok(joined.join(name)),
        Component::ParentDir => Err(Error::invalid(format!("{} leaves the volume; take out the ..", path.display()))),
        _ => Ok(joined),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_stays_inside_its_volume() {
        let join = |path: &str| inside(Path::new("/volume"), Path::new(path)).ok();
        assert_eq!(join("/a/./b"), Some("/volume/a/b".into()));
        assert_eq!(join("a"), Some("/volume/a".into()));
        assert_eq!(join("a/../../etc"), None);
    }
}
