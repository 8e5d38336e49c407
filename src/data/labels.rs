//! Text as codes, and the texts that a model lists.

use super::column::{Cell, Cells, Fault};
use super::numbers;
use super::variable::{Labels, Meaning, Variable};
use crate::text::{excerpt, listed, normalised, suggestion};
use crate::warning::{Kind, Warning};
use std::collections::HashMap;
use std::sync::Arc;
use unicode_normalization::UnicodeNormalization;

/// The labels that a note shows.
const SHOWN: usize = 12;

/// The texts of a `levels` or `missing` clause. One that is a number stands for that number, however it is written.
pub struct List<'a> {
    texts: HashMap<&'a str, usize>,
    numbers: HashMap<u64, usize>,
}

/// A number's bits, which are the same for 0 and -0.
fn key(number: f64) -> u64 {
    (number + 0.0).to_bits()
}

impl<'a> List<'a> {
    pub fn new(texts: &'a [String]) -> List<'a> {
        let numbered = || texts.iter().map(String::as_str).zip(0..texts.len()).rev();
        let number = |(text, at): (&str, usize)| Some((key(numbers::parse(text, '.')?), at));
        List { texts: numbered().collect(), numbers: numbered().filter_map(number).collect() }
    }

    pub fn position(&self, cell: Cell) -> Option<usize> {
        if self.texts.is_empty() {
            return None;
        }
        let by_number = || {
            let number = |decimal: char| (!self.numbers.is_empty()).then(|| numbers::plain(cell, decimal)).flatten();
            self.numbers.get(&key(number('.').or_else(|| number(','))?))
        };
        self.texts.get(&*normalised(cell.text)).or_else(by_number).copied()
    }
}

/// Codes in the order of `levels`.
pub fn read_listed(cells: &Cells, levels: &[String], is_fitted: bool) -> Result<Variable, Fault> {
    let list = List::new(levels);
    let codes = cells.parsed(|cell| Some(list.position(cell)? as f64 + 1.0)).map_err(|row| {
        let guess = suggestion(cells.column.cell(row).text, levels.iter().map(String::as_str));
        if is_fitted {
            let cure = ". For a new group, add its rows to the data with their outcomes missing, fit again, and use `predict --missing`";
            let cure = if guess.is_empty() { cure } else { &guess };
            return cells.fault(row, &format!("is a label that the fit never saw; it has {}{cure}", listed(levels)));
        }
        let cure = if guess.is_empty() { "; add it to them, or list it under `missing`" } else { &guess };
        cells.fault(row, &format!("is not among the levels {}{cure}", listed(levels)))
    })?;
    Ok(coded(codes, Labels { names: levels.iter().cloned().collect(), is_listed: true }))
}

/// Codes in the order that labels first appear.
pub fn read(cells: &Cells) -> Variable {
    let mut labels = Labels::default();
    let codes = cells.parsed(|cell| {
        let known = |text: &str| labels.code(text);
        let code = known(cell.text).or_else(|| known(&normalised(cell.text)));
        code.or_else(|| Some(labels.names.insert_full(normalised(cell.text).into_owned()).0 as f64 + 1.0))
    });
    coded(codes.unwrap_or_default(), labels)
}

fn coded(codes: Vec<f64>, labels: Labels) -> Variable {
    let names = &labels.names;
    let shown: Vec<String> = (1..=SHOWN).zip(names).map(|(code, name)| format!("{code} = {}", excerpt(name))).collect();
    let more = if names.len() > SHOWN { format!(", and so on to {}", names.len()) } else { String::new() };
    let note = format!("text read as codes: {}{more}", shown.join(", "));
    Variable { meaning: Meaning::Codes(Arc::new(labels)), ..Variable::new(codes, Some(note)) }
}

/// A label without its letter case, spaces and outer punctuation.
fn bare(label: &str) -> String {
    /// A dash after so few letters is a sign, as in the grade `B-`.
    const SIGNED: usize = 2;

    let is_blank = |c: &char| c.is_whitespace() || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{ad}');
    let plain =
        if label.is_ascii() { label.to_ascii_lowercase() } else { label.nfkc().collect::<String>().to_lowercase() };
    let plain: String = plain.chars().filter(|c| !is_blank(c)).collect();
    let core = plain.trim_matches(|c: char| ".,;:!?¿¡'\"`‘’“”„«»()[]{}_*/\\。、".contains(c));
    let undashed = core.trim_matches(['-', '–', '—']);
    let is_signed = undashed.chars().count() <= SIGNED || undashed.contains(|c: char| c.is_ascii_digit());
    (if is_signed { core } else { undashed }).to_owned()
}

/// The warning for labels that may be one, written in two ways.
pub fn alike(variable: &Variable) -> Option<Warning> {
    let (names, mut first) = (&variable.labels().filter(|labels| !labels.is_listed)?.names, HashMap::new());
    let twin = |name| {
        let earlier = *first.entry(Some(bare(name)).filter(|key| !key.is_empty())?).or_insert(name);
        (earlier != name).then_some([earlier, name])
    };
    let pairs: Vec<[&str; 2]> = names.iter().map(String::as_str).filter_map(twin).collect();
    let more = if pairs.len() > 1 { format!(", as do {} more", pairs.len() - 1) } else { String::new() };
    Some(Kind::LabelsAlike.says(format!(
        "the labels {} of {} differ only in letter case, punctuation or spaces{more}. They get separate codes; correct the file, or if that is meant, list them with `levels`",
        listed(pairs.first()?),
        variable.place()
    )))
}
