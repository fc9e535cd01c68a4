//! Reads from a Job and its pod why a run does not start, or why it ended without saying so. Pure.

use chrono::{DateTime, TimeDelta, Utc};
use k8s_openapi::api::batch::v1::{Job, JobCondition};
use k8s_openapi::api::core::v1::{ContainerStateTerminated, ContainerStatus, Pod, PodCondition};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::ResourceExt;

use super::observed::Observed;
use crate::api::{Phase, Removal, RetentionRun};
use crate::error::{Error, Reason};
use crate::report::Report;

/// The label by which a pod names its Job, even once that has been deleted.
pub const JOB_NAME: &str = "batch.kubernetes.io/job-name";
/// A pod that takes longer to start or stop, and gives no cause, is reported.
const USUAL: TimeDelta = TimeDelta::minutes(2);

pub fn time(time: Option<&Time>) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp(time?.0.as_second(), 0)
}

pub fn job_name(pod: &Pod) -> &str {
    pod.labels().get(JOB_NAME).map_or("", String::as_str)
}

pub fn alive(pod: &Pod) -> bool {
    !matches!(pod.status.as_ref().and_then(|status| status.phase.as_deref()), Some("Succeeded" | "Failed"))
}

/// The condition that ended a Job, if one has.
pub fn outcome(job: &Job) -> Option<&JobCondition> {
    let mut conditions = job.status.as_ref()?.conditions.as_ref()?.iter();
    conditions.find(|it| it.status == "True" && ["Complete", "Failed"].contains(&it.type_.as_str()))
}

/// Since when a run has been waiting for its pod.
pub fn waiting_since(run: &RetentionRun, seen: &Observed) -> Option<DateTime<Utc>> {
    let status = seen.job_of(run)?.status.as_ref()?;
    time(status.start_time.as_ref()).filter(|_| run.status.phase == Some(Phase::Pending))
}

/// What keeps a pod from starting or from stopping, and so holds up the repository.
pub fn obstacle(seen: &Observed, now: DateTime<Utc>) -> Option<Error> {
    let overdue = |since: Option<DateTime<Utc>>| since.is_some_and(|since| now - since >= USUAL);
    let stuck = seen.pods.iter().find(|pod| alive(pod) && overdue(time(pod.metadata.deletion_timestamp.as_ref())));
    if let Some(name) = stuck.map(|pod| pod.name_any()) {
        let message = format!(
            "pod {name} does not stop, and no run starts beside it. \
             Once you know that its node is off: kubectl delete pod {name} --force"
        );
        return Some(Error::new(Reason::PodNotStopped, message));
    }
    let run = seen.runs.iter().find(|run| run.status.phase == Some(Phase::Pending))?;
    why_waiting(run, seen).or_else(|| overdue(waiting_since(run, seen)).then(|| not_started(run)))
}

/// When a pod that is starting or stopping next becomes overdue.
pub fn next_look(seen: &Observed, start_timeout: TimeDelta, now: DateTime<Utc>) -> Option<DateTime<Utc>> {
    let starting = seen.runs.iter().filter_map(|run| waiting_since(run, seen));
    let stopping = seen.pods.iter().filter_map(|pod| time(pod.metadata.deletion_timestamp.as_ref()));
    let times =
        starting.chain(stopping).flat_map(|since| [USUAL, start_timeout].map(|it| since.checked_add_signed(it)));
    times.flatten().filter(|time| *time > now).min()
}

/// The cause that a pod gives for not starting.
pub fn why_waiting(run: &RetentionRun, seen: &Observed) -> Option<Error> {
    let pod = seen.pods_of(run).find(|pod| alive(pod))?;
    let name = pod.name_any();
    if let Some(it) = condition(pod, "PodScheduled").filter(|it| it.reason.as_deref() == Some("Unschedulable")) {
        let fix = "Check spec.job's resources, nodeSelector, tolerations and affinity, and spec.volumeClaim";
        return Some(Error::new(
            Reason::Unschedulable,
            format!("no node takes pod {name}: {}. {fix}", told(&it.message)),
        ));
    }
    let container = container(pod)?;
    let waiting = container.state.as_ref()?.waiting.as_ref()?;
    match waiting.reason.as_deref()? {
        "ContainerCreating" | "PodInitializing" => None,
        // The kubelet's own message changes with each attempt.
        reason if reason.contains("Image") || reason == "RegistryUnavailable" => {
            let (image, fix) = (&container.image, "check the chart's image and imagePullSecrets");
            let message =
                format!("pod {name} cannot pull the image {image}; {fix}, and see kubectl describe pod {name}");
            Some(Error::new(Reason::ImagePullFailed, message))
        }
        _ => Some(Error::new(Reason::PodNotStarted, format!("pod {name} cannot start: {}", told(&waiting.message)))),
    }
}

pub fn not_started(run: &RetentionRun) -> Error {
    let name = run.name();
    let message = format!(
        "the pod of Job {name} has not started. A quota, an admission rule, a missing ServiceAccount or a volume may \
         hold it up; see kubectl describe job {name}, and kubectl describe pod -l {JOB_NAME}={name}"
    );
    Error::new(Reason::PodNotStarted, message)
}

/// What is known of a run whose Job has ended or gone without ending it.
pub fn post_mortem(run: &RetentionRun, job: Option<&Job>, pods: &[Pod]) -> Report {
    let pod = pods.last();
    let exit = pod.and_then(container).and_then(|container| container.state.as_ref()?.terminated.as_ref());
    let summary = exit.and_then(|exit| serde_json::from_str::<Report>(exit.message.as_ref()?).ok());
    // A Job that is told to stop still reports, and leaves it to the controller to say why.
    let reported = Some(run.status.report.clone()).filter(|report| report.finished_at.is_some());
    let known = reported.or(summary.filter(|summary| summary.run == run.name()));

    let mut error = cause(run, job, pod, exit).unwrap_or_else(|| last_words(run, known.as_ref(), exit));
    match &known {
        Some(report) if report.forgotten > 0 => {
            error.message += &format!(". It removed {} snapshots", report.forgotten)
        }
        None if run.status.removal == Some(Removal::Granted) => error.message += ". It may have removed snapshots",
        _ => {}
    }
    Report { error: Some(error), ..known.unwrap_or_default() }
}

/// What the cluster did to the run, if anything.
fn cause(
    run: &RetentionRun,
    job: Option<&Job>,
    pod: Option<&Pod>,
    exit: Option<&ContainerStateTerminated>,
) -> Option<Error> {
    let name = run.name();
    let Some(job) = job.filter(|job| job.metadata.deletion_timestamp.is_none()) else {
        return Some(Error::new(Reason::JobDeleted, format!("Job {name} was deleted before its run ended")));
    };
    let verdict = outcome(job).and_then(|outcome| outcome.reason.as_deref());
    if verdict == Some("DeadlineExceeded") {
        let message = format!("Job {name} ran out of time; see kubectl logs job/{name}, or raise spec.job.timeout");
        return Some(Error::new(Reason::DeadlineExceeded, message));
    }
    let disruption = pod.and_then(|pod| condition(pod, "DisruptionTarget")).filter(|it| it.status == "True");
    // A pod that fills its /tmp is evicted without that condition.
    let evicted = pod.and_then(|pod| pod.status.as_ref()).filter(|it| it.reason.as_deref() == Some("Evicted"));
    let why = evicted.map(|status| &status.message).or(disruption.map(|condition| &condition.message));
    if why.is_some() || verdict == Some("PodFailurePolicy") {
        let why = why.map(|why| format!(": {}", told(why))).unwrap_or_default();
        return Some(Error::new(Reason::Evicted, format!("the pod of Job {name} was evicted{why}")));
    }
    if pod.is_none_or(|pod| pod.metadata.deletion_timestamp.is_some()) {
        return Some(Error::new(Reason::Cancelled, format!("the pod of Job {name} was deleted before its run ended")));
    }
    // A runtime may miss the kernel's notice, and then shows only the SIGKILL.
    let starved = |exit: &ContainerStateTerminated| match exit.reason.as_deref() {
        Some("StartError") => exit.message.as_ref().is_some_and(|it| it.contains("OOM") || it.contains("memory")),
        reason => reason == Some("OOMKilled") || reason == Some("Error") && exit.exit_code == 137,
    };
    exit.is_some_and(starved).then(|| {
        let fix = "raise spec.job.resources.limits.memory";
        Error::new(Reason::OutOfMemory, format!("the pod of Job {name} was killed for lack of memory; {fix}"))
    })
}

fn last_words(run: &RetentionRun, known: Option<&Report>, exit: Option<&ContainerStateTerminated>) -> Error {
    if let Some(error) = &run.status.report.error {
        return error.clone();
    }
    let name = run.name();
    let (reason, what) = match (known, run.status.phase) {
        (Some(_), _) => (Reason::ReportLost, "could not write its report"),
        (None, Some(Phase::Running)) => (Reason::ReportLost, "ended without a report"),
        (None, _) => (Reason::PodNotStarted, "ended before it began the run"),
    };
    let detail = match known {
        Some(report) => report.error.as_ref().map(|error| format!(", and failed: {}", error.message)),
        None => exit.map(|exit| format!(", with exit code {}", exit.exit_code)),
    };
    Error::new(reason, format!("Job {name} {what}{}; see kubectl logs job/{name}", detail.unwrap_or_default()))
}

fn condition<'a>(pod: &'a Pod, kind: &str) -> Option<&'a PodCondition> {
    pod.status.as_ref()?.conditions.as_ref()?.iter().find(|condition| condition.type_ == kind)
}

fn container(pod: &Pod) -> Option<&ContainerStatus> {
    pod.status.as_ref()?.container_statuses.as_ref()?.iter().find(|container| container.name == "coppice")
}

/// Another component's message, as a part of one of ours.
fn told(message: &Option<String>) -> &str {
    let message = message.as_deref().unwrap_or("it gives no cause");
    message[..message.floor_char_boundary(500)].trim_end_matches(['.', ' '])
}
