//! Decisions for people: a timeline and a table for each group.

use std::io::{Result, Write};

use super::look::{Ink, Look, hang};
use super::tables::time;
use super::timeline;
use crate::input::printable;
use crate::report::{Action, Decision, PolicyReport};

/// A group with more snapshots than this has its runs of like rows folded.
const LONGEST_TABLE: usize = 100;
const SHORTEST_FOLD: usize = 4;

pub fn policy(out: &mut dyn Write, policy: &PolicyReport, look: Look) -> Result<()> {
    let PolicyReport { name, digest, summary, .. } = policy;
    look.heading(
        out,
        0,
        &format!("Policy {name}: keep {}, remove {} (digest {digest})", summary.keep, summary.remove),
    )?;
    groups(out, &policy.decisions, look)?;
    if policy.omitted > 0 {
        writeln!(out, "  and {} more", policy.omitted)?;
    }
    writeln!(out)
}

/// `decisions` must be by group, and newest first.
pub fn groups(out: &mut dyn Write, decisions: &[Decision], look: Look) -> Result<()> {
    for group in decisions.chunk_by(|a, b| a.group == b.group) {
        let keep = group.iter().filter(|decision| decision.action == Action::Keep).count();
        writeln!(out)?;
        look.heading(out, 2, &format!("Group {} (keep {keep}, remove {})", group[0].group, group.len() - keep))?;
        writeln!(out)?;
        timeline::draw(out, group, look)?;
        table(out, group, look)?;
    }
    Ok(())
}

fn table(out: &mut dyn Write, group: &[Decision], look: Look) -> Result<()> {
    let forecast = group.iter().any(|decision| decision.expires.is_some());
    let titles = format!("  ID        TIME (UTC)           ACTION  {}", if forecast { "EXPIRES     " } else { "" });
    writeln!(out, "{}", look.paint(Ink::Faint, format!("{titles}REASONS")))?;
    let row = |out: &mut dyn Write, decision: &Decision| {
        let action = look.paint(decision.action, if decision.action == Action::Keep { "keep  " } else { "remove" });
        let mut lead = format!("  {:8.8}  {}  {action}  ", printable(&decision.id), time(decision.time));
        if forecast {
            lead += &format!("{:12}", decision.expires.map_or("-".to_owned(), |time| time.format("%F").to_string()));
        }
        hang(out, &lead, titles.len(), &decision.reasons.join(", "))
    };
    let (may_fold, mut folded) = (!look.all && group.len() > LONGEST_TABLE, false);
    for run in group.chunk_by(|a, b| may_fold && a.action == b.action && rules(a).eq(rules(b))) {
        match run {
            [first, .., last] if run.len() >= SHORTEST_FOLD => {
                row(out, first)?;
                let fold = format!("  ...       {} more like it, back to {}", run.len() - 1, time(last.time));
                writeln!(out, "{}", look.paint(Ink::Faint, fold))?;
                folded = true;
            }
            _ => run.iter().try_for_each(|decision| row(out, decision))?,
        }
    }
    if folded { writeln!(out, "  Pass --all to list every snapshot.") } else { Ok(()) }
}

/// The reasons without their numbers, so that `daily #6` is like `daily #7`.
fn rules(decision: &Decision) -> impl Iterator<Item = &str> {
    decision.reasons.iter().map(|reason| match reason.trim_end_matches(|c: char| c.is_ascii_digit()) {
        rule if rule.ends_with(" #") => rule,
        _ => reason,
    })
}
