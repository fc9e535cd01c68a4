//! What a change of policy does to the snapshots that exist.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::io::{Result, Write};

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::decisions;
use super::look::Look;
use super::manifests::{Chosen, Manifest};
use crate::policy::PolicySpec;
use crate::report::{Action, Decision, Report};

/// The new policies' report, and how it differs from the old ones'.
#[derive(Serialize)]
pub struct Comparison<'a> {
    #[serde(flatten)]
    report: &'a Report,
    /// By group, and newest first.
    changes: Vec<Change<'a>>,
}

#[derive(Serialize)]
struct Change<'a> {
    id: &'a str,
    time: DateTime<Utc>,
    group: &'a str,
    before: Fate,
    after: Fate,
}

#[derive(Serialize)]
struct Fate {
    action: Action,
    reasons: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires: Option<DateTime<Utc>>,
}

impl Fate {
    fn of(decision: Option<&Decision>) -> Self {
        match decision {
            Some(Decision { action, reasons, expires, .. }) => {
                Self { action: *action, reasons: reasons.clone(), expires: *expires }
            }
            None => Self { action: Action::Keep, reasons: vec!["no policy selects it".to_owned()], expires: None },
        }
    }
}

impl<'a> Comparison<'a> {
    /// Both reports must be of the same snapshots.
    pub fn new(old: &'a Report, report: &'a Report) -> Self {
        let (before, after) = (by_id(old), by_id(report));
        let only_before = before.iter().filter(|(id, _)| !after.contains_key(*id));
        let changes = after.iter().chain(only_before).filter_map(|(id, Decision { time, group, .. })| {
            let (before, after) = (Fate::of(before.get(id).copied()), Fate::of(after.get(id).copied()));
            (before.action != after.action).then_some(Change { id, time: *time, group, before, after })
        });
        let mut changes: Vec<_> = changes.collect();
        changes.sort_unstable_by_key(|change| (change.group, Reverse(change.time), change.id));
        Self { report, changes }
    }

    pub fn table(&self, out: &mut dyn Write, look: Look) -> Result<()> {
        if self.changes.is_empty() {
            return writeln!(out, "The change alters the fate of no snapshot.");
        }
        let kept = self.changes.iter().filter(|change| change.after.action == Action::Keep).count();
        let removed = self.changes.len() - kept;
        look.heading(out, 0, &format!("The change removes {removed} that stayed, and keeps {kept} that went."))?;
        let rows = self.changes.iter().map(|Change { id, time, group, before, after }| {
            let mut reasons = after.reasons.clone();
            if before.action == Action::Keep {
                reasons = vec![format!("was: {}", before.reasons.join(", "))];
            }
            let (id, group) = ((*id).to_owned(), (*group).to_owned());
            Decision { id, time: *time, group, action: after.action, reasons, expires: after.expires }
        });
        decisions::groups(out, &rows.collect::<Vec<_>>(), look)
    }
}

/// Policies agree on a snapshot's action. Of those that keep it, one whose own rule does has the better reason.
fn by_id(report: &Report) -> HashMap<&str, &Decision> {
    let mut all: Vec<_> = report.policies.iter().rev().flat_map(|policy| &policy.decisions).collect();
    all.sort_by_key(|decision| !decision.reasons.iter().any(|reason| reason.starts_with("kept by policy ")));
    all.into_iter().map(|decision| (decision.id.as_str(), decision)).collect()
}

/// Decisions are the same in every mode, so a policy that starts or stops acting on them needs its own word.
pub fn warnings(old: &Chosen, new: &Chosen) -> Vec<String> {
    if old.policies.is_empty() {
        return vec![format!("--against has no policy for Repository {}, so every snapshot stayed before", new.name)];
    }
    let mode = |Manifest { spec, .. }: &Manifest<PolicySpec>| match spec.suspend {
        Some(true) => "suspended".to_owned(),
        _ => format!("{:?}", spec.mode.unwrap_or_default()),
    };
    let changes = new.policies.iter().filter_map(|policy| {
        let (was, is) = (mode(old.policies.iter().find(|other| other.name == policy.name)?), mode(policy));
        (was != is).then(|| format!("policy {} goes from {was} to {is}; only its decisions are compared", policy.name))
    });
    changes.collect()
}
