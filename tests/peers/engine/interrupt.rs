//! Runs that are stopped, killed, robbed of their lock or short of room, and the locks that others leave.

use std::fs::File;
use std::process::Command;

use chrono::{TimeDelta, Utc};
use serde_json::json;

use super::site::{Site, figure, read_files, refused, report};
use super::stage::{EXCLUSIVE_LOCK, FORGET, JOURNAL, NEW_INDEX, OLD_INDEXES, REPACK, SWEEP, at_each};
use crate::support::programs::clean;

#[test]
fn a_run_whose_lock_is_removed_stops_before_its_next_delete() {
    at_each(&[REPACK, EXCLUSIVE_LOCK, FORGET, OLD_INDEXES], |stage, step| {
        let mut run = stage.hold(&mut stage.enforce(), step);
        stage.site.restic.run(["unlock", "--remove-all"]);
        let until_then = run.gate.seen().len();
        assert_eq!(run.finish(1)["error"]["reason"], "LockLost");
        let later = run.gate.seen().split_off(until_then);
        assert!(later.iter().all(|kind| !kind.starts_with("delete") || kind == "delete locks"), "{later:?}");
        stage.site.assert_restores(2..3);
        report(&mut stage.enforce());
        stage.assert_finished();
    });
}

#[test]
fn sigterm_releases_the_locks() {
    at_each(&[REPACK, FORGET, SWEEP], |stage, step| {
        let mut run = stage.hold(&mut stage.enforce(), step);
        run.terminate();
        // A delete in flight is waited for. Any other request is abandoned, even if it never gets an answer.
        if step != REPACK {
            run.gate.open();
        }
        let said = run.outcome();
        assert!(said.code == Some(1) && said.stderr.contains("told to stop"), "{said:?}");
        assert_eq!(stage.locks(), 0);
        let journal = report(stage.site.restic.coppice().args(["journal", "-o", "json"]));
        assert_eq!(journal[0]["error"]["reason"], "Cancelled");
        assert_eq!(journal[0]["forgotten"], 3 - stage.site.restic.snapshot_ids().len());
        report(&mut stage.enforce());
        stage.assert_finished();
    });
}

#[test]
fn after_sigkill_all_that_is_listed_restores_and_the_next_run_finishes() {
    at_each(&[REPACK, NEW_INDEX, FORGET, OLD_INDEXES, SWEEP, JOURNAL], |stage, step| {
        drop(stage.hold(&mut stage.enforce(), step));
        if step != JOURNAL {
            refused(stage.site.restic.coppice().arg("check"), 11, "locked by the Coppice run enforce-");
            stage.site.restic.run(["unlock", "--remove-all"]);
        }
        stage.site.assert_holds(if [REPACK, NEW_INDEX, FORGET].contains(&step) { 0..3 } else { 2..3 });
        report(&mut stage.enforce());
        stage.assert_finished();
    });
}

#[test]
fn a_lock_is_removed_only_if_its_own_time_and_its_file_s_are_old() {
    let (mut site, forge) = Site::on_disk();
    site.back_up(3, 1000);
    let ago = |minutes| Utc::now() - TimeDelta::minutes(minutes);
    for (exclusive, keep) in [(false, 2), (true, 1)] {
        for (claimed, stored) in [(40, 20), (20, 40), (40, 40)] {
            let lock = json!({"time": ago(claimed), "exclusive": exclusive, "hostname": "gone", "pid": 7});
            let path = site.path("repo/locks").join(forge.file("locks", &lock));
            File::open(&path).unwrap().set_modified(ago(stored).into()).unwrap();
            if claimed == stored {
                let run = report(&mut site.keep_last("enforce", keep));
                assert!(run["warnings"].to_string().contains("removed a stale lock, held by gone (pid 7)"), "{run}");
            } else {
                refused(&mut site.keep_last("enforce", keep), 11, "locked by gone (pid 7)");
                assert_eq!(forge.list("snapshots").len(), keep + 1);
                std::fs::remove_file(path).unwrap();
            }
            assert_eq!(forge.list("locks"), [""; 0]);
        }
    }
    site.assert_holds(2..3);
}

/// `enforce` on a file system of its own that has `room` bytes free. The repository is copied there and back.
fn enforce_with_room(site: &Site, room: usize) -> Command {
    let script = r#"mkdir -p disk && mount -t tmpfs -o size=8m none disk && cp -R repo disk/ || exit 99
        head -c "$0" /dev/zero >disk/room; cat /dev/zero >disk/filler 2>/dev/null; rm disk/room
        "$@" -r disk/repo --undo-window 0h; code=$?
        rm -rf repo && cp -R disk/repo . && exit $code"#;
    let (mut command, enforce) = (clean("unshare"), site.keep_last("enforce", 1));
    command.current_dir(site.folder.path()).envs(site.restic.environment());
    command.args(["--user", "--map-root-user", "--mount", "sh", "-c", script, &room.to_string()]);
    command.arg(enforce.get_program()).args(enforce.get_args());
    command
}

#[test]
fn a_full_disk_loses_nothing_and_is_freed_without_repacking() {
    let (mut site, _) = Site::on_disk();
    site.back_up(5, 100_000);
    let files = read_files(&site.path("repo"));
    refused(&mut enforce_with_room(&site, 0), 1, "No space left on device");
    assert!(read_files(&site.path("repo")) == files);

    refused(&mut enforce_with_room(&site, 256 << 10), 1, "With maxRepackSize: 0");
    site.assert_holds(0..5);

    let run = report(enforce_with_room(&site, 256 << 10).args(["--max-repack-size", "0"]));
    assert!(figure(&run, "reclaimedBytes") > 300_000, "{run}");
    site.assert_holds(4..5);
}
