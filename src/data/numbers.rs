//! Numbers with decimal points or commas, thousands separators and typographic signs.

/// The decimal mark that a kind of file usually has.
#[derive(Clone, Copy, PartialEq)]
pub enum Habit {
    Point,
    Comma,
    Unknown,
}

/// Which decimal marks a file has shown beyond doubt.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    pub point: bool,
    pub comma: bool,
}

impl Evidence {
    pub fn observe(&mut self, cell: &str) {
        if cell.contains(['.', ',']) {
            let (point, comma) = (parse(cell, '.').is_some(), parse(cell, ',').is_some());
            self.point |= point && !comma;
            self.comma |= comma && !point;
        }
    }
}

/// The number in a cell, if it is one under the given decimal mark.
pub fn parse(cell: &str, decimal: char) -> Option<f64> {
    if decimal == '.'
        && let Ok(value) = cell.parse::<f64>()
    {
        // 1e999 is no more infinite than it is representable.
        return Some(value).filter(|value| value.is_finite() || !cell.bytes().any(|byte| byte.is_ascii_digit()));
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
    number.parse().ok().filter(|value: &f64| value.is_finite() || !cell.bytes().any(|byte| byte.is_ascii_digit()))
}
