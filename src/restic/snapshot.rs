//! Snapshot files: reading them, and removing them.

use std::collections::HashSet;

use chrono::DateTime;
use futures::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;

use super::ids::{BlobId, SnapshotId};
use super::lock::{Deleted, ExclusiveLock};
use super::{Repository, codec, null_as_empty};
use crate::error::{Error, Reason, Result};
use crate::policy::{self, DeleteMark};
use crate::storage::{Id, Kind, Listed};

#[derive(Deserialize)]
struct SnapshotJson {
    time: String,
    tree: BlobId,
    #[serde(default, deserialize_with = "null_as_empty")]
    hostname: String,
    #[serde(default, deserialize_with = "null_as_empty")]
    paths: Vec<String>,
    #[serde(default, deserialize_with = "null_as_empty")]
    tags: Vec<String>,
    #[serde(default, deserialize_with = "null_as_empty")]
    label: String,
    #[serde(default, deserialize_with = "null_as_empty")]
    program_version: String,
    delete: Option<serde_json::Value>,
}

/// A snapshot as the repository holds it.
#[derive(Clone)]
pub struct Stored {
    pub id: SnapshotId,
    pub tree: BlobId,
    /// The file itself. Only these very bytes bring the snapshot back under its id.
    pub content: Box<[u8]>,
    pub by_rustic: bool,
}

impl Stored {
    pub fn open(repository: &Repository, content: &[u8]) -> Result<(Self, policy::Snapshot), String> {
        let id = Id::of(content);
        parse(id, &codec::open_file(&repository.key, id, content, repository.workers.largest)?, content)
    }
}

pub(super) fn parse(id: Id, json: &[u8], content: &[u8]) -> Result<(Stored, policy::Snapshot), String> {
    let file: SnapshotJson = serde_json::from_slice(json).map_err(|error| error.to_string())?;
    // rustic may put the zone's name after the offset.
    let time = file.time.split_once('[').map_or(file.time.as_str(), |(time, _)| time);
    let by_rustic = file.program_version.starts_with("rustic") || !file.label.is_empty() || file.delete.is_some();
    let facts = policy::Snapshot {
        id: id.to_string(),
        time: DateTime::parse_from_rfc3339(time).map_err(|error| format!("its time is not RFC 3339: {error}"))?,
        hostname: file.hostname,
        paths: file.paths,
        tags: file.tags,
        label: file.label,
        tree: file.tree.0.to_string(),
        delete: file.delete.as_ref().map(DeleteMark::from_json).unwrap_or_default(),
        ..policy::Snapshot::default()
    };
    Ok((Stored { id: SnapshotId(id), tree: file.tree, content: content.into(), by_rustic }, facts))
}

/// Every snapshot of a repository. The two lists are in step.
#[derive(Default)]
pub struct Snapshots {
    stored: Vec<Stored>,
    facts: Vec<policy::Snapshot>,
}

impl Snapshots {
    pub fn stored(&self) -> &[Stored] {
        &self.stored
    }

    pub fn facts(&self) -> &[policy::Snapshot] {
        &self.facts
    }

    pub fn ids(&self) -> HashSet<SnapshotId> {
        self.stored.iter().map(|snapshot| snapshot.id).collect()
    }

    /// Lists the snapshots and reads those not read yet. One that is unreadable is an error, since the data that it
    /// needs is unknown.
    pub async fn refresh(&mut self, repository: &Repository) -> Result<()> {
        // A snapshot that vanishes may have been rewritten under another id, as `restic tag` does.
        for _ in 0..3 {
            let listing = repository.storage.list(Kind::Snapshot).await?;
            self.retain(|id| listing.binary_search_by_key(&id.0, |listed| listed.id).is_ok());
            if self.read_new(repository, listing).await? {
                return Ok(());
            }
        }
        Err(Error::new(Reason::StorageError, "the storage keeps listing snapshots that it then does not have"))
    }

    /// Returns whether every listed snapshot was there to read.
    async fn read_new(&mut self, repository: &Repository, mut listing: Vec<Listed>) -> Result<bool> {
        let known = self.ids();
        listing.retain(|listed| !known.contains(&SnapshotId(listed.id)));
        let total = listing.len();
        let parse = |listed: Listed, json: &[u8], content: &[u8]| {
            let (stored, facts) = parse(listed.id, json, content)?;
            Ok((stored, policy::Snapshot { uploaded: listed.modified, ..facts }))
        };
        let batches = listing.chunks(if repository.storage.traits().remote { 1 } else { 64 });
        let reads = stream::iter(batches).map(|batch| repository.read_all(Kind::Snapshot, batch, parse));
        let (mut reads, mut done) = (reads.buffer_unordered(repository.width()), 0);
        while let Some(files) = reads.try_next().await.map_err(with_remedy)? {
            for (stored, facts) in files.into_iter().flatten() {
                self.stored.push(stored);
                self.facts.push(facts);
                done += 1;
            }
            repository.progress("reading snapshots", done as u64, total as u64);
        }
        Ok(done == total)
    }

    fn retain(&mut self, keep: impl Fn(SnapshotId) -> bool) {
        let mut verdicts = self.stored.iter().map(|snapshot| keep(snapshot.id));
        self.facts.retain(|_| verdicts.next().unwrap_or(true));
        self.stored.retain(|snapshot| keep(snapshot.id));
    }
}

fn with_remedy(error: Error) -> Error {
    match error.reason {
        Reason::RepositoryDamaged => Error::new(
            error.reason,
            format!(
                "{error}. Restore the file, or if the snapshot is lost, delete it; until then its data is unknown."
            ),
        ),
        _ => error,
    }
}

/// Deletes snapshot files.
pub async fn forget(lock: &ExclusiveLock<'_>, ids: &[SnapshotId]) -> Deleted<SnapshotId> {
    lock.shared().delete("forgetting", ids).await
}
