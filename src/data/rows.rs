//! Gathers a table's rows, and leaves out those that are not data.

use super::column::{Cell, Column, Storage};
use super::header::{self, loosely};
use super::numbers::{self, Habit, Marks, Possible};
use super::request::Request;
use super::table::Table;
use crate::limits;
use crate::text::{counted, excerpt, grouped, listed};
use crate::warning::{Kind, Warning};
use std::collections::HashMap;

/// The first rows, which show whether the very first holds units.
const SAMPLE: usize = 30;
/// The labels of a row that sums up the others, and the first cells among which one is looked for.
const TOTALS: [&str; 6] = ["total", "totals", "sum", "mean", "average", "grand total"];
const LABEL_CELLS: usize = 3;

/// Some rows of one kind: how many, and the line of the first.
#[derive(Clone, Copy, Default)]
struct Tally {
    count: usize,
    first: u32,
}

impl Tally {
    fn add(&mut self, line: u32) {
        *self = Tally { count: self.count + 1, first: if self.count == 0 { line } else { self.first.min(line) } };
    }

    /// "2 rows (the first on line 4)"
    fn text(self) -> String {
        format!(
            "{} ({}on line {})",
            counted(self.count, "row"),
            if self.count > 1 { "the first " } else { "" },
            self.first
        )
    }
}

pub struct Rows {
    table: Table,
    requests: Vec<Option<Request>>,
    habit: Habit,
    /// The first column that has a name.
    lead: usize,
    sample: Vec<Vec<String>>,
    /// The position of the sample's first row.
    sampled_from: usize,
    /// For each column: its decimal marks, and if it has no name, its filled cells and those that are numbers.
    possible: Vec<Possible>,
    unnamed: Vec<[usize; 2]>,
    /// Rows that start with `#`: those that are remarks, and the positions of those that may be data.
    remarks: Tally,
    hashed: Vec<usize>,
    /// Rows flagged `C`, unless their column holds other letters too.
    flagged: Option<Tally>,
    /// Rows with the label of a total. If there are several, it is a label like any other.
    totals: usize,
}

/// Whether a header is empty, or one that pandas or R made up.
fn is_unnamed(header: &str) -> bool {
    let number = header.strip_prefix("Unnamed: ").or(header.strip_prefix("..."));
    header.is_empty() || number.is_some_and(|number| number.parse::<u32>().is_ok())
}

impl Rows {
    /// `sheet` is the name of a workbook's sheet, where a row need not have a cell for each header.
    pub fn new(headers: &[Cell], wanted: &[Request], habit: Habit, sheet: Option<&str>) -> Rows {
        let headers: Vec<String> = headers.iter().map(|header| header.text.to_owned()).collect();
        let by_name: HashMap<String, &Request> = wanted.iter().map(|own| (loosely(&own.header), own)).collect();
        let requests: Vec<Option<Request>> =
            headers.iter().map(|header| by_name.get(&loosely(header)).map(|&own| own.clone())).collect();
        let keeps_all = requests.iter().flatten().any(|request| request.is_looked_up);
        let columns = requests.iter().map(|request| (keeps_all || request.is_some()).then(Column::default)).collect();
        let lead = headers.iter().position(|header| !header.is_empty()).unwrap_or(0);
        Rows {
            flagged: headers.get(lead).filter(|header| header.eq_ignore_ascii_case("C")).map(|_| Tally::default()),
            possible: vec![Possible::BOTH; headers.len()],
            unnamed: vec![[0; 2]; headers.len() + 1],
            table: Table { headers, columns, sheet: sheet.map(str::to_owned), ..Table::default() },
            requests,
            habit,
            lead,
            sample: Vec::new(),
            sampled_from: 0,
            remarks: Tally::default(),
            hashed: Vec::new(),
            totals: 0,
        }
    }

    pub fn skip_remark(&mut self, line: u32) {
        self.remarks.add(line);
    }

    /// Adds a row. If it `is_data`, as when its first cell is in quotes, a `#` there is part of that cell.
    pub fn push(&mut self, row: &[Cell], line: u32, is_data: bool) -> Result<(), String> {
        let cell = |at: usize| row.get(at).copied().unwrap_or_default();
        let is_read = |at: usize| self.requests.get(at).is_some_and(Option::is_some);
        let is_filled = |&at: &usize| !cell(at).text.is_empty() || cell(at).storage == Storage::Unworked && is_read(at);
        let (headers, is_text) = (&self.table.headers, self.table.sheet.is_none());
        let (named, width) = (header::width(headers), (0..row.len()).rfind(is_filled).map_or(0, |last| last + 1));
        let fits = !is_text || row.len() >= named && width <= headers.len();
        let first = (0..=self.lead).find(is_filled).map(cell).filter(|first| !first.is_missing() && !first.is_error());
        let after_hash = first.and_then(|first| first.text.strip_prefix('#')).filter(|_| !is_data);
        if after_hash.is_some_and(|rest| !fits || rest.is_empty() || rest.starts_with(char::is_whitespace)) {
            self.skip_remark(line);
            return Ok(());
        }
        if !fits {
            let help = match row.len() < named {
                true => "start a note with `#`, and write NA for a missing value",
                false => "put quotes around a cell that holds the separator",
            };
            return Err(format!("line {line} has {}, but the header has {named}; {help}", counted(row.len(), "cell")));
        }
        if width == 0 && !is_text {
            return Ok(());
        }
        if self.table.lines.len() == limits::ELEMENTS {
            return Err(format!("it is over the limit of {} rows", grouped(limits::ELEMENTS)));
        }
        for (at, column) in self.table.columns.iter_mut().enumerate() {
            column.iter_mut().for_each(|column| column.push(cell(at)));
        }
        if after_hash.is_some() {
            self.hashed.push(self.table.lines.len())
        } else {
            self.survey(row, line)
        }
        self.table.lines.push(line);
        Ok(())
    }

    /// Notes what a row that does not start with `#` shows of the table.
    fn survey(&mut self, row: &[Cell], line: u32) {
        if self.sample.is_empty() {
            self.sampled_from = self.table.lines.len();
        } else {
            self.possible.iter_mut().zip(row).for_each(|(possible, cell)| possible.observe(*cell));
        }
        if self.sample.len() < SAMPLE {
            self.sample.push(row.iter().take(self.requests.len()).map(|cell| cell.text.to_owned()).collect());
        }
        for (at, (counts, cell)) in self.unnamed.iter_mut().zip(row).enumerate() {
            if self.table.headers.get(at).is_none_or(|header| is_unnamed(header)) && !cell.is_missing() {
                *counts = [counts[0] + 1, counts[1] + usize::from(numbers::is_number(*cell))];
            }
        }
        if let (Some(flagged), Some(&cell)) = (&mut self.flagged, row.get(self.lead)) {
            if cell.text.eq_ignore_ascii_case("C") {
                flagged.add(line);
            } else if !cell.is_missing() && !numbers::is_number(cell) {
                self.flagged = None;
            }
        }
        let is_total = |(cell, request): &(&Cell, &Option<Request>)| {
            let is_level = || request.iter().flat_map(|own| own.levels.iter().flatten()).any(|own| own == cell.text);
            TOTALS.iter().any(|word| cell.text.trim_end_matches(':').eq_ignore_ascii_case(word)) && !is_level()
        };
        let requests = self.requests.iter().chain(std::iter::repeat(&None));
        let label = row.iter().zip(requests).take(LABEL_CELLS).find(is_total);
        self.table.total = label.map(|(label, _)| (line, label.text.to_owned()));
        self.totals += usize::from(self.table.total.is_some());
    }

    /// Whether a `#` with no space after it is part of a label: the first column is read and holds text, or no other row is left.
    fn has_hashed_labels(&self) -> bool {
        let request = self.requests.get(self.lead).and_then(Option::as_ref);
        let cells = self.sample.iter().filter_map(|row| row.get(self.lead)).map(|text| Cell::of_text(text));
        let present = cells.filter(|cell| !cell.is_missing());
        let figures = present.clone().filter(|cell| header::is_figure(*cell, request)).count();
        self.sample.is_empty() || request.is_some() && (figures == 0 || 2 * figures < present.count())
    }

    pub fn finish(mut self) -> Table {
        let mut skipped = if self.has_hashed_labels() { Vec::new() } else { std::mem::take(&mut self.hashed) };
        skipped.iter().for_each(|&row| self.remarks.add(self.table.lines[row]));
        let mut notes = Vec::new();
        if skipped.len() >= self.sampled_from && header::has_units(&self.sample, &self.requests) {
            let units = listed(self.sample[0].iter().filter(|unit| !unit.is_empty()));
            notes.push(format!("line {} skipped as a row of units: {units}", self.table.lines[self.sampled_from]));
            skipped.insert(self.sampled_from, self.sampled_from);
        } else {
            let first = self.sample.iter().take(1).flatten().map(|text| Cell::of_text(text));
            // A workbook's first row may hold stored numbers, whose points say nothing of its text.
            let is_text = self.table.sheet.is_none();
            self.possible.iter_mut().zip(first).filter(|_| is_text).for_each(|(possible, cell)| possible.observe(cell));
        }
        notes
            .extend((self.remarks.count > 0).then(|| format!("{} skipped for starting with `#`", self.remarks.text())));
        self.table.leave_out(&skipped);
        let warnings = (0..self.requests.len()).map(|at| self.replicates(at)).collect();
        let flags = self.flagged.filter(|flagged| flagged.count > 0).map(|flagged| {
            Kind::FlaggedRows.says(format!(
                "it flags {} with `C`, as NONMEM does to leave a row out, but vips reads every row. To leave one out, start it with `#`",
                flagged.text()
            ))
        });
        let total = self.table.total.take().filter(|_| self.totals == 1);
        Table { marks: Marks::new(self.habit, &self.possible), notes, warnings, flags, total, ..self.table }
    }

    /// The warning for a column with a filled, unnamed one to its right. A few remarks there do not count.
    fn replicates(&self, at: usize) -> Option<Warning> {
        let [filled, numbers] = self.unnamed[at + 1];
        (numbers > 0 || 2 * filled > self.table.lines.len()).then(|| {
            Kind::UnnamedColumns.says(format!(
                "the column `{}` has unnamed, filled columns to its right, which are not read. If they are replicates, give each a header, or put them in rows of their own",
                excerpt(&self.table.headers[at])
            ))
        })
    }
}
