//! The next step in the life of one run: launched, allowed to remove, ended, released.

use k8s_openapi::api::batch::v1::{Job, JobCondition};

use crate::api::{Phase, Removal, RetentionRun, RunSpec};
use crate::error::{Error, Reason};

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// Create the Job and its rights.
    Launch,
    /// Answer the Job's request to remove, from resources that are read afresh.
    Answer,
    /// End the run in place of its Job.
    Fail(Error),
    /// Fail the run if its Job is really gone, and not just late in the cache.
    FindJob,
    DeleteJob,
    /// Take the Job's rights away.
    Release,
}

/// `live` is what a run would freeze now, or nothing if the Repository is gone.
pub fn next_step(run: &RetentionRun, job: Option<&Job>, live: Option<&RunSpec>) -> Option<Step> {
    let status = &run.status;
    if status.ended() {
        return match job.filter(|job| outcome(job).is_none()) {
            None => (!status.released).then_some(Step::Release),
            Some(job) => {
                let stopped = status.report.failed_with(Reason::SpecChanged);
                (stopped && job.metadata.deletion_timestamp.is_none()).then_some(Step::DeleteJob)
            }
        };
    }
    // A run that has begun to remove is left to finish, and so is an undo, which removes nothing.
    let undoing = status.phase == Some(Phase::Running) && !run.spec.tasks.undo.is_empty();
    if status.removal != Some(Removal::Granted) && !undoing && !live.is_some_and(|live| run.spec.matches(live)) {
        return Some(Step::Fail(spec_changed()));
    }
    match (status.phase, job.map(outcome)) {
        (_, Some(Some(outcome))) => Some(Step::Fail(unreported(run, outcome))),
        (None, _) => Some(Step::Launch),
        (_, None) => Some(Step::FindJob),
        _ => (status.removal == Some(Removal::Requested)).then_some(Step::Answer),
    }
}

/// The condition that ended a Job, if one has.
pub fn outcome(job: &Job) -> Option<&JobCondition> {
    let mut conditions = job.status.as_ref()?.conditions.as_ref()?.iter();
    conditions
        .find(|condition| condition.status == "True" && ["Complete", "Failed"].contains(&condition.type_.as_str()))
}

pub fn spec_changed() -> Error {
    Error::new(Reason::SpecChanged, "the Repository or its policies changed, so the run stopped and removed nothing")
}

fn unreported(run: &RetentionRun, outcome: &JobCondition) -> Error {
    let name = run.name();
    let message = match outcome.reason.as_deref() {
        Some("DeadlineExceeded") => {
            format!("Job {name} ran out of time; see kubectl describe job {name}, or raise spec.job.timeout")
        }
        _ => format!("Job {name} ended without a report; see kubectl logs job/{name} and kubectl describe job {name}"),
    };
    Error::new(Reason::Failed, message)
}
