//! One run on one repository: list, decide, guard, forget, prune, check, report.

mod native;
mod request;
mod rules;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use chrono::Utc;
pub use native::Trashed;
pub use request::{Host, PolicyInput, Request, Tasks};
use rules::Rules;

use crate::error::{Error, Reason, Result};
use crate::policy::Format;
use crate::report::Report;
use crate::spec::Settings;
use crate::storage::{self, Access, Location, Store};

/// Carries out a request. Whatever goes wrong is in the report, beside what was done until then.
pub async fn execute(request: Request, host: Arc<dyn Host>) -> Report {
    execute_through(request, host, |store| store).await
}

/// `wrap` may put something between the run and its storage.
async fn execute_through(
    request: Request,
    host: Arc<dyn Host>,
    wrap: impl FnOnce(Arc<dyn Store>) -> Arc<dyn Store>,
) -> Report {
    let started_at = Some(Utc::now());
    let mut report = Report { run: request.name.clone(), dry_run: request.dry_run, started_at, ..Report::default() };
    let outcome = async {
        let settings = Settings::new(&request.repository)?;
        let rules = Rules::compile(&request, settings.format, &mut report.warnings)?;
        let (store, name) = connect(&request, &settings).await?;
        native::run(&request, &settings, rules, (wrap(store), name), host, &mut report).await
    };
    if let Err(error) = outcome.await {
        report.error = Some(error);
    }
    report.finished_at.get_or_insert_with(Utc::now);
    report
}

/// The reports in the repository's journal, newest first.
pub async fn journal(request: Request) -> Result<Vec<Report>> {
    native::journal(&request, connect(&request, &Settings::new(&request.repository)?).await?).await
}

/// The snapshots that an undo could bring back, newest first.
pub async fn trash(request: Request) -> Result<Vec<Trashed>> {
    let settings = Settings::new(&request.repository)?;
    native::trashed(&request, &settings, connect(&request, &settings).await?).await
}

/// Also returns a name for messages.
async fn connect(request: &Request, settings: &Settings) -> Result<(Arc<dyn Store>, String)> {
    if settings.format == Format::Borg {
        return Err(Error::new(Reason::Unsupported, "borg repositories cannot be opened; preview with --snapshots"));
    }
    let credentials = &request.credentials;
    let location = match (&settings.location, credentials.text("RESTIC_REPOSITORY")) {
        (Some(location), _) => location.clone(),
        (None, Some(url)) => url.parse().map_err(|error: Error| error.about("RESTIC_REPOSITORY"))?,
        (None, None) if request.volume.is_some() => Location::Local("/".into()),
        (None, None) => {
            return Err(Error::invalid("no repository is named. Set spec.url, RESTIC_REPOSITORY or the flag -r."));
        }
    };
    let access = Access { credentials, ambient: settings.ambient_credentials, volume: request.volume.as_deref() };
    Ok((storage::connect(&location, &access).await?, location.to_string()))
}
