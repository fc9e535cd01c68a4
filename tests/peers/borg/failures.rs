//! Each way in which a run stops, with nothing lost.

use super::*;
use crate::support::files::read_files;

#[test]
fn each_failure_has_its_reason_and_exit_code() {
    let borg = history("repokey", &["a", "b"]);
    let (before, enforce) = (read_files(&borg.folder), |hook| apply(&borg, hook, "enforce", LAST_ONE));
    let quick = r#"[ "$1" = --version ] && echo borg 1.4.5 && exit"#;
    fails(enforce(quick).env("BORG_PASSPHRASE", "wrong"), 12, "WrongPassword", "BORG_PASSPHRASE");
    fails(enforce(quick).env_remove("BORG_PASSPHRASE"), 1, "MissingCredentials", "has no BORG_PASSPHRASE");
    fails(enforce(quick).args(["-r", "absent"]), 10, "RepositoryNotFound", "absent");
    fails(enforce("").env("PATH", "/absent"), 1, "Failed", "on PATH");
    fails(&mut enforce("echo borg 2.0.0; exit"), 1, "Unsupported", "2.0.0");
    for arguments in [&["undo", "abcd"][..], &["undo", "--list"], &["journal"]] {
        let ended = outcome(&mut hooked(&borg, "", arguments));
        assert!(ended.code == Some(1) && ended.stderr.contains("not available for a borg repository"), "{ended:?}");
    }
    // Coppice is told to stop just as it starts the delete.
    let stop = r#"[ "$1" = delete ] && kill -TERM $PPID && exec sleep 60"#;
    let stopped: Value = serde_json::from_str(&outcome(&mut enforce(stop)).stdout).unwrap();
    assert_eq!((&stopped["error"]["reason"], &stopped["forgotten"]), (&"Cancelled".into(), &0.into()));
    assert!(read_files(&borg.folder) == before);

    let inner = enforce(quick);
    let mut locked = borg.command();
    locked.envs(inner.get_envs().filter_map(|(name, value)| Some((name, value?))));
    fails(locked.args(["with-lock", "::"]).arg(inner.get_program()).args(inner.get_args()), 11, "Locked", "break-lock");
    assert_eq!(borg.names(), ["a", "b"]);
}

#[test]
fn append_only_is_reported_and_damage_fails_the_check() {
    let borg = history("none", &["a"]);
    let config = borg.folder.join("config");
    fs::write(&config, fs::read_to_string(&config).unwrap().replace("append_only = 0", "append_only = 1")).unwrap();
    let pruned = report(&mut hooked(&borg, "", &["prune"]), 0);
    assert!(pruned["warnings"][0].as_str().unwrap().contains("append-only"), "{pruned}");

    let data = borg.folder.join("data");
    let (segment, mut bytes) = read_files(&data).into_iter().max_by_key(|(_, bytes)| bytes.len()).unwrap();
    bytes[50_000] ^= 1;
    fs::write(data.join(segment), bytes).unwrap();
    fails(&mut hooked(&borg, "", &["check"]), 1, "CheckFailed", "checksum mismatch");
}

#[test]
fn a_repository_that_is_found_empty_is_not_compacted() {
    let borg = history("none", &[]);
    fails(&mut hooked(&borg, "", &["prune"]), 1, "Refused", "make their loss final");
}
