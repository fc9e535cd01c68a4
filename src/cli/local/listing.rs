//! The lists of snapshots that restic, rustic and borg print as JSON.

use std::path::Path;

use chrono::NaiveDateTime;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use serde_json::value::RawValue;

use super::files;
use crate::error::{Error, Result};
use crate::input::printable;
use crate::policy::{DeleteMark, Format, Snapshot};

const LARGEST_FILE: u64 = 1 << 30;

pub struct Listing {
    /// The tool that seems to have printed it.
    pub format: Format,
    pub snapshots: Vec<Snapshot>,
}

/// A snapshot, an archive, or a group of either.
#[derive(Deserialize)]
struct Item {
    id: Option<String>,
    time: Option<String>,
    hostname: Option<String>,
    paths: Option<Vec<String>>,
    tags: Option<Vec<String>>,
    label: Option<String>,
    name: Option<String>,
    tree: Option<String>,
    program_version: Option<String>,
    #[serde(default)]
    delete: Value,
    #[serde(default)]
    group_key: Value,
    snapshots: Option<Vec<Item>>,
}

#[derive(Deserialize)]
struct Borg {
    archives: Vec<Item>,
}

pub fn read(path: &Path) -> Result<Listing> {
    parse(&files::read(path, LARGEST_FILE)?).map_err(|cause| {
        let expected = "give what `restic snapshots --json`, `rustic snapshots --json` or `borg list --json` prints";
        Error::invalid(format!("{}: {}; {expected}", files::name(path), printable(&cause)))
    })
}

fn parse(text: &str) -> Result<Listing, String> {
    let mut listing = Listing { format: Format::Restic, snapshots: Vec::new() };
    if text.trim_start().starts_with('{') {
        listing.format = Format::Borg;
        let Borg { archives } = serde_json::from_str(text).map_err(|error| error.to_string())?;
        archives.into_iter().try_for_each(|archive| listing.add(archive))?;
    } else {
        let entries: Option<Vec<&RawValue>> = serde_json::from_str(text).map_err(|error| error.to_string())?;
        for (number, entry) in (1..).zip(entries.into_iter().flatten()) {
            listing.add_entry(entry.get()).map_err(|cause| format!("entry {number}: {cause}"))?;
        }
    }
    // Lists may have been joined, and a snapshot that came twice would fill two slots.
    listing.snapshots.sort_unstable_by(|a, b| a.id.cmp(&b.id));
    listing.snapshots.dedup();
    match listing.snapshots.windows(2).find(|pair| pair[0].id == pair[1].id) {
        Some(pair) => Err(format!("two different snapshots have the id {}", pair[0].id)),
        None => Ok(listing),
    }
}

impl Listing {
    fn add_entry(&mut self, json: &str) -> Result<(), String> {
        if !json.starts_with('[') {
            return self.add(serde_json::from_str(json).map_err(|error| error.to_string())?);
        }
        // Some releases of rustic print each group as a pair of its key and its snapshots.
        self.format = Format::Rustic;
        let (IgnoredAny, items): (_, Vec<Item>) = serde_json::from_str(json).map_err(|error| error.to_string())?;
        items.into_iter().try_for_each(|item| self.add(item))
    }

    fn add(&mut self, item: Item) -> Result<(), String> {
        let by_rustic = item.program_version.is_some_and(|program| program.starts_with("rustic"));
        if by_rustic || item.group_key.get("label").is_some() {
            self.format = Format::Rustic;
        }
        if let Some(group) = item.snapshots {
            return group.into_iter().try_for_each(|item| self.add(item));
        }
        let id = item.id.filter(|id| !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_hexdigit()));
        let id = id.ok_or("a snapshot has no id in hex")?.to_ascii_lowercase();
        let written = item.time.unwrap_or_default();
        // borg 1 prints no offset.
        let in_utc = || written.parse::<NaiveDateTime>().ok().map(|time| time.and_utc().fixed_offset());
        let time = Snapshot::parse_time(&written).or_else(|| in_utc().filter(|_| self.format == Format::Borg));
        self.snapshots.push(Snapshot {
            time: time.ok_or_else(|| format!("snapshot {id:.8} has the time {written:?}, which is not RFC 3339"))?,
            id,
            hostname: item.hostname.unwrap_or_default(),
            paths: item.paths.unwrap_or_default(),
            tags: item.tags.unwrap_or_default(),
            label: item.label.unwrap_or_default(),
            name: item.name.unwrap_or_default(),
            tree: item.tree.unwrap_or_default(),
            delete: DeleteMark::from_json(&item.delete),
            uploaded: None,
        });
        Ok(())
    }
}
