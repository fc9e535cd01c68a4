//! The check, and the record that stops all removal while it fails.

use super::Run;
use crate::error::{Error, Reason, Result};
use crate::report::CheckReport;
use crate::restic::PackId;
use crate::restic::check::{Checked, check};
use crate::restic::own::damage::Damage;
use crate::restic::prune::Listing;

impl Run<'_> {
    pub(super) async fn check(&mut self) -> Result<()> {
        if !self.request.dry_run {
            self.locks.share().await?;
        }
        let damage = Damage::read(&self.repository).await?;
        let checked = match self.examine(&damage.packs).await {
            Err(error) if error.reason == Reason::RepositoryDamaged => Checked {
                report: CheckReport { problems: vec![error.message], ..CheckReport::default() },
                corrupt: damage.packs.clone(),
                ..Checked::default()
            },
            checked => checked?,
        };
        self.warn(checked.warnings);
        let problem = self.report.check.insert(checked.report).problems.first().cloned();
        let recorded = match self.request.dry_run {
            true => Ok(()),
            false => damage.replace(&self.repository, problem.is_some().then_some(checked.corrupt)).await,
        };
        let Some(problem) = problem else { return recorded };
        self.warn(recorded.err().map(|error| error.message).into_iter().collect());
        let message = format!("the check failed: {problem}. Nothing is removed until one passes; see `restic repair`.");
        Err(Error::new(Reason::CheckFailed, message))
    }

    async fn examine(&mut self, suspects: &[PackId]) -> Result<Checked> {
        self.look().await?;
        let listing = Listing::take(&self.repository).await?;
        self.measured(listing.size());
        let roots: Vec<_> = self.snapshots.stored().iter().map(|snapshot| snapshot.tree).collect();
        check(&self.repository, &roots, listing, self.settings.check_subset, suspects, self.walked.take()).await
    }
}
