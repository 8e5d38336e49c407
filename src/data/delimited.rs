//! Text tables, whose cells are parted by commas, semicolons, tabs, bars or spaces.

use super::column::Cell;
use super::header::{self, HEAD};
use super::numbers::Habit;
use super::request::Request;
use super::rows::Rows;
use super::table::Table;
use crate::limits;
use crate::text::grouped;

#[derive(Clone, Copy, PartialEq)]
enum Separator {
    Byte(u8),
    Spaces,
}

/// Where a table has one column, a byte that text never holds stands for its separator.
const NONE: Separator = Separator::Byte(1);
const CANDIDATES: [Separator; 6] = [
    NONE,
    Separator::Byte(b','),
    Separator::Byte(b';'),
    Separator::Byte(b'\t'),
    Separator::Byte(b'|'),
    Separator::Spaces,
];

/// The lines, blank ones included, and the cells that are read in looking for the header. They bound its time and memory.
const HEAD_LINES: usize = 100 * HEAD;
const HEAD_CELLS: usize = 4 * limits::COLUMNS;
/// The rows under a header that must be as wide as it is, for its separator to count as borne out.
const AGREEING_ROWS: usize = 5;

/// Splits at runs of spaces, keeping quoted text whole.
fn words(line: &str) -> Vec<&str> {
    let (mut words, mut rest) = (Vec::new(), line.trim_matches([' ', '\t']));
    while !rest.is_empty() {
        let quoted = rest.strip_prefix('"').and_then(|inner| inner.split_once('"'));
        let (word, after) = quoted.or_else(|| rest.split_once([' ', '\t'])).unwrap_or((rest, ""));
        words.push(word);
        rest = after.trim_start_matches([' ', '\t']);
    }
    words
}

/// Calls `each` with the cells of every row that is not blank, and the byte where the row begins.
fn rows(
    text: &str,
    separator: Separator,
    mut each: impl FnMut(&[&str], usize) -> Result<bool, String>,
) -> Result<(), String> {
    let Separator::Byte(byte) = separator else {
        for line in text.lines().filter(|line| !line.trim().is_empty()) {
            if !each(&words(line), line.as_ptr() as usize - text.as_ptr() as usize)? {
                break;
            }
        }
        return Ok(());
    };
    // Building a reader takes as long as reading a hundred rows, and `head` would do so for each line.
    if !text.contains('"') && !text.trim_end_matches('\n').contains('\n') {
        let cells: Vec<&str> = text.trim_end_matches('\n').split(char::from(byte)).collect();
        return if header::width(&cells) > 0 { each(&cells, 0).map(drop) } else { Ok(()) };
    }
    let mut reader =
        csv::ReaderBuilder::new().delimiter(byte).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut record, mut start) = (csv::StringRecord::new(), 0);
    while reader.read_record(&mut record).map_err(|error| error.to_string())? {
        let (end, unquoted) = (reader.position().byte() as usize, |cell| unquote(cell, byte));
        start = end - text[start..end].trim_start_matches('\n').len();
        let raw = &text[start..end];
        if raw.trim_end().contains('\n') && has_stray_quote(raw, char::from(byte)) {
            let line = 1 + text[..start].matches('\n').count();
            return Err(format!("a quote opened on line {line} is never closed at the end of its cell"));
        }
        let cells: smallvec::SmallVec<[&str; 16]> = record.iter().map(unquoted).collect();
        // In a table of one column, `""` is a missing value and not a blank line.
        if (header::width(&cells) > 0 || raw.trim() == "\"\"") && !each(&cells, start)? {
            break;
        }
        start = end;
    }
    Ok(())
}

/// Whether a quote in a row takes in further lines, and then does not end with its cell.
fn has_stray_quote(mut row: &str, separator: char) -> bool {
    loop {
        let mut has_lines = false;
        // A doubled quote closes the text and opens it again.
        while let Some(inner) = row.strip_prefix('"') {
            let Some((quoted, after)) = inner.split_once('"') else { return true };
            (row, has_lines) = (after, has_lines || quoted.contains('\n'));
        }
        let (tail, rest) = row.split_once(separator).unwrap_or((row, ""));
        if has_lines && !tail.trim().is_empty() {
            return true;
        }
        if rest.is_empty() {
            return false;
        }
        row = rest;
    }
}

/// Removes quotes that the reader left because a space came before them.
fn unquote(cell: &str, separator: u8) -> &str {
    let inner = cell.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.filter(|inner| cell.starts_with(' ') && !inner.as_bytes().contains(&separator)).unwrap_or(cell)
}

/// The first lines, each split on its own so that a stray quote in a title does no harm.
fn head(text: &str, separator: Separator) -> (Vec<Vec<String>>, Vec<usize>) {
    let (mut cells, mut starts, mut start) = (Vec::new(), Vec::new(), 0);
    for line in text.split_inclusive('\n').take(HEAD_LINES) {
        let mut keep = |row: &[&str], _| {
            cells.push(row.iter().map(|&cell| cell.to_owned()).collect());
            starts.push(start);
            Ok(false)
        };
        // Reading one line from memory cannot fail.
        let _ = rows(uncommented(line), separator, &mut keep);
        if line.starts_with('#') && starts.last() == Some(&start) {
            cells.last_mut().into_iter().for_each(|row: &mut Vec<String>| row.insert(0, "#".to_owned()));
        }
        start += line.len();
        if cells.len() >= HEAD || cells.iter().map(Vec::len).sum::<usize>() > HEAD_CELLS {
            break;
        }
    }
    (cells, starts)
}

/// NumPy writes its header as a comment.
fn uncommented(line: &str) -> &str {
    line.strip_prefix('#').map_or(line, |rest| rest.trim_start_matches(' '))
}

/// One way to read a file.
struct Reading {
    separator: Separator,
    /// Wanted names in the header, whether it is no comment, and whether the rows below agree with it.
    score: (usize, bool, bool),
    header_start: usize,
    /// Whether each row starts with a name that has no header, as R writes a table.
    row_names: bool,
}

fn reading(text: &str, separator: Separator, wanted: &[Request]) -> Option<Reading> {
    let (head, starts) = head(text, separator);
    let at = header::find(&head, wanted)?;
    let is_comment = |row: &&Vec<String>| row.first().is_some_and(|cell| cell == "#");
    let (header, below) =
        (&head[at], || head[at + 1..].iter().zip(&starts[at + 1..]).filter(|(row, _)| !is_comment(row)));
    let width = header.len() - usize::from(is_comment(&header));
    // A first cell that could be a number might be half of one with a decimal comma.
    let is_name = |row: &[String], start: usize| {
        text[start..].starts_with('"') || separator != Separator::Byte(b',') || row[0].trim().parse::<f64>().is_err()
    };
    let names: std::collections::HashSet<&str> = below().map(|(row, _)| row[0].as_str()).collect();
    let row_names = !names.is_empty()
        && names.len() == below().count()
        && below().any(|(row, _)| header::width(row) == width + 1)
        && below().all(|(row, &start)| row.len() == width + 1 && is_name(row, start))
        && (width > 1 || below().all(|(_, &start)| text[start..].starts_with('"')));
    let agrees = width + usize::from(row_names) > 1
        && below().take(AGREEING_ROWS).all(|(row, _)| row.len() >= header::width(header).min(width));
    Some(Reading {
        separator,
        score: (header::matches(header, wanted), !is_comment(&header), agrees),
        header_start: starts[at],
        row_names,
    })
}

/// Refuses a line with more of any one separator than a table may have columns.
fn check_widths(text: &str) -> Result<(), String> {
    let parts = |line: &str, separator: &Separator| match separator {
        Separator::Byte(byte) => line.split(char::from(*byte)).nth(limits::COLUMNS).is_some(),
        Separator::Spaces => line.split_ascii_whitespace().nth(limits::COLUMNS).is_some(),
    };
    match text.lines().position(|line| line.len() > limits::COLUMNS && CANDIDATES.iter().any(|own| parts(line, own))) {
        Some(at) => Err(format!("line {} is over the limit of {} cells", at + 1, grouped(limits::COLUMNS))),
        None => Ok(()),
    }
}

pub fn read(text: &str, wanted: &[Request]) -> Result<Table, String> {
    check_widths(text)?;
    // Excel's own way to name the separator.
    let named = text
        .strip_prefix("sep=")
        .filter(|rest| rest.as_bytes().get(1) == Some(&b'\n'))
        .map(|rest| [Separator::Byte(rest.as_bytes()[0])]);
    let candidates = named.as_ref().map_or(&CANDIDATES[..], |named| &named[..]);
    let readings = candidates.iter().rev().filter_map(|&separator| reading(text, separator, wanted));
    let best = readings.max_by_key(|reading| reading.score).ok_or("it has no header row")?;
    let habit = match best.separator {
        Separator::Byte(b',') => Habit::Point,
        Separator::Byte(b';') => Habit::Comma,
        _ => Habit::Unknown,
    };

    let body = uncommented(&text[best.header_start..]);
    let (mut line, mut counted) = (1 + text[..best.header_start].matches('\n').count(), 0);
    let mut found: Option<Rows> = None;
    rows(body, best.separator, |cells, start| {
        line += body.as_bytes()[counted..start].iter().filter(|&&byte| byte == b'\n').count();
        counted = start;
        let (raw, names) = (body[start..].trim_start_matches(' '), usize::from(best.row_names && found.is_some()));
        let cells: smallvec::SmallVec<[Cell; 16]> = cells.iter().skip(names).map(|cell| Cell::of_text(cell)).collect();
        match &mut found {
            Some(table) if raw.starts_with("# ") || best.row_names && raw.starts_with('#') => {
                table.skip_remark(line as u32)
            }
            Some(table) => table.push(&cells, line as u32, !raw.starts_with(['#', ',', ';', '\t', '|']))?,
            None => found = Some(Rows::new(&cells, wanted, habit, None)),
        }
        Ok(true)
    })?;
    found.map(Rows::finish).ok_or_else(|| "it has no header row".to_owned())
}
