//! The commands that work on a repository directly.

mod files;
mod listing;
mod manifests;
mod options;
mod output;
mod policies;
mod tables;
mod terminal;
mod upkeep;

use std::io::IsTerminal;

use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;

use crate::error::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show which snapshots the policies keep, and why. Writes nothing
    Plan(policies::Plan),
    /// Remove snapshots as each policy's mode allows, and free their space
    Enforce(policies::Enforce),
    /// Free the space that no snapshot uses
    Prune(upkeep::Prune),
    /// Check that every snapshot has its data
    Check(upkeep::Check),
    /// Bring back removed snapshots, or list those that can be
    Undo(upkeep::Undo),
    /// List past runs, or show one
    Journal(upkeep::Journal),
}

impl Command {
    /// Returns the exit code.
    pub async fn run(self, cancel: CancellationToken) -> Result<u8> {
        let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn"));
        let log = tracing_subscriber::fmt().with_env_filter(filter).with_target(false).with_writer(std::io::stderr);
        log.with_ansi(std::io::stderr().is_terminal()).log_internal_errors(false).init();
        match self {
            Self::Plan(command) => command.run(cancel).await,
            Self::Enforce(command) => command.run(cancel).await,
            Self::Prune(command) => command.run(cancel).await,
            Self::Check(command) => command.run(cancel).await,
            Self::Undo(command) => command.run(cancel).await,
            Self::Journal(command) => command.run(cancel).await,
        }
    }
}
