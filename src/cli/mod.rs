//! The command line.

mod allocator;
mod cluster;
mod import;
mod local;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::error::{Error, Reason, Result};

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Local(Box<local::Command>),
    /// Turn a restic, rustic or borg command, a rustic.toml, or K8up's or VolSync's resources into manifests
    Import(import::Import),
    #[command(flatten)]
    Cluster(cluster::Command),
}

pub fn main() -> ExitCode {
    allocator::tune();
    let Cli { command } = Cli::parse();
    ExitCode::from(start(command).unwrap_or_else(|error| {
        eprintln!("error: {error}");
        error.reason.exit_code()
    }))
}

fn start(command: Command) -> Result<u8> {
    let cannot_start = |error| Error::new(Reason::Failed, format!("cannot start: {error}"));
    let runtime = tokio::runtime::Runtime::new().map_err(cannot_start)?;
    let code = runtime.block_on(async {
        let cancel = cancel_on_signal().map_err(cannot_start)?;
        match command {
            Command::Local(command) => command.run(cancel).await,
            Command::Import(command) => command.run(),
            Command::Cluster(command) => command.run(cancel).await,
        }
    });
    // A cancelled run may leave a read stuck on a dead mount; nothing is gained by waiting for it.
    runtime.shutdown_background();
    code
}

/// The first SIGINT or SIGTERM asks for a clean stop, and the second ends the process.
///
/// SIGHUP is ignored, because restic sends it to find out whether a lock's owner is alive.
fn cancel_on_signal() -> std::io::Result<CancellationToken> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    drop(signal(SignalKind::hangup())?);
    let cancel = CancellationToken::new();
    let token = cancel.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
            if token.is_cancelled() {
                std::process::exit(130);
            }
            token.cancel();
        }
    });
    Ok(cancel)
}
