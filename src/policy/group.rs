//! Groups of snapshots, and what one policy makes of each member.

use std::borrow::Cow;
use std::collections::HashMap;

use chrono::{DateTime, FixedOffset};

use super::{DeleteMark, Format, GroupKey, Policy, Snapshot};
use crate::input::printable;

pub struct Group {
    /// Such as `host=web paths=/data`, safe to print.
    pub label: String,
    /// Newest first. Equal times are ordered by id.
    pub members: Vec<Member>,
    /// Whether a guard stops all removal from it.
    pub held: bool,
}

pub struct Member {
    /// The snapshot's position in the history.
    pub at: usize,
    pub time: DateTime<FixedOffset>,
    /// Whether it has a mark or is a checkpoint. Noted here, since a history is slow to read out of its order.
    pub special: bool,
    pub standing: Standing,
    /// Why it stays. Empty if it does not.
    pub kept_for: Vec<String>,
}

/// A member's part in the keep rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// The rules decide.
    Ordinary,
    /// Its time can't be believed, so it stays, fills no slot and anchors nothing.
    Doubtful,
    /// Its own mark keeps it.
    Protected,
    /// Its own mark ran out.
    Expired,
    Unchanged,
    /// An incomplete borg archive. It fills no slot, and stays only while it is the newest of its group.
    Checkpoint,
    /// Named in `forget.ids`.
    Forgotten,
}

impl Member {
    pub fn is_kept(&self) -> bool {
        !self.kept_for.is_empty()
    }

    /// A snapshot that is incomplete, or can't be believed, is no backup to fall back on.
    pub fn is_sound(&self) -> bool {
        !matches!(self.standing, Standing::Doubtful | Standing::Checkpoint)
    }
}

#[derive(Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Key<'a> {
    host: &'a str,
    label: &'a str,
    name: &'a str,
    paths: Cow<'a, [String]>,
    tags: Cow<'a, [String]>,
}

impl<'a> Key<'a> {
    fn of(snapshot: &'a Snapshot, policy: &Policy) -> Self {
        let sorted = |list: &'a [String]| {
            let mut list = Cow::Borrowed(list);
            if !list.is_sorted_by(|a, b| a < b) {
                list.to_mut().sort();
                if policy.semantics == Format::Rustic {
                    list.to_mut().dedup();
                }
            }
            list
        };
        let mut key = Self::default();
        for part in &policy.group_by {
            match part {
                GroupKey::Host => key.host = &snapshot.hostname,
                GroupKey::Label => key.label = &snapshot.label,
                GroupKey::Name => key.name = &snapshot.name,
                GroupKey::Paths => key.paths = sorted(&snapshot.paths),
                GroupKey::Tags => key.tags = sorted(&snapshot.tags),
            }
        }
        key
    }

    /// Each value is cut, since every decision repeats the label and a snapshot may have thousands of paths.
    fn label(&self, group_by: &[GroupKey]) -> String {
        const LONGEST: usize = 200;
        let parts = group_by.iter().map(|part| {
            let (name, value) = match part {
                GroupKey::Host => ("host", self.host.to_owned()),
                GroupKey::Label => ("label", self.label.to_owned()),
                GroupKey::Name => ("name", self.name.to_owned()),
                GroupKey::Paths => ("paths", self.paths.join(",")),
                GroupKey::Tags => ("tags", self.tags.join(",")),
            };
            let cut = if value.chars().nth(LONGEST).is_some() { "..." } else { "" };
            format!("{name}={value:.LONGEST$}{cut}")
        });
        if group_by.is_empty() {
            "all".to_owned()
        } else {
            printable(&parts.collect::<Vec<_>>().join(" ")).into_owned()
        }
    }
}

/// Splits the selected snapshots into groups, in an order that does not depend on theirs.
pub fn split(selected: &[usize], snapshots: &[Snapshot], policy: &Policy) -> Vec<Group> {
    let mut by_key: HashMap<Key, Vec<Member>> = HashMap::new();
    for &at in selected {
        let snapshot = &snapshots[at];
        let special = snapshot.delete != DeleteMark::None || snapshot.is_protected() || snapshot.is_checkpoint();
        let member = Member { at, time: snapshot.time, special, standing: Standing::Ordinary, kept_for: Vec::new() };
        by_key.entry(Key::of(snapshot, policy)).or_default().push(member);
    }
    let mut groups: Vec<_> = by_key.into_iter().collect();
    groups.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
    let finish = |(key, mut members): (Key, Vec<Member>)| {
        members.sort_unstable_by(|a, b| b.time.cmp(&a.time).then_with(|| snapshots[a.at].id.cmp(&snapshots[b.at].id)));
        Group { label: key.label(&policy.group_by), members, held: false }
    };
    groups.into_iter().map(finish).collect()
}
