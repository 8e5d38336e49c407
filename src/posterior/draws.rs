//! A table of draws.

use crate::error::PASS_THE_LIMIT;
use crate::parallel;
use crate::text::{excerpt, grouped};
use crate::{Error, Result, limits};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::io::{self, Write};

/// Numbers in one piece of parallel writing, and the pieces that are held at once. More would not stay in cache.
const PIECE: usize = 1 << 12;
const PIECES_PER_THREAD: usize = 4;

/// Named columns with a row for each draw. Elements are named as in Stan: `b.1`, `m.1.2`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Draws {
    columns: Vec<String>,
    rows: usize,
    /// Row by row.
    #[serde(with = "crate::floats")]
    values: Vec<f64>,
}

#[derive(Deserialize)]
struct Unchecked {
    columns: Vec<String>,
    rows: usize,
    #[serde(with = "crate::floats")]
    values: Vec<f64>,
}

impl TryFrom<Unchecked> for Draws {
    type Error = &'static str;
    fn try_from(Unchecked { columns, rows, values }: Unchecked) -> std::result::Result<Draws, &'static str> {
        let whole = !columns.is_empty() && rows.checked_mul(columns.len()) == Some(values.len());
        whole.then_some(Draws { columns, rows, values }).ok_or("the draws do not fill their table")
    }
}

impl Draws {
    pub(crate) fn new(columns: Vec<String>, rows: usize, values: Vec<f64>) -> Draws {
        debug_assert_eq!(rows * columns.len(), values.len());
        Draws { columns, rows, values }
    }

    /// Refuses a table that would not fit in memory, of which several copies are made.
    pub(crate) fn check_size(rows: usize, columns: usize) -> Result<()> {
        if rows.saturating_mul(columns) <= limits::TABLE {
            return Ok(());
        }
        let (rows, columns, limit) = (grouped(rows), grouped(columns), grouped(limits::TABLE));
        Err(Error::Setting(format!(
            "{rows} draws of {columns} columns {PASS_THE_LIMIT} of {limit} numbers; ask for fewer draws, or report less"
        )))
    }

    /// The columns' names.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// How many draws there are.
    pub fn len(&self) -> usize {
        self.rows
    }

    /// Whether there are no draws.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// Each draw, with a value for each column.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        (0..self.rows).map(|row| &self.values[row * self.columns.len()..][..self.columns.len()])
    }

    /// One column of every draw.
    pub fn column(&self, name: &str) -> Option<Vec<f64>> {
        self.columns.iter().position(|column| column == name).map(|at| self.column_at(at))
    }

    pub(crate) fn as_slice(&self) -> &[f64] {
        &self.values
    }

    pub(crate) fn column_at(&self, at: usize) -> Vec<f64> {
        self.rows().map(|row| row[at]).collect()
    }

    /// Some columns, row by row.
    pub(crate) fn rows_of(&self, names: &[String]) -> Result<Vec<f64>> {
        let places: HashMap<&String, usize> =
            self.columns.iter().enumerate().rev().map(|(at, name)| (name, at)).collect();
        let position = |name: &String| {
            places
                .get(name)
                .copied()
                .ok_or_else(|| Error::Data(format!("the draws have no `{}`; fit again", excerpt(name))))
        };
        let positions: Vec<usize> = names.iter().map(position).collect::<Result<_>>()?;
        Ok(self.rows().flat_map(|row| positions.iter().map(|&at| row[at])).collect())
    }

    pub(crate) fn row(&self, at: usize) -> Draws {
        Draws::new(self.columns.clone(), 1, self.values[at * self.columns.len()..][..self.columns.len()].to_vec())
    }

    /// The columns at some places.
    pub(crate) fn select(&self, places: &[usize]) -> Draws {
        let values = self.rows().flat_map(|row| places.iter().map(|&at| row[at])).collect();
        Draws::new(places.iter().map(|&at| self.columns[at].clone()).collect(), self.rows, values)
    }

    pub(crate) fn head(&self, rows: usize) -> Draws {
        self.repeated(rows.min(self.rows))
    }

    /// The draws over and over, until there are enough.
    pub(crate) fn repeated(&self, rows: usize) -> Draws {
        Draws::new(
            self.columns.clone(),
            rows,
            self.values.iter().copied().cycle().take(rows * self.columns.len()).collect(),
        )
    }

    /// The table with one more column in front.
    pub(crate) fn preceded_by(mut self, name: &str, column: &[f64]) -> Draws {
        let width = self.columns.len();
        self.values.resize(self.rows * (width + 1), 0.0);
        for (row, first) in column.iter().enumerate().rev() {
            self.values.copy_within(row * width..(row + 1) * width, row * (width + 1) + 1);
            self.values[row * (width + 1)] = *first;
        }
        self.columns.insert(0, name.to_owned());
        self
    }

    /// Writes the table as CSV, with numbers that read back exactly.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn write_csv(&self, mut writer: impl Write) -> io::Result<()> {
        // Names come from the language, so none needs quotes or could be a spreadsheet's formula.
        writeln!(writer, "{}", self.columns.join(","))?;
        let width = self.columns.len().max(1);
        let text = |_, rows: &[f64]| {
            let (mut text, mut digits) = (Vec::with_capacity(21 * rows.len()), zmij::Buffer::new());
            for (at, &value) in rows.iter().enumerate() {
                let number = digits.format(value);
                text.extend_from_slice(number.strip_suffix(".0").unwrap_or(number).as_bytes());
                text.push(if (at + 1) % width == 0 { b'\n' } else { b',' });
            }
            text
        };
        let piece = PIECE.next_multiple_of(width);
        for pieces in self.values.chunks(PIECES_PER_THREAD * rayon::current_num_threads() * piece) {
            parallel::map_chunks(pieces, piece, &text).iter().try_for_each(|text| writer.write_all(text))?;
        }
        Ok(())
    }
}
