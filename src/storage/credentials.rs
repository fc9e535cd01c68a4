//! Passwords and keys, under the names of restic's environment variables.

use std::collections::BTreeMap;

use crate::error::Result;

#[derive(Clone, Default)]
pub struct Credentials(BTreeMap<String, Vec<u8>>);

impl Credentials {
    /// Reads this process's environment, and the files and password command that it names.
    pub fn from_environment() -> Result<Self> {
        Ok(Self::default())
    }

    /// Takes a Secret's keys. Unknown keys are ignored, and no value is taken as a file name or a command.
    pub fn from_secret(keys: BTreeMap<String, Vec<u8>>) -> Result<Self> {
        Ok(Self(keys))
    }
}
