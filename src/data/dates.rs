//! Dates and times, as days since the earliest in their column.

use super::column::{Cells, Fault};
use super::variable::{Meaning, Variable, date_after, days_between};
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
/// The bytes in a date, from `1/2/24` to one with a time and a zone. Other text is spared the parser.
const LENGTHS: std::ops::RangeInclusive<usize> = 6..=40;

pub fn time_of_day(text: &str) -> Option<NaiveTime> {
    // Windows and macOS put a narrow space before PM.
    let text = text.replace(['\u{202f}', '\u{a0}'], " ").replace(".m.", "m");
    CLOCKS.iter().find_map(|form| NaiveTime::parse_from_str(&text, form).ok())
}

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
    Some(time_of_day(text.trim_end())? - NaiveTime::MIN - offset)
}

fn parse_as(cell: &str, form: &str) -> Option<NaiveDateTime> {
    if !LENGTHS.contains(&cell.len()) || !cell.bytes().any(|byte| byte.is_ascii_digit()) {
        return None;
    }
    // 2024-03 is the first of the month.
    let padded = if cell.len() == 7 && cell.as_bytes()[4] == b'-' { &format!("{cell}-01") } else { cell };
    let (date, rest) =
        NaiveDate::parse_and_remainder(padded, form).ok().filter(|(date, _)| (1000..=9999).contains(&date.year()))?;
    date.and_time(NaiveTime::MIN).checked_add_signed(clock(rest)?)
}

/// A date, with the form that it has.
fn parse(cell: &str, order: &[&'static str]) -> Option<(NaiveDateTime, &'static str)> {
    PLAIN.iter().chain(order).find_map(|form| Some((parse_as(cell, form)?, *form)))
}

pub fn is_date(cell: &str) -> bool {
    parse(cell, &DAY_FIRST).or_else(|| parse(cell, &MONTH_FIRST)).is_some()
}

/// A date that can be read in only one way.
pub fn parse_date(text: &str) -> Option<NaiveDateTime> {
    let [day_first, month_first] = [DAY_FIRST, MONTH_FIRST].map(|order| Some(parse(text.trim(), &order)?.0));
    day_first.or(month_first).filter(|date| month_first.is_none_or(|other| other == *date))
}

pub fn read(cells: &Cells) -> Result<Variable, Fault> {
    let epoch = NaiveDateTime::default();
    // Days since the epoch, and whether the order mattered. The form of the cell above is tried first.
    let under = |order: &[&'static str]| {
        let (mut last, mut is_ordered) = (PLAIN[0], false);
        let days = cells.parsed(|cell| {
            let date;
            (date, last) = parse_as(cell.text, last).map(|date| (date, last)).or_else(|| parse(cell.text, order))?;
            is_ordered |= order.contains(&last);
            Some(days_between(epoch, date))
        });
        days.map(|days| (days, is_ordered))
    };
    let days = match under(&DAY_FIRST) {
        Ok((days, false)) => days,
        day_first => match (day_first, under(&MONTH_FIRST)) {
            (Ok((days, _)), Ok((other, _))) => {
                match days.iter().zip(&other).position(|(a, b)| a.total_cmp(b).is_ne()) {
                    Some(row) => {
                        return Err(
                            cells.fault(row, "could have the day or the month first; write dates as 2024-01-31")
                        );
                    }
                    None => days,
                }
            }
            (Ok((days, _)), _) | (_, Ok((days, _))) => days,
            (Err(a), Err(b)) => {
                return Err(
                    cells.fault(a.max(b), "is not a date like the others in its column; write dates as 2024-01-31")
                );
            }
        },
    };
    let earliest = date_after(epoch, days.iter().copied().fold(f64::INFINITY, f64::min));
    let mut variable = Variable { meaning: Meaning::DaysSince(epoch), ..Variable::new(days, None) };
    variable.count_from(earliest.unwrap_or(epoch));
    Ok(variable)
}
