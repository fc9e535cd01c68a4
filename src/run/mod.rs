//! One run on one repository: list, decide, guard, forget, prune, check, report.

mod request;

pub use request::{Host, PolicyInput, Request, Tasks};

use crate::report::Report;

/// Carries out a request. Whatever goes wrong is in the report, beside what was done until then.
pub async fn execute(request: Request, _host: std::sync::Arc<dyn Host>) -> Report {
    let error = crate::error::Error::new(crate::error::Reason::Unsupported, "runs are not built yet");
    Report { run: request.name, error: Some(error), ..Report::default() }
}
