//! `why`: what each policy makes of one snapshot.

use std::collections::BTreeMap;
use std::io::{self, Write};

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::session::Session;
use super::{plan, target};
use crate::api::{RetentionPolicy, RetentionRun};
use crate::cli::local::look::{Look, hang};
use crate::cli::local::options::hex;
use crate::cli::local::output::Output;
use crate::cli::local::tables::{counted, time};
use crate::error::{Error, Reason, Result};
use crate::report::{Action, Decision, PolicyReport};

#[derive(clap::Args)]
pub struct Why {
    /// The snapshot's id, or the start of it
    #[arg(value_parser = hex)]
    snapshot: String,
    /// Look only in this Repository [default: each one in the namespace]
    #[arg(short, long, value_name = "REPOSITORY", value_parser = target::name)]
    repository: Option<String>,
    #[command(flatten)]
    output: Output,
}

#[derive(Debug, Serialize)]
pub struct Explanation {
    pub id: String,
    time: DateTime<Utc>,
    repository: String,
    pub verdicts: Vec<Verdict>,
}

#[derive(Debug, Serialize)]
pub struct Verdict {
    policy: String,
    /// Absent if the policy has no verdict on record.
    pub decision: Option<Decision>,
    /// Where the verdict comes from and what became of it, or why there is none.
    pub note: String,
}

impl Why {
    pub async fn run(self, session: &Session) -> Result<u8> {
        let only = |field: &str| self.repository.as_ref().map(|name| format!("{field}={name}")).unwrap_or_default();
        let policies = session.list(&only("spec.repositoryRef.name")).await?;
        let runs = session.list(&only("spec.repository.name")).await?;
        let found = explain(&self.snapshot, &policies, &runs)?;
        let tables = |out: &mut dyn Write| found.iter().try_for_each(|it| it.table(out, self.output.look()));
        self.output.print(&found, tables).map(|()| 0)
    }
}

/// One explanation for each repository that has the snapshot. The runs remember one that is gone.
pub fn explain(prefix: &str, policies: &[RetentionPolicy], runs: &[RetentionRun]) -> Result<Vec<Explanation>> {
    let present = policies.iter().flat_map(|it| it.status.report.iter().map(|report| (it.repository(), report)));
    let past =
        runs.iter().flat_map(|it| it.status.report.policies.iter().map(|report| (&*it.spec.repository.name, report)));
    let mut found = BTreeMap::new();
    for (repository, report) in present.chain(past) {
        let like = report.decisions.iter().filter(|decision| decision.id.starts_with(prefix));
        found.extend(like.map(|decision| ((&*decision.id, repository), decision.time)));
    }
    let mut ids: Vec<_> =
        found.keys().map(|(id, _)| format!("{id:.width$}", width = prefix.len().max(4) + 4)).collect();
    ids.dedup();
    if found.keys().next().map(|(id, _)| id) != found.keys().next_back().map(|(id, _)| id) {
        let some = ids[..ids.len().min(5)].join(", ");
        return Err(Error::invalid(format!(
            "several snapshots start with {prefix}, such as {some}; give more of the id"
        )));
    }
    if found.is_empty() {
        return Err(unknown(prefix, policies));
    }
    let explanation = |((id, repository), time): ((&str, &str), _)| {
        let own = policies.iter().filter(|policy| policy.repository() == repository);
        let verdicts = own.map(|policy| verdict(id, policy, runs)).collect();
        Explanation { id: id.into(), time, repository: repository.into(), verdicts }
    };
    Ok(found.into_iter().map(explanation).collect())
}

const WHOLE_LIST: &str = "`coppice plan --all` on the repository lists them all";

fn unknown(prefix: &str, policies: &[RetentionPolicy]) -> Error {
    let omitted = policies.iter().flat_map(|policy| &policy.status.report).map(|report| report.omitted);
    let message = match omitted.fold(0, u64::saturating_add) {
        0 => format!(
            "no policy here has judged {prefix}: none selects it, it is newer than their last runs, or it is gone"
        ),
        count => {
            let omitted = counted(count, "decision");
            format!("cannot tell: {prefix} may be among the {omitted} that the statuses have no room for; {WHOLE_LIST}")
        }
    };
    Error::new(Reason::Failed, message)
}

fn verdict(id: &str, policy: &RetentionPolicy, runs: &[RetentionRun]) -> Verdict {
    let decision = |report: &PolicyReport| report.decisions.iter().find(|decision| decision.id == id).cloned();
    let own = runs.iter().filter(|run| Some(&run.spec.repository.uid) == policy.status.repository_uid.as_ref());
    // Every run judges by every policy, due or not, so the newest run may know more than the policy's status.
    let mut reports: Vec<_> = own
        .clone()
        .filter_map(|run| Some((run, run.status.report.policies.iter().find(|report| report.name == policy.name())?)))
        .map(|(run, report)| (run.spec.number, run.name(), report))
        .chain(policy.status.last_run.iter().zip(&policy.status.report).map(|(run, report)| (0, &*run.name, report)))
        .collect();
    reports.sort_by_key(|(number, ..)| std::cmp::Reverse(*number));
    let latest = reports.first().map(|(.., report)| report);
    let recorded =
        reports.iter().enumerate().find_map(|(age, (_, run, report))| Some((age, run, report, decision(report)?)));

    let mut notes = Vec::new();
    match &recorded {
        Some((_, run, report, decision)) if decision.action == Action::Remove => notes.push(match report.removed {
            0 if report.held.is_some() => format!("Held for approval by run {run}."),
            0 => format!("Planned by run {run}, which removed nothing for this policy."),
            all if all == report.summary.remove => format!("Removed by run {run}."),
            some => format!("Run {run} removed {some} of the {} that it planned to.", report.summary.remove),
        }),
        Some((_, run, ..)) => notes.push(format!("Judged by run {run}.")),
        None => {}
    }
    let judged = recorded.as_ref().map_or(0, |(age, ..)| reports[*age].0);
    let undos = own.filter(|run| run.spec.number > judged && run.status.report.restored.iter().any(|it| it == id));
    notes.extend(undos.map(|run| format!("Brought back by run {}.", run.name())));
    match (latest, &recorded) {
        (None, _) | (_, Some((0, ..))) => {}
        (Some(report), _) if report.omitted > 0 => {
            let omitted = counted(report.omitted, "decision");
            notes.push(format!("Its latest verdict is unknown: the status has no room for {omitted}; {WHOLE_LIST}."));
        }
        (_, Some(_)) => notes.push("Later runs have not judged it.".into()),
        (_, None) => notes.push("The policy does not select it, or has no rule about it.".into()),
    }
    if !plan::is_current(policy) {
        notes.push(format!("The policy {}.", plan::lag(policy)));
    }
    Verdict { policy: policy.name().into(), decision: recorded.map(|(.., decision)| decision), note: notes.join(" ") }
}

impl Explanation {
    fn table(&self, out: &mut dyn Write, look: Look) -> io::Result<()> {
        let Self { id, repository, .. } = self;
        look.heading(out, 0, &format!("Snapshot {id:.8} of {} UTC, in repository {repository}", time(self.time)))?;
        for Verdict { policy, decision, note } in &self.verdicts {
            writeln!(out)?;
            look.heading(out, 2, &format!("Policy {policy}"))?;
            if let Some(Decision { action, reasons, expires, .. }) = decision {
                let word = look.paint(*action, if *action == Action::Keep { "keep  " } else { "remove" });
                let until = expires.map(|time| format!("; expires {}", time.format("%F"))).unwrap_or_default();
                hang(out, &format!("    {word}  "), 12, &(reasons.join(", ") + &until))?;
            }
            hang(out, "    ", 4, note)?;
        }
        writeln!(out)
    }
}
