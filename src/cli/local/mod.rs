//! The commands that work on a repository directly.

use tokio_util::sync::CancellationToken;

use crate::error::Result;

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    /// Returns the exit code.
    pub async fn run(self, _cancel: CancellationToken) -> Result<u8> {
        match self {}
    }
}
