//! The commands that need no policy: `prune`, `check`, `undo` and `journal`.

use tokio_util::sync::CancellationToken;

use super::options::{Access, Locking, Pruning, checked, hex};
use super::output::Output;
use super::terminal;
use crate::error::Result;
use crate::spec::RepositorySpec;
use crate::spec::units::Subset;

#[derive(clap::Args)]
pub struct Prune {
    /// Report what would be freed, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    locking: Locking,
    #[command(flatten)]
    pruning: Pruning,
}

impl Prune {
    pub async fn run(self, cancel: CancellationToken) -> Result<u8> {
        let mut request = self.access.request("prune", RepositorySpec::default(), cancel)?;
        self.locking.apply(&mut request.repository);
        self.pruning.apply(&mut request.repository);
        request.dry_run = self.dry_run;
        request.tasks.prune = true;
        self.output.report(&terminal::execute(request).await)
    }
}

#[derive(clap::Args)]
pub struct Check {
    /// Also read and verify part of the data: a share (2%), a size (1Gi), or part n of t (1/5)
    #[arg(long, value_name = "SUBSET", value_parser = checked(str::parse::<Subset>))]
    read_data_subset: Option<String>,
    /// Also read and verify all the data
    #[arg(long, conflicts_with = "read_data_subset")]
    read_data: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    locking: Locking,
}

impl Check {
    pub async fn run(self, cancel: CancellationToken) -> Result<u8> {
        let mut request = self.access.request("check", RepositorySpec::default(), cancel)?;
        self.locking.apply(&mut request.repository);
        let subset = self.read_data_subset.or(self.read_data.then(|| "100%".to_owned()));
        request.repository.check.get_or_insert_default().read_data_subset = subset;
        request.tasks.check = true;
        self.output.report(&terminal::execute(request).await)
    }
}

#[derive(clap::Args)]
pub struct Undo {
    /// The snapshots to bring back: their ids, or the starts of them
    #[arg(value_name = "ID", required = true, value_parser = hex)]
    ids: Vec<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    locking: Locking,
}

impl Undo {
    pub async fn run(self, cancel: CancellationToken) -> Result<u8> {
        let mut request = self.access.request("undo", RepositorySpec::default(), cancel)?;
        self.locking.apply(&mut request.repository);
        request.tasks.undo = self.ids;
        self.output.report(&terminal::execute(request).await)
    }
}
