//! The cells of one column, before it is known what they hold.

use crate::text::excerpt;

/// How a file holds a cell.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Storage {
    #[default]
    Text,
    /// A number, or a time as a share of a day. The cell's text is then as Rust writes a float.
    Number,
    Time,
    /// A formula's result, in a workbook that was never calculated. If a column has only zeros, they are stand-ins.
    Unchecked,
    /// A formula with no result.
    Unworked,
}

#[derive(Clone, Copy, Default)]
pub struct Cell<'a> {
    pub text: &'a str,
    pub storage: Storage,
}

impl<'a> Cell<'a> {
    pub fn of_text(text: &'a str) -> Cell<'a> {
        Cell { text: text.trim(), storage: Storage::Text }
    }

    /// The number, if the file holds it as one.
    pub fn stored(self) -> Option<f64> {
        (self.storage != Storage::Text).then(|| self.text.parse().ok()).flatten()
    }

    pub fn is_missing(self) -> bool {
        self.storage != Storage::Unworked
            && (matches!(self.text, "" | "." | "NA" | "N/A" | "n/a" | "#N/A" | "<NA>" | "null" | "NULL" | "-nan")
                || self.text.eq_ignore_ascii_case("nan"))
    }

    /// Whether it is a spreadsheet's error, in any language, or the `####` of a column that was too narrow.
    pub fn is_error(self) -> bool {
        let is_code = |rest: &str| rest.ends_with(['!', '?']) && !rest.contains(|c: char| c.is_lowercase() || c == ' ');
        let is_fill = |rest: &str| rest.len() > 1 && rest.bytes().all(|byte| byte == b'#');
        self.text.strip_prefix('#').is_some_and(|rest| is_code(rest) || is_fill(rest) || rest == "GETTING_DATA")
            || self.text.strip_prefix("Err:").is_some_and(|code| code.parse::<u16>().is_ok())
    }

    pub fn truth(self) -> Option<f64> {
        ["false", "true"].iter().position(|word| self.text.eq_ignore_ascii_case(word)).map(|value| value as f64)
    }
}

#[derive(Default)]
pub struct Column {
    text: String,
    ends: Vec<u32>,
    storage: Vec<Storage>,
}

impl Column {
    pub fn push(&mut self, cell: Cell) {
        self.text.push_str(cell.text);
        self.ends.push(self.text.len() as u32);
        self.storage.push(cell.storage);
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn cell(&self, row: usize) -> Cell<'_> {
        let start = row.checked_sub(1).map_or(0, |above| self.ends[above]);
        Cell { text: &self.text[start as usize..self.ends[row] as usize], storage: self.storage[row] }
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        (0..self.len()).map(|row| self.cell(row))
    }
}

impl<'a> FromIterator<Cell<'a>> for Column {
    fn from_iter<I: IntoIterator<Item = Cell<'a>>>(cells: I) -> Column {
        let mut column = Column::default();
        cells.into_iter().for_each(|cell| column.push(cell));
        column
    }
}

/// A column whose missing cells are known.
pub struct Cells<'a> {
    pub column: &'a Column,
    pub is_gap: Vec<bool>,
}

/// A cell that cannot be read.
pub struct Fault {
    pub row: usize,
    pub cause: String,
}

impl<'a> Cells<'a> {
    /// The cells that are not missing, with their rows.
    pub fn present(&self) -> impl Iterator<Item = (usize, Cell<'a>)> {
        self.column.cells().enumerate().filter(|(row, _)| !self.is_gap[*row])
    }

    pub fn find(&self, test: impl Fn(Cell) -> bool) -> Option<usize> {
        self.present().find(|(_, cell)| test(*cell)).map(|(row, _)| row)
    }

    /// The value of every cell, with NaN for a missing one; or the first row that has none.
    pub fn parsed(&self, mut parse: impl FnMut(Cell<'a>) -> Option<f64>) -> Result<Vec<f64>, usize> {
        let value =
            |(row, cell): (usize, Cell<'a>)| if self.is_gap[row] { Ok(f64::NAN) } else { parse(cell).ok_or(row) };
        self.column.cells().enumerate().map(value).collect()
    }

    pub fn fault(&self, row: usize, cause: &str) -> Fault {
        Fault { row, cause: format!("`{}` {cause}", excerpt(self.column.cell(row).text)) }
    }
}
