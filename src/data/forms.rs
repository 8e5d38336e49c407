//! Numbers that are written in other ways: Fortran's exponents, percentages and times of day.

use super::column::{Cell, Column, Storage};
use super::{dates, numbers};
use chrono::{NaiveTime, Timelike};

pub struct Form {
    /// The value of a cell under a decimal mark.
    pub value: fn(Cell, char) -> Option<f64>,
    pub note: &'static str,
}

pub const CLOCK_NOTE: &str = "times read as fractions of a day";
pub const FORMS: [Form; 3] = [
    Form { value: fortran, note: "`D` read as an exponent" },
    Form { value: percentage, note: "percentages read as fractions, so 12% is 0.12" },
    Form { value: clock, note: CLOCK_NOTE },
];

fn fortran(cell: Cell, decimal: char) -> Option<f64> {
    numbers::plain(cell, decimal).or_else(|| numbers::parse(&cell.text.replacen(['D', 'd'], "e", 1), decimal))
}

/// A bare number among percentages could be of either scale, unless it is 0.
fn percentage(cell: Cell, decimal: char) -> Option<f64> {
    match cell.text.strip_suffix(['%', '％']) {
        // Dividing by 100 would not always give the float that the fraction's own digits give.
        Some(number) => format!("{}e-2", numbers::parse(number.trim_end(), decimal)?).parse().ok(),
        None => numbers::plain(cell, decimal).filter(|value| *value == 0.0),
    }
}

fn clock(cell: Cell, _: char) -> Option<f64> {
    let share =
        |time: NaiveTime| (f64::from(time.num_seconds_from_midnight()) + f64::from(time.nanosecond()) / 1e9) / 86_400.0;
    match cell.text {
        _ if cell.storage == Storage::Time => cell.stored(),
        "24:00" | "24:00:00" => Some(1.0),
        // `1:2` is a ratio.
        text if text.split(':').nth(1)?.bytes().take_while(u8::is_ascii_digit).count() != 2 => None,
        text => dates::time_of_day(text).map(share),
    }
}

/// A column with its stored times as a spreadsheet shows them, if it has any. That is what it makes of a typed `1:10`.
pub fn with_times_as_text(column: &Column) -> Option<Column> {
    column.cells().find(|cell| cell.storage == Storage::Time)?;
    let mut spelled = Column::default();
    for cell in column.cells() {
        let Some(days) = cell.stored().filter(|_| cell.storage == Storage::Time) else {
            spelled.push(cell);
            continue;
        };
        let seconds = (days * 86_400.0).round() as u64;
        let text = format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        spelled.push(Cell::of_text(text.strip_suffix(":00").unwrap_or(&text)));
    }
    Some(spelled)
}

/// Whether a cell is a number in any form, or a date.
pub fn is_figure(cell: Cell) -> bool {
    FORMS.iter().any(|form| (form.value)(cell, '.').or_else(|| (form.value)(cell, ',')).is_some())
        || dates::is_date(cell.text)
}

/// Whether text is a number with a sign around it, such as `<0.05`, `$5` or `1:100`.
pub fn is_marked_number(text: &str) -> bool {
    let is_number = |text: &str| numbers::is_number(Cell::of_text(text));
    let core = text.trim_matches(|c: char| c.is_whitespace() || "<>=≤≥~≈%‰$€£¥()*'\"-+".contains(c));
    is_number(core) && !text.ends_with('+') || core.contains(':') && core.split(':').all(is_number)
}
