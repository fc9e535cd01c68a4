//! The pure parts, driven through a model that applies each plan as the API server would.

mod jobs;
mod scenarios;

use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};

use super::observed::Observed;
use super::plan::{Plan, decide};
use crate::api::{Condition, Kind, Object, Phase, RunSpec};
use crate::error::{Error, Reason};
use crate::report::{PolicyReport, Report, RepositoryReport};

struct World {
    seen: Observed,
    now: DateTime<Utc>,
}

fn object<S: Kind<Spec = Value>>(name: &str, spec: Value) -> Arc<Object<S>> {
    let metadata = json!({"name": name, "namespace": "ns", "uid": format!("uid-{name}"), "generation": 1});
    Arc::new(Object::new(serde_json::from_value(metadata).unwrap(), spec))
}

fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

fn edit<S: Kind<Spec = Value>>(object: &mut Arc<Object<S>>, more: Value) {
    let object = Arc::make_mut(object);
    object.spec = merged(object.spec.take(), more);
    object.metadata.generation = Some(object.generation() + 1);
}

fn annotate<S: Kind>(object: &mut Arc<Object<S>>, key: &str, value: &str) {
    Arc::make_mut(object).metadata.annotations.get_or_insert_default().insert(key.into(), value.into());
}

/// As `Ready=True/Previewed Held`.
fn brief(conditions: &[Condition]) -> String {
    let others = conditions[1..].iter().map(|condition| format!(" {}", condition.r#type));
    format!("Ready={}/{}{}", conditions[0].status, conditions[0].reason, others.collect::<String>())
}

/// As `dry a b prune`: what the run is, its due policies, and its tasks.
fn describe(run: &RunSpec) -> String {
    let tasks = &run.tasks;
    let flags = [(tasks.prune, "prune"), (tasks.check, "check"), (tasks.check_first, "check-first")];
    let due = run.policies.iter().filter(|policy| policy.due).map(|policy| policy.name.as_str());
    let words = [if run.dry_run { "dry" } else { "real" }].into_iter().chain(due);
    let words = words.chain(flags.iter().filter(|(on, _)| *on).map(|(_, word)| *word));
    words.chain(tasks.undo.iter().map(String::as_str)).collect::<Vec<_>>().join(" ")
}

impl World {
    /// It is midnight, and the policies are named a, b and so on.
    fn new(repository: Value, policies: &[Value]) -> Self {
        let base = json!({"repositoryRef": {"name": "backups"}, "keep": {"daily": 7}});
        let policies = policies
            .iter()
            .zip('a'..)
            .map(|(spec, name)| object(&name.to_string(), merged(base.clone(), spec.clone())));
        let repository =
            merged(json!({"url": "s3:https://s3.example.com/b", "secretRef": {"name": "keys"}}), repository);
        let seen = Observed {
            repository: Some(object("backups", repository)),
            policies: policies.collect(),
            ..Observed::default()
        };
        Self { seen, now: "2026-01-01T00:00:00Z".parse().unwrap() }
    }

    fn repository(&mut self) -> &mut Arc<crate::api::Repository> {
        self.seen.repository.as_mut().unwrap()
    }

    fn pass_hours(&mut self, hours: i64) {
        self.now += TimeDelta::hours(hours);
    }

    fn reconcile(&mut self) -> Plan {
        let plan = decide(&self.seen, self.now);
        for update in &plan.policies {
            let policy = self.seen.policies.iter_mut().find(|policy| policy.name() == update.name()).unwrap();
            Arc::make_mut(policy).status = serde_json::from_value(json!(update.status)).unwrap();
        }
        if let Some(update) = &plan.repository {
            Arc::make_mut(self.repository()).status = serde_json::from_value(json!(update.status)).unwrap();
        }
        self.seen.runs.extend(plan.start.clone().map(Arc::new));
        self.seen.runs.retain(|run| !plan.trim.iter().any(|name| name == run.name()));
        plan
    }

    /// Ends the newest run with a plain report, as `change` leaves it.
    fn end_run(&mut self, change: impl Fn(&mut Report)) {
        let run = Arc::make_mut(self.seen.runs.last_mut().unwrap());
        let policies =
            run.spec.policies.iter().map(|it| PolicyReport { name: it.name.clone(), ..PolicyReport::default() });
        let repository = Some(RepositoryReport { id: "1d".into(), ..RepositoryReport::default() });
        let mut report = Report { policies: policies.collect(), repository, ..Report::default() };
        change(&mut report);
        run.status.phase = Some(if report.error.is_some() { Phase::Failed } else { Phase::Succeeded });
        (run.status.report, run.status.released) = (report, true);
    }

    /// Ends runs until none starts, and describes them. The controller must then write nothing more.
    fn runs_with(&mut self, change: impl Fn(&mut Report)) -> Vec<String> {
        let mut runs = Vec::new();
        while let Some(run) = self.reconcile().start {
            runs.push(describe(&run.spec));
            assert!(runs.len() < 10, "runs never end: {runs:?}");
            assert!(self.reconcile().start.is_none(), "two runs at once");
            self.end_run(&change);
        }
        let idle = decide(&self.seen, self.now + TimeDelta::seconds(1));
        assert!(idle.steps.is_empty() && idle.policies.is_empty() && idle.repository.is_none(), "{idle:?}");
        runs
    }

    fn runs(&mut self) -> Vec<String> {
        self.runs_with(|_| {})
    }

    fn runs_failing(&mut self, reason: Reason) -> Vec<String> {
        self.runs_with(|report| *report = Report { error: Some(Error::new(reason, "no")), ..Report::default() })
    }

    fn conditions(&self, policy: usize) -> String {
        brief(&self.seen.policies[policy].status.conditions)
    }
}
