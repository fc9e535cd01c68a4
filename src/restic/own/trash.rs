//! The trash: the files of forgotten snapshots, one bundle for each run.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::error::{Reason, Result};
use crate::policy;
use crate::restic::ids::FileId;
use crate::restic::lock::{ExclusiveLock, SharedLock};
use crate::restic::snapshot::Stored;
use crate::restic::{Repository, damaged};
use crate::storage::{File, Id, Kind};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Label {
    pub run: String,
    pub forgotten_at: DateTime<Utc>,
    /// The end of the undo window that was set at the time.
    pub expires: DateTime<Utc>,
}

#[derive(Serialize, Deserialize)]
struct BundleJson {
    #[serde(flatten)]
    label: Label,
    /// Each snapshot's stored bytes, in base64.
    snapshots: Vec<String>,
}

pub struct Bundle {
    pub label: Label,
    pub snapshots: Vec<(Stored, policy::Snapshot)>,
}

#[derive(Default)]
pub struct Trash {
    /// By name, so oldest first.
    pub bundles: BTreeMap<Id, Bundle>,
}

impl Trash {
    /// Lists the bundles and reads those not read yet.
    pub async fn refresh(&mut self, repository: &Repository) -> Result<()> {
        let mut known = std::mem::take(&mut self.bundles);
        for listed in super::list(repository, Kind::Trash).await? {
            let bundle = match known.remove(&listed.id) {
                Some(bundle) => Some(bundle),
                None => {
                    read(repository, File::new(Kind::Trash, listed.id)).await.map_err(|error| match error.reason {
                        Reason::RepositoryDamaged => {
                            damaged(format!("{error}. Delete it to give up undoing what it holds."))
                        }
                        _ => error,
                    })?
                }
            };
            self.bundles.extend(bundle.map(|bundle| (listed.id, bundle)));
        }
        Ok(())
    }
}

async fn read(repository: &Repository, file: File) -> Result<Option<Bundle>> {
    let Some(BundleJson { label, snapshots }) = super::read(repository, file).await? else { return Ok(None) };
    let open =
        |text: String| Stored::open(repository, &BASE64_STANDARD.decode(text).map_err(|error| error.to_string())?);
    let snapshots = snapshots.into_iter().map(open).collect::<Result<_, String>>();
    Ok(Some(Bundle {
        label,
        snapshots: snapshots.map_err(|why| damaged(format!("{file} has an unreadable snapshot: {why}")))?,
    }))
}

/// Stores snapshots that are about to be forgotten.
pub async fn put(lock: &ExclusiveLock<'_>, label: Label, snapshots: &[&Stored]) -> Result<()> {
    let snapshots = snapshots.iter().map(|snapshot| BASE64_STANDARD.encode(&snapshot.content)).collect();
    let file = File::new(Kind::Trash, super::new_name(None)?);
    super::write(lock.shared().repository(), file, &BundleJson { label, snapshots }).await.map(drop)
}

/// Stores a snapshot's file again. The lock keeps prunes away between the proof that its data is there and this.
pub async fn restore(lock: &SharedLock, snapshot: &Stored) -> Result<()> {
    lock.confirm().await?;
    lock.repository().storage.put(snapshot.id.file(), snapshot.content.to_vec().into()).await
}

pub async fn discard(lock: &SharedLock, bundles: &[Id]) -> Result<()> {
    lock.confirm().await?;
    super::delete(lock.repository(), Kind::Trash, bundles).await
}
