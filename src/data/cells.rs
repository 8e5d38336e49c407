//! Decides what a column holds: numbers, truth values, dates or categories.

use super::column::{Column, Fault, Reading};
use super::dates;
use super::numbers::{self, Evidence, Habit};
use crate::text::excerpt;
use std::collections::HashMap;

fn is_missing(cell: &str) -> bool {
    matches!(cell, "" | "." | "NA" | "N/A" | "n/a" | "#N/A" | "<NA>" | "null" | "NULL")
        || cell.eq_ignore_ascii_case("nan")
        || cell == "-nan"
}

fn truth(cell: &str) -> Option<f64> {
    ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|value| value as f64)
}

fn is_number(cell: &str) -> bool {
    numbers::parse(cell, '.').or_else(|| numbers::parse(cell, ',')).is_some()
}

/// Whether a cell is a number with a sign around it, such as `<0.05`, `12%` or `$5`.
fn is_marked_number(cell: &str) -> bool {
    let core = cell.trim_matches(|c: char| c.is_whitespace() || "<>=≤≥~≈%‰$€£¥()*'\"-+".contains(c));
    is_number(core) && !cell.ends_with('+') || core.contains(':') && core.split(':').all(is_number)
}

pub fn read(column: &Column, evidence: Evidence, habit: Habit) -> Result<Reading, Fault> {
    let cells = || column.cells().map(|cell| Some(cell).filter(|cell| !is_missing(cell)));
    let all = |parse: &dyn Fn(&str) -> Option<f64>| -> Result<Vec<f64>, usize> {
        cells().enumerate().map(|(row, cell)| cell.map_or(Ok(f64::NAN), |cell| parse(cell).ok_or(row))).collect()
    };
    let fault = |row: usize, cause: &str| Fault {
        row,
        cause: format!("`{}` {cause}", excerpt(column.cells().nth(row).unwrap_or_default())),
    };
    let find = |test: &dyn Fn(&str) -> bool| cells().position(|cell| cell.is_some_and(test));
    let comma_note = || Some("commas read as decimal marks".to_owned());

    let with_points = all(&|cell| numbers::parse(cell, '.'));
    let (has_comma, has_point) = (find(&|cell| cell.contains(',')), find(&|cell| cell.contains('.')));
    let usual = !(evidence.comma || habit == Habit::Comma);
    let with_commas = match with_points {
        Ok(values) if has_comma.is_none() && (usual || has_point.is_none()) => {
            return Ok(Reading::numbers(values, None));
        }
        _ => all(&|cell| numbers::parse(cell, ',')),
    };
    let point_note = || has_comma.map(|_| "commas read as thousands separators".to_owned());
    let unread = match (with_points, with_commas) {
        (Ok(values), Err(_)) => return Ok(Reading::numbers(values, point_note())),
        (Err(_), Ok(values)) => return Ok(Reading::numbers(values, comma_note())),
        (Err(a), Err(b)) => a.max(b),
        // Every mark is followed by three digits, so the rest of the file must decide.
        (Ok(with_points), Ok(with_commas)) => {
            return match (evidence.point, evidence.comma, habit) {
                (true, false, _) | (false, false, Habit::Point) => Ok(Reading::numbers(with_points, point_note())),
                (false, true, _) => Ok(Reading::numbers(with_commas, comma_note())),
                (false, false, Habit::Comma) if has_point.is_none() => Ok(Reading::numbers(with_commas, comma_note())),
                _ => Err(fault(
                    has_comma.or(has_point).unwrap_or(0),
                    "could have a decimal mark or a thousands separator; save the file without thousands separators, with commas between cells",
                )),
            };
        }
    };
    if let Ok(values) = all(&truth) {
        return Ok(Reading::numbers(values, Some("true and false read as 1 and 0".to_owned())));
    }
    if find(&is_number).is_some() {
        return Err(match find(&|cell| !is_number(cell)) {
            Some(row) => {
                fault(row, "is not a number, but others in its column are; correct it, or write NA if it is missing")
            }
            None => fault(unread, "has another decimal mark than the numbers above it; use one kind throughout"),
        });
    }
    if cells().flatten().take(1000).any(dates::is_date) {
        return dates::read(cells());
    }
    let (codes, labels) = categories(cells());
    let count = cells().flatten().count();
    let measured = |label: &&str| label.trim_start_matches(['-', '−']).starts_with(|c: char| c.is_ascii_digit());
    let first = find(&|_| true).unwrap_or(0);
    if labels.iter().all(|label| is_marked_number(label))
        || labels.iter().all(measured) && labels.len() > 5 && 2 * labels.len() > count
    {
        return Err(fault(
            first,
            "looks like a number with a unit or sign, which would be lost as a category; write plain numbers",
        ));
    }
    if 2 * cells().flatten().filter(|cell| truth(cell).is_some()).count() > count {
        return Err(fault(
            find(&|cell| truth(cell).is_none()).unwrap_or(0),
            "is not true or false, but others in its column are; correct it, or write NA",
        ));
    }
    let shown: Vec<String> =
        labels.iter().take(12).enumerate().map(|(code, label)| format!("{} = {}", code + 1, excerpt(label))).collect();
    let more = if labels.len() > shown.len() { format!(", and so on to {}", labels.len()) } else { String::new() };
    Ok(Reading::codes(codes, format!("text read as codes: {}{more}", shown.join(", "))))
}

/// Codes from 1, in order of first appearance, and the text of each.
fn categories<'a>(cells: impl Iterator<Item = Option<&'a str>>) -> (Vec<f64>, Vec<&'a str>) {
    let (mut labels, mut known) = (Vec::new(), HashMap::new());
    let mut code = |label: &'a str| {
        *known.entry(label).or_insert_with(|| {
            labels.push(label);
            labels.len() as f64
        })
    };
    (cells.map(|cell| cell.map_or(f64::NAN, &mut code)).collect(), labels)
}
