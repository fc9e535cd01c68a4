use super::*;

#[test]
fn a_bad_spec_is_refused_by_its_field() {
    for (fields, message) in [
        ("", "keep: the policy is empty"),
        ("keep: {last: 0, within: 0h, tags: []}, guards: {minKeep: 1}", "keep: the policy is empty"),
        ("unsafeAllowRemoveAll: true, select: {}", "unsafeAllowRemoveAll: needs a select"),
        ("select: {hosts: []}", "select.hosts: the list is empty"),
        ("select: {olderThan: 0d}", "select.olderThan: is zero"),
        ("select: {names: ['re:a)|(b']}", "select.names: \"re:a)|(b\" is not a pattern"),
        ("keep: {daily: -2}", "keep.daily: -2 is not a count"),
        ("keep: {daily: 1.5}", "keep.daily: 1.5 is not a count"),
        ("keep: {daily: 7d}", "keep.daily: \"7d\" is not a count"),
        ("keep: {within: '7'}", "keep.within: \"7\" is not a duration"),
        ("keep: {within: -1d}", "keep.within: \"-1d\" is not a duration"),
        ("keep: {within: 30d1d}", "keep.within: \"30d1d\" is not a duration; give d only once"),
        ("keep: {within: 6m}, semantics: rustic", "write 6mo for months or 6min for minutes"),
        ("keep: {ids: ['']}", "keep.ids: \"\" is not a snapshot id"),
        ("forget: {ids: [abc]}", "forget.ids: \"abc\" is not a snapshot id; write 8 to 64"),
        ("guards: {maxRemovePercent: 101}", "guards.maxRemovePercent: 101 is not a percentage"),
        ("timeZone: Mars/Olympus", "timeZone: \"Mars/Olympus\" is not a time zone"),
    ] {
        let error = compile("test", fields).unwrap_err();
        assert!(error.message.contains(message) && error.reason.exit_code() == 2, "{fields}: {error}");
    }
}

#[test]
fn durations_take_any_order_and_case() {
    let span: Span = "5H 2d1Y6m1w".parse().unwrap();
    assert_eq!(span.to_string(), "1y6mo1w2d5h");
    assert_eq!(span.after(time("2026-08-31T00:00:00Z")), time("2028-03-09T05:00:00Z"));
}

#[test]
fn a_selector_that_matches_nothing_says_what_there_is() {
    let mut history = may(2);
    history[0].tags = vec!["a\x1b[2J".into()];
    assert_eq!(
        judged(&history, "select: {hosts: [wbe]}, keep: {last: 1}").warnings,
        [r"select matches no snapshot of the 2 in the repository; hosts: web; paths: /data; tags: a\u{1b}[2J"]
    );
}

#[test]
fn a_path_matches_with_or_without_its_trailing_slash() {
    let mut history = may(5);
    for (snapshot, path) in history.iter_mut().zip(["/data", "/data/", "/data/db", "/database", "/"]) {
        snapshot.paths = vec![path.into()];
    }
    for (path, days) in [("/data", "2 1"), ("/data/", "2 1"), ("/", "5")] {
        assert_eq!(kept(&history, &format!("select: {{paths: ['{path}']}}, groupBy: [], keep: {{last: 9}}")), days);
    }
}

#[test]
fn an_unknown_key_is_refused_at_every_level() {
    for (fields, key) in [
        ("keep: {last: 1}, gaurds: {}", "gaurds"),
        ("keep: {last: 1, dayly: 7}", "dayly"),
        ("keep: {last: 1}, select: {host: [web]}", "host"),
        ("keep: {last: 1}, forget: {id: []}", "id"),
        ("keep: {last: 1}, guards: {minkeep: 3}", "minkeep"),
    ] {
        let error = compile("test", fields).unwrap_err();
        assert!(error.message.contains(key) && error.reason.exit_code() == 2, "{fields}: {error}");
    }
}
