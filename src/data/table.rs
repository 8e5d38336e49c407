//! Rows of text cells to a table: finds the header, and keeps the wanted columns.

use super::column::{Column, Reading};
use super::numbers::{Evidence, Habit};
use super::{Variable, cells};
use crate::limits;
use crate::text::{counted, excerpt, grouped, listed};

/// The rows among which the header is looked for.
pub const HEAD: usize = 200;

pub struct Table {
    headers: Vec<String>,
    /// The cells under each wanted header.
    columns: Vec<Option<Column>>,
    /// The line in the file of each row.
    lines: Vec<u32>,
    /// Whether each row opens with a name that has no header, as R writes them.
    row_names: bool,
    evidence: Evidence,
    habit: Habit,
    /// The line of a row labelled as a total, if it is the latest row.
    total: Option<(u32, String)>,
    totals: usize,
}

/// A header with its letter case and spacing taken away.
fn loosely(header: &str) -> String {
    header.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// How many of the wanted names a row has.
pub fn matches(row: &[String], wanted: &[&str]) -> usize {
    let row: std::collections::HashSet<String> = row.iter().map(|cell| loosely(cell)).collect();
    wanted.iter().filter(|name| row.contains(&loosely(name))).count()
}

/// Cells up to the last that is not empty.
pub fn width(row: &[impl AsRef<str>]) -> usize {
    row.iter().rposition(|cell| !cell.as_ref().trim().is_empty()).map_or(0, |last| last + 1)
}

/// Which of the first rows is the header: the one with most wanted names, and among those the
/// widest. With no wanted name anywhere, the first that is as wide as the rows below.
pub fn find_header(head: &[Vec<String>], wanted: &[&str]) -> Option<usize> {
    let is_comment = |row: &[String]| row.first().is_some_and(|cell| cell.starts_with('#'));
    let scores = head
        .iter()
        .enumerate()
        .map(|(at, row)| (matches(row, wanted), !is_comment(row), width(row), std::cmp::Reverse(at)));
    let (found, _, _, std::cmp::Reverse(best)) = scores.max()?;
    let usual = head.iter().rev().take(10).map(|row| width(row)).max()?;
    if found > 0 {
        Some(best)
    } else {
        head.iter().position(|row| !is_comment(row) && width(row) > 0 && width(row) + 1 >= usual.max(2).min(usual + 1))
    }
}

impl Table {
    pub fn new(headers: &[String], wanted: &[&str], row_names: bool, habit: Habit) -> Table {
        let headers: Vec<String> = headers.iter().map(|header| header.trim().to_owned()).collect();
        let wanted: std::collections::HashSet<String> = wanted.iter().map(|name| loosely(name)).collect();
        let columns = headers.iter().map(|header| wanted.contains(&loosely(header)).then(Column::default)).collect();
        Table {
            headers,
            columns,
            lines: Vec::new(),
            row_names,
            evidence: Evidence::default(),
            habit,
            total: None,
            totals: 0,
        }
    }

    /// Adds a row. `exact` demands a cell for each header, as a text table must have.
    pub fn push(&mut self, row: &[impl AsRef<str>], line: u32, exact: bool) -> Result<(), String> {
        let row = &row[usize::from(self.row_names).min(row.len())..];
        let named = width(&self.headers);
        if exact && (row.len() < named || width(row) > self.headers.len()) {
            let help = if row.len() < named {
                "start a note with `#`, and write NA for a missing value"
            } else {
                "put quotes around a cell that holds the separator"
            };
            return Err(format!("line {line} has {}, but the header has {named}; {help}", counted(row.len(), "cell")));
        }
        if self.lines.len() == limits::ELEMENTS {
            return Err(format!("it is over the limit of {} rows", grouped(limits::ELEMENTS)));
        }
        let cell = |at: usize| row.get(at).map_or("", |cell| cell.as_ref().trim());
        for (at, column) in self.columns.iter_mut().enumerate() {
            column.iter_mut().for_each(|column| column.push(cell(at)));
        }
        if self.lines.len() < 1000 {
            (0..row.len()).for_each(|at| self.evidence.observe(cell(at)));
        }
        let is_total = |cell: &&str| {
            ["total", "totals", "sum", "mean", "average", "grand total"]
                .iter()
                .any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
        };
        self.total = (0..row.len().min(3)).map(cell).find(is_total).map(|label| (line, label.to_owned()));
        self.totals += usize::from(self.total.is_some());
        self.lines.push(line);
        Ok(())
    }

    pub fn headers(&self) -> impl Iterator<Item = &str> {
        self.headers.iter().map(String::as_str).filter(|header| !header.is_empty())
    }

    pub fn variable(&self, name: &str) -> Result<Option<Variable>, String> {
        let matching = |same: &dyn Fn(&str) -> bool| {
            (0..self.headers.len()).filter(|&at| same(&self.headers[at])).collect::<Vec<usize>>()
        };
        let (exact, loose) = (matching(&|header| header == name.trim()), loosely(name));
        let at = match if exact.is_empty() { matching(&|header| loosely(header) == loose) } else { exact }[..] {
            [] => return Ok(None),
            [at] => at,
            ref several => {
                return Err(format!(
                    "`{}` could be any of the columns {}; rename one",
                    excerpt(name),
                    listed(several.iter().map(|&at| &self.headers[at]))
                ));
            }
        };
        if let Some((line, label)) = self.total.as_ref().filter(|_| self.totals == 1) {
            return Err(format!(
                "line {line} is labelled `{label}`, so it seems to sum up the rows above; remove it, or start it with `#`"
            ));
        }
        let Some(column) = &self.columns[at] else { return Ok(None) };
        let header = &self.headers[at];
        let Reading { values, note, is_coded } = cells::read(column, self.evidence, self.habit).map_err(|fault| {
            format!(
                "line {}, row {} of the column `{}`: {}",
                self.lines[fault.row],
                fault.row + 1,
                excerpt(header),
                fault.cause
            )
        })?;
        Ok(Some(Variable { note, is_coded, ..Variable::new(header, vec![values.len()], values) }))
    }
}
