//! Coppice's decisions beside those of the real `restic forget`.

mod random;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::forge::{Forge, PASSWORD};
use crate::support::programs::{Restic, coppice, ok, outcome};

/// Whether each selected snapshot stays.
type Fates = BTreeMap<String, bool>;

struct Case {
    restic: Restic,
    folder: tempfile::TempDir,
    ids: Vec<String>,
}

impl Case {
    fn new(snapshots: impl IntoIterator<Item = Value>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().join("repository");
        let forge = Forge::init(&root);
        let ids = snapshots.into_iter().map(|snapshot| forge.snapshot(snapshot)).collect();
        Self { restic: Restic::new(root, PASSWORD), folder, ids }
    }

    /// `None` if restic refuses to empty a group.
    fn by_restic(&self, flags: &[String]) -> Option<Fates> {
        let result = outcome(self.restic.command().args(["forget", "--dry-run", "--no-lock", "--json"]).args(flags));
        if result.code != Some(0) {
            assert!(result.stderr.contains("refusing to delete last snapshot"), "{flags:?}: {result:?}");
            return None;
        }
        let groups: Value = serde_json::from_str(&result.stdout).unwrap_or_default();
        let mut fates = Fates::new();
        for group in list(&groups) {
            for (side, stays) in [("keep", true), ("remove", false)] {
                fates.extend(list(&group[side]).map(|snapshot| (snapshot["id"].as_str().unwrap().to_owned(), stays)));
            }
        }
        Some(fates)
    }

    /// Coppice reads the repository itself, or else `listing`.
    fn by_coppice(&self, mut spec: Value, listing: Option<&Path>) -> Fates {
        spec["repositoryRef"] = json!({"name": "backups"});
        let manifest = self.folder.path().join("policy.json");
        let (version, metadata) = ("coppice.dev/v1alpha1", json!({"name": "test"}));
        let policy = json!({"apiVersion": version, "kind": "RetentionPolicy", "metadata": metadata, "spec": spec});
        fs::write(&manifest, policy.to_string()).unwrap();
        let mut command = if listing.is_some() { coppice() } else { self.restic.coppice() };
        command.args(["plan", "-o", "json", "-f"]).arg(manifest);
        command.args(listing.iter().flat_map(|path| [Path::new("--snapshots"), path]));
        let report: Value = serde_json::from_str(&ok(&mut command)).unwrap();
        let fate = |decision: &Value| (decision["id"].as_str().unwrap().to_owned(), decision["action"] == "Keep");
        list(&report["policies"][0]["decisions"]).map(fate).collect()
    }
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// Each repository holds several histories, as hosts, and is judged by several policies.
#[test]
fn random_histories_and_policies_agree_with_restic() {
    let (mut judged, mut removed, mut refused) = (0, 0, 0);
    for seed in 0..50 {
        let mut random = fastrand::Rng::with_seed(seed);
        let case = Case::new(random::histories(&mut random));
        let listing = case.folder.path().join("snapshots.json");
        fs::write(&listing, case.restic.run(["snapshots", "--json", "--no-lock"])).unwrap();
        for round in 0..6 {
            let (spec, flags) = random::policy(&mut random);
            let ours = case.by_coppice(spec.clone(), (round > 0).then_some(&listing));
            match case.by_restic(&flags) {
                Some(theirs) => {
                    let differing = ours.iter().filter(|(id, stays)| theirs.get(*id) != Some(stays)).count();
                    assert!(ours == theirs, "seed {seed}: {differing} of {} differ under {spec}", theirs.len());
                }
                None => {
                    assert!(ours.values().all(|stays| *stays), "seed {seed}: restic refuses {spec}");
                    refused += 1;
                }
            }
            judged += ours.len();
            removed += ours.values().filter(|stays| !**stays).count();
        }
    }
    let kept = judged - removed;
    assert!(
        kept > 5000 && removed > 5000 && refused > 0,
        "too tame: {kept} kept, {removed} removed, {refused} refused"
    );
}

#[test]
fn where_restic_loses_backups_by_accident_coppice_keeps_them() {
    for (rule, value, times) in [
        ("last", "1", ["2024-03-01T12:00:00Z", "2999-01-01T00:00:00Z"]),
        ("within", "1m", ["2024-03-01T12:00:00Z", "2024-03-31T12:00:00Z"]),
        ("within", "3000000h", ["2024-03-01T12:00:00Z", "2024-03-31T12:00:00Z"]),
    ] {
        let case = Case::new(times.map(|time| json!({"time": time})));
        let theirs = case.by_restic(&["--keep-last=1".to_owned(), format!("--keep-{rule}={value}")]).unwrap();
        let ours = case.by_coppice(json!({"keep": {"last": 1, rule: value}}), None);
        assert_eq!((theirs[&case.ids[0]], ours[&case.ids[0]]), (false, true), "{rule} {value}");
    }
}

#[test]
fn a_forged_repository_is_sound() {
    let case = Case::new([json!({"time": "2024-03-01T12:00:00Z"})]);
    case.restic.check_read_data();
    assert_eq!(case.restic.snapshot_ids(), case.ids);
}
