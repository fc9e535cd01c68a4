//! Retention durations. Months and days follow the calendar, and all arithmetic saturates.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Days, Months, NaiveDateTime, TimeDelta, TimeZone, Utc};

use super::Format;
use crate::error::{Error, Result};

const UNITS: [&str; 7] = ["y", "mo", "w", "d", "h", "min", "s"];

/// A duration such as `1y6mo`: a count for each of [`UNITS`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span([u32; 7]);

impl Span {
    pub(super) fn parse(text: &str, semantics: Format) -> Result<Self> {
        let bad = |fix: &str| Error::invalid(format!("{text:?} is not a duration; {fix}"));
        let malformed = || bad("write whole numbers of y, mo, w, d, h or min, such as 36h or 1y6mo");
        let lower = text.trim().to_ascii_lowercase();
        if lower == "0" {
            return Ok(Self::default());
        }
        let (mut rest, mut counts) = (lower.as_str(), [None; 7]);
        loop {
            let (number, tail) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).ok_or_else(malformed)?);
            let (unit, tail) = tail.split_at(tail.find(|c: char| c.is_ascii_digit()).unwrap_or(tail.len()));
            let count: u32 = number.parse().map_err(|_| malformed())?;
            let unit = match unit.trim_end() {
                "m" if semantics == Format::Rustic => {
                    let fix = format!("write {count}mo for months or {count}min for minutes");
                    return Err(Error::invalid(format!("{text:?} is ambiguous, as rustic reads m as minutes; {fix}")));
                }
                "m" => "mo",
                other => other,
            };
            let slot = UNITS.iter().position(|known| *known == unit).ok_or_else(malformed)?;
            if counts[slot].replace(count).is_some() {
                return Err(bad(&format!("give {unit} only once")));
            }
            if tail.is_empty() {
                return Ok(Self(counts.map(Option::unwrap_or_default)));
            }
            rest = tail;
        }
    }

    pub fn is_zero(self) -> bool {
        self == Self::default()
    }

    pub fn after(self, time: DateTime<Utc>) -> DateTime<Utc> {
        self.after_in(&time)
    }

    /// Counts months and days on the wall clock of `time`'s zone.
    pub(super) fn after_in<Z: TimeZone>(self, time: &DateTime<Z>) -> DateTime<Utc> {
        let (months, days, exact) = self.parts();
        let wall = time.naive_local().checked_add_months(months).and_then(|wall| wall.checked_add_days(days));
        wall.and_then(|wall| moved(time, wall)?.checked_add_signed(exact)).unwrap_or(DateTime::<Utc>::MAX_UTC)
    }

    /// Counts months and days on the wall clock of `time`'s zone.
    pub(super) fn before_in<Z: TimeZone>(self, time: &DateTime<Z>) -> DateTime<Utc> {
        let (months, days, exact) = self.parts();
        let wall = time.naive_local().checked_sub_months(months).and_then(|wall| wall.checked_sub_days(days));
        wall.and_then(|wall| moved(time, wall)?.checked_sub_signed(exact)).unwrap_or(DateTime::<Utc>::MIN_UTC)
    }

    /// As borg counts: a month is 31 days and a year 365.
    pub(super) fn before_fixed(self, time: DateTime<Utc>) -> DateTime<Utc> {
        let [years, months, weeks, days, ..] = self.0.map(u64::from);
        let start = time.checked_sub_days(Days::new(years * 365 + months * 31 + weeks * 7 + days));
        start.and_then(|start| start.checked_sub_signed(self.parts().2)).unwrap_or(DateTime::<Utc>::MIN_UTC)
    }

    fn parts(self) -> (Months, Days, TimeDelta) {
        let [years, months, weeks, days, hours, minutes, seconds] = self.0;
        (
            Months::new(years.saturating_mul(12).saturating_add(months)),
            Days::new(u64::from(weeks) * 7 + u64::from(days)),
            TimeDelta::seconds(i64::from(hours) * 3600 + i64::from(minutes) * 60 + i64::from(seconds)),
        )
    }
}

/// When the clocks of `time`'s zone show `wall`. If they skip or repeat it, `time`'s own offset decides.
fn moved<Z: TimeZone>(time: &DateTime<Z>, wall: NaiveDateTime) -> Option<DateTime<Utc>> {
    match time.timezone().from_local_datetime(&wall).single() {
        Some(moved) => Some(moved.to_utc()),
        None => time.to_utc().checked_add_signed(wall - time.naive_local()),
    }
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, Format::Restic)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_zero() {
            return out.write_str("0h");
        }
        self.0.iter().zip(UNITS).filter(|(count, _)| **count > 0).try_for_each(|(n, unit)| write!(out, "{n}{unit}"))
    }
}
