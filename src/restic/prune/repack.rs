//! Copies used blobs into new packs, as they are sealed: each is verified, and none is compressed or encrypted again.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::Instant;

use super::survey::broken;
use crate::error::Result;
use crate::restic::crypto::Key;
use crate::restic::fetch::{self, Stride};
use crate::restic::ids::{BlobKind, FileId, PackId};
use crate::restic::index::{BlobEntry, Index, IndexWriter, PackEntry, Placing};
use crate::restic::lock::SharedLock;
use crate::restic::{Repository, pack};
use crate::storage::Id;

/// How much work an interrupted run can lose: new packs count only once an index names them.
const INDEX_EVERY: Duration = Duration::from_secs(300);

/// Stores the new packs and their indexes. Returns their size.
pub async fn repack(
    lock: &SharedLock,
    writer: &IndexWriter<'_>,
    index: &Arc<Index>,
    new_packs: Vec<Vec<u32>>,
    warnings: &mut Vec<String>,
) -> Result<u64> {
    let repository = lock.repository();
    let largest = new_packs.iter().map(|positions| size_of_pack(index, positions)).max().unwrap_or(1);
    let at_once = (2 * repository.workers.buffer_bytes / largest + 1) as usize;
    let (total, mut done, mut bytes) = (new_packs.len() as u64, 0, 0);
    let mut waiting = new_packs.into_iter().peekable();
    while waiting.peek().is_some() {
        let (mut entries, since) = (Vec::new(), Instant::now());
        let mut running = stream::FuturesUnordered::new();
        loop {
            let room = if IndexWriter::is_full(&entries) || since.elapsed() > INDEX_EVERY {
                0
            } else {
                at_once - running.len()
            };
            running.extend(waiting.by_ref().take(room).map(|positions| store_pack(lock, index, positions)));
            let Some((entry, problems)) = running.try_next().await? else { break };
            warnings.extend(problems.into_iter().map(|problem| format!("{problem}; another copy was used")));
            (done, bytes) = (done + 1, bytes + entry.implied_size());
            repository.progress("repacking", done, total);
            entries.push(entry);
        }
        writer.write(entries.into_iter().map(|entry| (entry, Placing::Live))).await?;
    }
    index.spool.close();
    Ok(bytes)
}

pub(super) fn size_of_pack(index: &Index, positions: &[u32]) -> u64 {
    pack::FRAME + positions.iter().map(|position| index.blobs.at(*position).footprint()).sum::<u64>()
}

/// Returns the new pack's entry, and the first corrupt copy that it had to do without.
async fn store_pack(lock: &SharedLock, index: &Arc<Index>, positions: Vec<u32>) -> Result<(PackEntry, Option<String>)> {
    lock.not_lost().await?;
    let repository = lock.repository();
    let (key, shared) = (repository.key.clone(), index.clone());
    let (mut content, mut blobs, mut positions) =
        repository.workers.compute(move || begin(&key, &shared, positions)).await?;
    let mut first_problem = None;
    while !positions.is_empty() {
        let corrupt = append(repository, index, &positions, &mut content, &mut blobs).await?;
        positions.clear();
        for (position, problem) in corrupt {
            let blob = index.blobs.at(position);
            let twin = index.blobs.find(blob.kind(), &blob.id).find(|twin| index.is_usable(index.blobs.at(*twin)));
            positions.push(twin.ok_or_else(|| broken(&problem))?);
            first_problem.get_or_insert(problem);
        }
    }
    let key = repository.key.clone();
    let finish = move || pack::finish(&key, &mut content, &blobs).map(|()| (PackId(Id::of(&content)), content, blobs));
    let (id, content, blobs) = repository.workers.compute(finish).await??;
    repository.storage.put(id.file(), content.into()).await?;
    Ok((PackEntry::new(id, blobs), first_problem))
}

/// Starts a pack with the copies that the walk has left in the spool. Also returns the positions of the others.
fn begin(key: &Key, index: &Index, mut positions: Vec<u32>) -> (Vec<u8>, Vec<BlobEntry>, Vec<u32>) {
    let mut content = Vec::with_capacity(size_of_pack(index, &positions) as usize);
    let mut blobs = Vec::with_capacity(positions.len());
    positions.retain(|position| {
        let (blob, offset) = (index.blobs.at(*position), content.len() as u32);
        let appended = blob.kind() == BlobKind::Tree && index.spool.append(key, blob, &mut content).is_some();
        blobs.extend(appended.then(|| BlobEntry { offset, ..blob.entry() }));
        !appended
    });
    (content, blobs, positions)
}

/// Appends the copies that verify, and returns the others.
async fn append(
    repository: &Repository,
    index: &Arc<Index>,
    positions: &[u32],
    content: &mut Vec<u8>,
    blobs: &mut Vec<BlobEntry>,
) -> Result<Vec<(u32, String)>> {
    let stretches = fetch::stretches(index, positions, Stride::of(repository));
    let mut reads = fetch::process(repository, index, stretches, |fetched, opener| {
        let verdict = |position: &u32| fetched.verify(opener, fetched.index.blobs.at(*position));
        (fetched.stretch.wanted.iter().map(verdict).collect::<Vec<_>>(), fetched)
    });
    let mut corrupt = Vec::new();
    while let Some((verdicts, fetched)) = reads.next().await.transpose()? {
        for (position, verdict) in fetched.stretch.wanted.iter().zip(verdicts) {
            let blob = index.blobs.at(*position);
            match verdict.map(|()| fetched.sealed(blob)) {
                Ok(Some(sealed)) => {
                    blobs.push(BlobEntry { offset: content.len() as u32, ..blob.entry() });
                    content.extend_from_slice(sealed);
                }
                failed => corrupt.push((*position, failed.err().unwrap_or_default())),
            }
        }
    }
    Ok(corrupt)
}
