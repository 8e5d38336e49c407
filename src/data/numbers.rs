//! Numbers with decimal points or commas, thousands separators and typographic signs.

use super::column::{Cell, Cells, Fault};
use super::variable::Variable;

/// The decimal mark that a kind of file usually has.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Habit {
    #[default]
    Point,
    Comma,
    Unknown,
}

/// The decimal marks under which every cell of a column is a number.
#[derive(Clone, Copy)]
pub struct Possible {
    point: bool,
    comma: bool,
}

impl Possible {
    pub const BOTH: Possible = Possible { point: true, comma: true };

    pub fn observe(&mut self, cell: Cell) {
        let is_silent = || cell.text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-') || cell.is_missing();
        if (self.point || self.comma) && !is_silent() && cell.stored().is_none() {
            self.point = self.point && parse(cell.text, '.').is_some();
            self.comma = self.comma && parse(cell.text, ',').is_some();
        }
    }
}

/// What a file says of its decimal mark: by its kind, and by columns that can be read under only one.
#[derive(Clone, Copy, Default)]
pub struct Marks {
    habit: Habit,
    point: bool,
    comma: bool,
}

impl Marks {
    pub fn new(habit: Habit, columns: &[Possible]) -> Marks {
        let shown = |point: bool| columns.iter().any(|own| own.point == point && own.comma != point);
        Marks { habit, point: shown(true), comma: shown(false) }
    }
}

/// A column of numbers, or `None` if some cell is not one. `value` reads a cell under a decimal mark.
pub fn read(cells: &Cells, marks: Marks, value: &dyn Fn(Cell, char) -> Option<f64>) -> Result<Option<Variable>, Fault> {
    let holding = |signs: &[char]| {
        cells.find(|cell| signs.iter().all(|&sign| cell.text.contains(sign)) && cell.stored().is_none())
    };
    let with_points = cells.parsed(|cell| value(cell, '.'));
    let (has_comma, has_point) = (holding(&[',']), holding(&['.']));
    // Between commas a point is a decimal mark, unless a cell such as "1.234,5" shows otherwise.
    let is_point_decimal = marks.habit == Habit::Point && has_point.is_some() && holding(&['.', ',']).is_none();
    let is_usual = !marks.comma && marks.habit != Habit::Comma;
    let with_commas = match with_points {
        Ok(values) if has_comma.is_none() && (is_usual || is_point_decimal || has_point.is_none()) => {
            return Ok(Some(Variable::new(values, None)));
        }
        _ if is_point_decimal => Err(0),
        _ => cells.parsed(|cell| value(cell, ',')),
    };
    let by_points = |values| Variable::new(values, has_comma.map(|_| "commas read as thousands separators".to_owned()));
    let by_commas = |values| Variable::new(values, Some("commas read as decimal marks".to_owned()));
    Ok(Some(match (with_points, with_commas) {
        (Ok(values), Err(_)) => by_points(values),
        (Err(_), Ok(values)) => by_commas(values),
        (Err(_), Err(_)) if cells.find(|cell| value(cell, '.').or(value(cell, ',')).is_none()).is_some() => {
            return Ok(None);
        }
        (Err(a), Err(b)) => {
            return Err(
                cells.fault(a.max(b), "has another decimal mark than others in its column; use one kind throughout")
            );
        }
        // Every mark is followed by three digits, so the rest of the file must decide.
        (Ok(with_points), Ok(with_commas)) => match (marks.point, marks.comma, marks.habit) {
            (true, false, _) | (false, false, Habit::Point) => by_points(with_points),
            (false, true, _) => by_commas(with_commas),
            (false, false, Habit::Comma) if has_point.is_none() => by_commas(with_commas),
            _ => {
                return Err(cells.fault(
                    has_comma.or(has_point).unwrap_or(0),
                    "could have a decimal mark or a thousands separator; save the file without thousands separators, with commas between cells",
                ));
            }
        },
    }))
}

pub fn plain(cell: Cell, decimal: char) -> Option<f64> {
    cell.stored().or_else(|| parse(cell.text, decimal))
}

pub fn is_number(cell: Cell) -> bool {
    plain(cell, '.').or_else(|| plain(cell, ',')).is_some()
}

/// The number in a cell, if it is one under the given decimal mark.
pub fn parse(cell: &str, decimal: char) -> Option<f64> {
    // `inf` is infinite, but 1e999 is only too large for a float.
    let is_in_range = |value: &f64| value.is_finite() || !cell.bytes().any(|byte| byte.is_ascii_digit());
    if decimal == '.'
        && let Ok(value) = cell.parse::<f64>()
    {
        return Some(value).filter(is_in_range);
    }
    if cell.starts_with(|c: char| c.is_alphabetic() && !matches!(c, 'i' | 'I')) {
        return None;
    }
    let plain = cell.replace(['−', '–', '‐', '‑'], "-").replace('∞', "inf");
    let digits = plain.strip_prefix(['-', '+']).unwrap_or(&plain);
    let (whole, rest) = digits.split_at(digits.find([decimal, 'e', 'E']).unwrap_or(digits.len()));
    let is_separator = |c: char| matches!(c, '.' | ',' | ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’');
    if let Some(separator) = whole.chars().find(|&c| is_separator(c)) {
        let groups: Vec<&str> = whole.split(separator).collect();
        let (first, last) = (groups[0], groups[groups.len() - 1]);
        // Groups of three, or the Indian 12,34,567.
        let middles = |size: usize| groups[1..groups.len() - 1].iter().all(|group| group.len() == size);
        let regular = (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && last.len() == 3
            && (middles(3) || middles(2) && separator == ',');
        if !regular
            || rest.contains(['e', 'E'])
            || !groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        {
            return None;
        }
    }
    if decimal == ',' && rest.contains('.') {
        return None;
    }
    let number = format!(
        "{}{}{}",
        &plain[..plain.len() - digits.len()],
        whole.replace(is_separator, ""),
        rest.replacen(decimal, ".", 1)
    );
    number.parse().ok().filter(is_in_range)
}
