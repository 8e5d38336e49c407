//! Finds a table's header, and any row of units under it.

use super::column::Cell;
use super::forms;
use super::request::Request;
use crate::text::normalised;
use std::collections::HashSet;

/// The rows among which the header is looked for.
pub const HEAD: usize = 200;
/// The last of those rows, which lie under any titles and so show the table's width.
const USUAL_ROWS: usize = 10;
/// What laboratories write for a reading that is out of range. It is no unit.
const NO_READING: [&str; 10] = ["bql", "blq", "bdl", "lod", "loq", "lloq", "nd", "n.d.", "tntc", "missing"];

/// A header with its letter case and spacing taken away.
pub fn loosely(header: &str) -> String {
    normalised(header).split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// How many of the wanted names a row has.
pub fn matches(row: &[String], wanted: &[Request]) -> usize {
    let row: HashSet<String> = row.iter().map(|cell| loosely(cell)).collect();
    wanted.iter().filter(|request| row.contains(&loosely(&request.header))).count()
}

/// Cells up to the last that is not empty.
pub fn width(row: &[impl AsRef<str>]) -> usize {
    row.iter().rposition(|cell| !cell.as_ref().trim().is_empty()).map_or(0, |last| last + 1)
}

/// Which of the first rows is the header: the one with most wanted names, and among those the
/// widest. With no wanted name anywhere, the first that is as wide as the rows below.
pub fn find(head: &[Vec<String>], wanted: &[Request]) -> Option<usize> {
    let is_comment = |row: &[String]| row.first().is_some_and(|cell| cell.starts_with('#'));
    let scores = head
        .iter()
        .enumerate()
        .map(|(at, row)| (matches(row, wanted), !is_comment(row), width(row), std::cmp::Reverse(at)));
    let (found, _, _, std::cmp::Reverse(best)) = scores.max()?;
    let usual = head.iter().rev().take(USUAL_ROWS).map(|row| width(row)).max()?;
    if found > 0 {
        Some(best)
    } else {
        head.iter().position(|row| !is_comment(row) && width(row) > 0 && width(row) + 1 >= usual.max(2).min(usual + 1))
    }
}

/// Whether a cell is a number or a date, to one who reads its column in this way.
pub fn is_figure(cell: Cell, request: Option<&Request>) -> bool {
    match request {
        Some(Request { levels: Some(_), .. }) => false,
        Some(request) if request.wants_text() => super::numbers::is_number(cell),
        _ => forms::is_figure(cell),
    }
}

/// Whether text opens as a reading does, and not as the units `1/h` and `10^3/L` do.
fn is_misspelt_number(text: &str) -> bool {
    let is_power =
        |rest: &str| rest.trim_start().starts_with(|c: char| "^*eE⁻".contains(c) || c.is_numeric() && !c.is_ascii());
    let is_unit = text.starts_with("1/") || text.strip_prefix("10").is_some_and(is_power);
    text.starts_with(['<', '>', '≤', '≥'])
        || text.trim_start_matches(['-', '.']).starts_with(|c: char| c.is_ascii_digit()) && !is_unit
}

/// Whether the first of some rows gives the units of the rest: it holds words alone, and one of them stands over numbers.
pub fn has_units(rows: &[Vec<String>], requests: &[Option<Request>]) -> bool {
    let Some((first, rest)) = rows.split_first() else { return false };
    let (mut is_over_numbers, mut is_read) = ([false; 2], false);
    for (at, cell) in first.iter().map(|text| Cell::of_text(text)).enumerate().filter(|(_, cell)| !cell.is_missing()) {
        let request = requests.get(at).and_then(Option::as_ref);
        let is_listed = |cell: &Cell| request.is_some_and(|request| request.lists(cell.text));
        let below = || rest.iter().filter_map(|row| row.get(at)).map(|text| Cell::of_text(text));
        let is_value = forms::is_figure(cell)
            || forms::is_marked_number(cell.text)
            || is_misspelt_number(cell.text)
            || cell.truth().is_some()
            || cell.is_error()
            || NO_READING.contains(&cell.text.to_lowercase().as_str());
        if is_value || is_listed(&cell) || below().any(|own| own.text == cell.text) {
            return false;
        }
        let present = || below().filter(|own| !own.is_missing() && !is_listed(own));
        is_over_numbers[usize::from(request.is_some())] |=
            2 * present().filter(|own| is_figure(*own, request)).count() > present().count();
        is_read |= request.is_some();
    }
    // A word in a column that is not read never takes a label from one that is.
    is_over_numbers[1] || is_over_numbers[0] && !is_read
}
