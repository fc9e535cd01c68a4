//! Random histories and policies, clear of the cases in which Coppice departs from restic on purpose.

use chrono::{DateTime, Datelike, FixedOffset, TimeDelta, Utc};
use chrono_tz::Europe::Berlin;
use fastrand::Rng;
use serde_json::{Value, json};

const HOSTS: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];
const HOUR: i64 = 3600;

/// One history for each host. They start just before a New Year, a week 53, a leap day or a change of the clocks.
pub fn histories(random: &mut Rng) -> Vec<Value> {
    let mut snapshots = Vec::new();
    for (number, host) in (0..).zip(HOSTS) {
        let start = pick(random, &["2015-12-26", "2018-12-29", "2020-02-26", "2020-12-27", "2019-03-30", "2019-10-26"]);
        // Each host has its own nanosecond, so that no two times are equal.
        let mut time: DateTime<Utc> = format!("{start}T21:00:00.00000000{number}Z").parse().unwrap();
        let pace = pick(random, &[HOUR / 2, 5 * HOUR, 24 * HOUR, 5 * 24 * HOUR, 40 * 24 * HOUR]);
        let (regular, zone, varied) = (random.bool(), random.u8(..4), random.bool());
        for _ in 0..random.usize(1..40) {
            time += TimeDelta::seconds(if regular { pace } else { random.i64(1..2 * pace) });
            let offset = |minutes: i32| time.with_timezone(&FixedOffset::east_opt(minutes * 60).unwrap());
            let local = match zone {
                0 => offset(0),
                1 => offset(-8 * 60),
                2 => time.with_timezone(&Berlin).fixed_offset(),
                _ => offset(pick(random, &[0, 120, 345, -600, 780])),
            };
            let paths: &[&str] =
                if varied { pick(random, &[&["/x"][..], &["/x", "/y"], &["/y", "/x"]]) } else { &["/x"] };
            let tags = pick(random, &[&[][..], &[], &["p"], &["q"], &["p", "q"], &["q", "p"]]);
            let mut snapshot = json!({"time": local.to_rfc3339(), "hostname": host, "paths": paths});
            if !tags.is_empty() {
                snapshot["tags"] = json!(tags);
            }
            snapshots.push((local, snapshot));
        }
    }
    // From a day that a shorter month lacks, restic's month arithmetic overflows. No such day may anchor a window,
    // so each snapshot on one is tagged for policies with months to leave out.
    for (time, snapshot) in &mut snapshots {
        if time.day() <= 28 && random.u8(..10) > 0 {
            let tags = snapshot["tags"].as_array().cloned().unwrap_or_default();
            snapshot["tags"] = tags.into_iter().chain([json!("early")]).collect();
        }
    }
    snapshots.into_iter().map(|(_, snapshot)| snapshot).collect()
}

/// A policy's spec, and the same as restic's flags.
pub fn policy(random: &mut Rng) -> (Value, Vec<String>) {
    let (mut spec, mut flags) = (json!({}), Vec::new());
    let months = random.u8(..4) == 0;
    while flags.is_empty() {
        for rule in ["last", "hourly", "daily", "weekly", "monthly", "yearly"] {
            if random.u8(..4) == 0 {
                let count = if random.u8(..8) == 0 { "unlimited".to_owned() } else { random.u8(1..9).to_string() };
                flags.push(format!("--keep-{rule}={count}"));
                spec["keep"][rule] = count.parse::<u8>().map_or(json!(count), Value::from);
            }
        }
        for period in ["", "Hourly", "Daily", "Weekly", "Monthly", "Yearly"] {
            if random.u8(..8) == 0 {
                let spans = if months { ["1m", "3m10d", "1y", "1y6m2d5h"] } else { ["5h", "2d", "10d12h", "200d"] };
                let span = pick(random, &spans);
                flags.push(format!(
                    "{}={span}",
                    format!("--keep-within-{}", period.to_lowercase()).trim_end_matches('-')
                ));
                spec["keep"][format!("within{period}")] = json!(span);
            }
        }
        if random.u8(..4) == 0 {
            let tags = tag_lists(random);
            flags.extend(tags.iter().map(|list| format!("--keep-tag={list}")));
            spec["keep"]["tags"] = json!(tags);
        }
    }
    let mut select = |field: &str, flag: &str, values: &[&str]| {
        flags.extend(values.iter().map(|value| format!("--{flag}={value}")));
        spec["select"][field] = json!(values);
    };
    if random.u8(..5) == 0 {
        select("hosts", "host", &HOSTS[random.usize(..HOSTS.len())..]);
    }
    if random.u8(..5) == 0 {
        select("paths", "path", pick(random, &[&["/x"][..], &["/y"], &["/y", "/x"]]));
    }
    if months {
        select("tags", "tag", &["early"]);
    } else if random.u8(..4) == 0 {
        select("tags", "tag", tag_lists(random));
    }
    if random.bool() {
        let keys: Vec<_> = ["host", "paths", "tags"].into_iter().filter(|_| random.bool()).collect();
        flags.push(format!("--group-by={}", keys.join(",")));
        spec["groupBy"] = json!(keys);
    }
    (spec, flags)
}

fn tag_lists(random: &mut Rng) -> &'static [&'static str] {
    pick(random, &[&["p"][..], &["p,q"], &["p", "q"], &[""], &["", "q, p"], &[",p"], &["p,"]])
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}
