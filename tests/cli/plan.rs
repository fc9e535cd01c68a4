//! What `plan` reads and prints.

use std::fs::File;

use serde_json::{Value, json};

use crate::support::programs::{ok, outcome};
use crate::{Folder, manifest, policy, snapshots};

fn report(folder: &Folder, flags: &str) -> Value {
    serde_json::from_str(&ok(&mut folder.plan(&format!("-o json {flags}")))).unwrap()
}

#[test]
fn the_table_json_and_yaml_say_the_same() {
    let folder = Folder::new();
    folder.write("p.yaml", policy("mode: Approve, keep: {daily: 2, monthly: 2}"));
    let json = report(&folder, "-f p.yaml");
    assert_eq!(serde_saphyr::from_str::<Value>(&ok(&mut folder.plan("-f p.yaml -o yaml"))).unwrap(), json);
    let digest = json["policies"][0]["digest"].as_str().unwrap();
    let table = outcome(&mut folder.plan("-f p.yaml"));
    let expected = format!(
        "Policy nightly: keep 3, remove 2 (digest {digest})

  Group host=web paths=/data
  ID        TIME (UTC)           ACTION  REASONS
  55555555  2026-05-05 12:00:00  keep    daily #1, monthly #1
  44444444  2026-05-04 12:00:00  keep    daily #2
  33333333  2026-05-03 12:00:00  remove  no rule keeps it
  22222222  2026-05-02 12:00:00  remove  no rule keeps it
  11111111  2026-05-01 12:00:00  keep    monthly #2 (oldest)

This was a dry run; nothing was changed.
"
    );
    assert_eq!((table.code, table.stdout), (Some(0), expected));
    assert_eq!(table.stderr, format!("held: policy nightly: the mode is Approve; approve {digest} to remove 2\n"));
}

#[test]
fn manifests_are_read_however_they_were_saved() {
    let (folder, clean) = (Folder::new(), policy("keep: {daily: 2}"));
    folder.write("p.yaml", &clean);
    let expected = report(&folder, "-f p.yaml");
    assert_eq!(expected["policies"][0]["summary"], json!({"keep": 2, "remove": 3}));

    let foreign = "---\napiVersion: storage.kubestash.com/v1alpha1\nkind: RetentionPolicy\n---\n---\n# none\n";
    let list = json!({"apiVersion": "v1", "kind": "List", "items": [serde_saphyr::from_str::<Value>(&clean).unwrap()]});
    for saved in [
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into_bytes(),
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("{foreign}{}", policy("keep: {daily: '2'}")).into_bytes(),
        policy("keep: {daily: &n 2}, guards: {minKeep: *n}").into_bytes(),
        list.to_string().into_bytes(),
    ] {
        folder.write("tree/below/p.yml", saved);
        assert_eq!(report(&folder, "-f tree"), expected);
    }
    let piped = ok(folder.plan("-f - -o json").stdin(File::open(folder.0.path().join("p.yaml")).unwrap()));
    assert_eq!(serde_json::from_str::<Value>(&piped).unwrap(), expected);

    folder.write("more.yaml", manifest("RetentionPolicy", "b", "repositoryRef: {name: other}, keep: {last: 9}"));
    assert_eq!(report(&folder, "-f p.yaml -f more.yaml --repository-name backups"), expected);
}

#[test]
fn each_tool_s_list_brings_its_own_defaults() {
    let folder = Folder::new();
    folder.write("p.yaml", policy("keep: {daily: 1, monthly: 1}"));
    let archive =
        |day: u8| json!({"id": format!("0{day}"), "name": "web", "time": format!("2026-05-0{day}T12:00:00.000000")});
    for (listing, group, keep) in [
        (
            json!([{"group_key": {"hostname": "web"}, "snapshots": snapshots()}, snapshots()[4]]),
            "host=web paths=/data",
            1,
        ),
        (json!([{"group_key": {"label": ""}, "snapshots": snapshots()}]), "host=web label= paths=/data", 1),
        (json!([[{"hostname": "web"}, snapshots()]]), "host=web label= paths=/data", 1),
        (json!({"archives": ([1, 2, 3, 4, 5].map(archive))}), "all", 2),
    ] {
        folder.write("snapshots.json", listing.to_string());
        let policy = &report(&folder, "-f p.yaml")["policies"][0];
        assert_eq!(policy["decisions"][0]["group"], group);
        assert_eq!(policy["summary"], json!({"keep": keep, "remove": 5 - keep}));
    }
}

#[test]
fn a_snapshot_s_control_characters_never_reach_the_terminal() {
    let folder = Folder::new();
    folder.write("p.yaml", policy("keep: {tags: [none]}"));
    folder.write("snapshots.json", snapshots().to_string().replace("web", r"\u001b[2J\u009b"));
    for style in ["table", "json", "yaml"] {
        let result = outcome(&mut folder.plan(&format!("-f p.yaml -o {style}")));
        assert!(result.stdout.contains("[2J") && result.stderr.contains("[2J"), "{result:?}");
        assert!(!(result.stdout + &result.stderr).contains(['\u{1b}', '\u{9b}']));
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = Folder::new();
    folder.write("p.yaml", policy("keep: {daily: 2}"));
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let result = outcome(folder.plan("-f p.yaml").stdout(writer));
    assert_eq!((result.code, result.stderr.as_str()), (Some(0), ""));
}
