//! A table's wanted columns, and what was noticed in reading it.

use super::cells;
use super::column::Column;
use super::header::loosely;
use super::numbers::Marks;
use super::request::Request;
use super::variable::Variable;
use crate::text::{excerpt, listed};
use crate::warning::Warning;

#[derive(Default)]
pub struct Table {
    pub headers: Vec<String>,
    /// The cells under each wanted header.
    pub columns: Vec<Option<Column>>,
    /// The line in the file of each row.
    pub lines: Vec<u32>,
    pub sheet: Option<String>,
    pub marks: Marks,
    /// The line and label of a last row that seems to be a total.
    pub total: Option<(u32, String)>,
    pub notes: Vec<String>,
    /// For one who reads each column, and for one who reads any.
    pub warnings: Vec<Option<Warning>>,
    pub flags: Option<Warning>,
}

/// A spreadsheet's name for a column: A to Z, then AA.
fn letters(at: usize) -> String {
    let last = char::from(b'A' + (at % 26) as u8);
    if at < 26 { last.to_string() } else { format!("{}{last}", letters(at / 26 - 1)) }
}

impl Table {
    /// Drops some rows, whose positions rise.
    pub fn leave_out(&mut self, rows: &[usize]) {
        if rows.is_empty() {
            return;
        }
        let kept: Vec<usize> = (0..self.lines.len()).filter(|row| rows.binary_search(row).is_err()).collect();
        self.lines = kept.iter().map(|&row| self.lines[row]).collect();
        for column in self.columns.iter_mut().flatten() {
            *column = kept.iter().map(|&row| column.cell(row)).collect();
        }
    }

    pub fn variable(&self, request: &Request) -> Result<Option<Variable>, String> {
        let matching = |same: &dyn Fn(&str) -> bool| {
            (0..self.headers.len()).filter(|&at| same(&self.headers[at])).collect::<Vec<usize>>()
        };
        let name = request.header.trim();
        let (exact, loose) = (matching(&|header| header == name), loosely(name));
        let at = match if exact.is_empty() { matching(&|header| loosely(header) == loose) } else { exact }[..] {
            [] => return Ok(None),
            [at] => at,
            ref several => {
                let headers = listed(several.iter().map(|&at| &self.headers[at]));
                return Err(format!("`{}` could be any of the columns {headers}; rename one", excerpt(name)));
            }
        };
        if let Some((line, label)) = &self.total {
            return Err(format!(
                "line {line} is labelled `{label}`, so it seems to sum up the rows above; remove it, or start it with `#`"
            ));
        }
        let (Some(column), header) = (&self.columns[at], &self.headers[at]) else { return Ok(None) };
        let variable = cells::read(column, request, self.marks).map_err(|fault| {
            let place = match (&self.sheet, self.lines[fault.row]) {
                (Some(sheet), line) => format!("cell {}{line} of the sheet `{}`", letters(at), excerpt(sheet)),
                (None, line) => format!("line {line}"),
            };
            format!("{place}, row {} of the column `{}`: {}", fault.row + 1, excerpt(header), fault.cause)
        })?;
        let warnings = self.warnings[at].iter().chain(&self.flags).cloned().collect();
        Ok(Some(Variable { column: header.clone(), file_notes: self.notes.clone(), warnings, ..variable }))
    }
}
