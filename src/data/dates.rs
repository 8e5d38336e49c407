//! Dates and times, as days since the earliest in their column.

use super::column::{Fault, Reading};
use crate::text::excerpt;
use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

/// Forms that can be read in only one way. A year of two digits comes last, since `%Y` would take it.
const PLAIN: [&str; 13] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d %B %Y",
    "%d-%B-%Y",
    "%d%B%Y",
    "%B %d, %Y",
    "%B %d %Y",
    "%d. %B %Y",
    "%d.%m.%y",
    "%d-%B-%y",
    "%d %B %y",
];
const DAY_FIRST: [&str; 4] = ["%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y", "%d-%m-%y"];
const MONTH_FIRST: [&str; 4] = ["%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y"];
const CLOCKS: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];

/// The time since midnight in UTC, from what follows a date.
fn clock(text: &str) -> Option<TimeDelta> {
    if text.is_empty() {
        return Some(TimeDelta::zero());
    }
    let text = text.strip_prefix(['T', ' '])?.trim_start().trim_end_matches('Z').trim_end_matches(" UTC");
    let (text, zone) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
    let digits = zone.get(1..).unwrap_or("0000").replace(':', "");
    let (hours, minutes): (u8, u8) = (digits.get(..2)?.parse().ok()?, format!("0{}", digits.get(2..)?).parse().ok()?);
    let offset =
        TimeDelta::minutes((i64::from(hours) * 60 + i64::from(minutes)) * if zone.starts_with('-') { -1 } else { 1 });
    let time = CLOCKS.iter().find_map(|form| NaiveTime::parse_from_str(text.trim_end(), form).ok())?;
    Some(time - NaiveTime::MIN - offset)
}

fn parse(cell: &str, order: &[&str]) -> Option<NaiveDateTime> {
    if !(6..=40).contains(&cell.len()) || !cell.bytes().any(|byte| byte.is_ascii_digit()) {
        return None;
    }
    // 2024-03 is the first of the month.
    let padded = if cell.len() == 7 && cell.as_bytes()[4] == b'-' { &format!("{cell}-01") } else { cell };
    PLAIN.iter().chain(order).find_map(|form| {
        let (date, rest) = NaiveDate::parse_and_remainder(padded, form)
            .ok()
            .filter(|(date, _)| (1000..=9999).contains(&date.year()))?;
        date.and_time(NaiveTime::MIN).checked_add_signed(clock(rest)?)
    })
}

pub fn is_date(cell: &str) -> bool {
    parse(cell, &DAY_FIRST).or_else(|| parse(cell, &MONTH_FIRST)).is_some()
}

/// A column of dates, where `None` is a missing cell.
pub fn read<'a>(cells: impl Iterator<Item = Option<&'a str>> + Clone) -> Result<Reading, Fault> {
    let under = |order: &[&str]| -> Result<Vec<Option<NaiveDateTime>>, usize> {
        cells
            .clone()
            .enumerate()
            .map(|(row, cell)| cell.map(|cell| parse(cell, order).ok_or(row)).transpose())
            .collect()
    };
    let fault = |row: usize, cause: &str| Fault {
        row,
        cause: format!("`{}` {cause}", excerpt(cells.clone().nth(row).flatten().unwrap_or_default())),
    };
    let dates = match (under(&DAY_FIRST), under(&MONTH_FIRST)) {
        (Ok(day_first), Ok(month_first)) => match day_first.iter().zip(&month_first).position(|(a, b)| a != b) {
            Some(row) => return Err(fault(row, "could have the day or the month first; write dates as 2024-01-31")),
            None => day_first,
        },
        (Ok(dates), _) | (_, Ok(dates)) => dates,
        (Err(a), Err(b)) => {
            return Err(fault(a.max(b), "is not a date like the others in its column; write dates as 2024-01-31"));
        }
    };
    let earliest = dates.iter().flatten().min().copied().unwrap_or_default();
    let days = dates
        .iter()
        .map(|date| date.map_or(f64::NAN, |date| (date - earliest).num_milliseconds() as f64 / 86_400_000.0));
    let origin = if earliest.time() == NaiveTime::MIN { earliest.date().to_string() } else { earliest.to_string() };
    Ok(Reading::codes(days.collect(), format!("dates read as days since {origin}")))
}
