//! The format of R's `dump`, which Stan and JAGS read: lines such as `y <- c(1, 2)`. Nothing in it is ever run.

use super::nested::Nested;
use super::variable::{date_after, date_text};
use crate::limits;
use crate::text::{excerpt, grouped, normalised};
use chrono::NaiveDateTime;
use std::collections::BTreeMap;

/// A value as it is written.
enum Term {
    /// Numbers and text, in R's order. It has no shape if it is one bare element.
    Elements(Elements),
    /// A function's name, and its arguments with their names.
    Call(String, Vec<(String, Term)>),
}

#[derive(Default)]
struct Elements {
    values: Vec<f64>,
    texts: Vec<(usize, String)>,
    is_scalar: bool,
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    /// The elements so far. A short range can stand for very many.
    count: usize,
}

fn is_letter(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '.' | '_')
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Parser<'a> {
        Parser { text, rest: text, count: 0 }
    }

    fn fault(&self, cause: &str) -> String {
        let line = 1 + self.text[..self.text.len() - self.rest.len()].matches('\n').count();
        format!("line {line}: {cause}")
    }

    fn unexpected(&self, wanted: &str) -> String {
        let found = self.rest.lines().next().map_or("the end".to_owned(), |line| format!("`{}`", excerpt(line)));
        self.fault(&format!(
            "{wanted} should stand before {found}; vips reads values as R's `dump` writes them, and runs no code"
        ))
    }

    fn skip_blanks(&mut self) {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest.trim_start());
        }
    }

    fn take(&mut self, sign: &str) -> bool {
        self.skip_blanks();
        self.rest.strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    /// A name or a number, with any sign in its exponent.
    fn word(&mut self) -> &'a str {
        self.skip_blanks();
        let end = |from: usize| self.rest[from..].find(|c| !is_letter(c)).map_or(self.rest.len(), |at| from + at);
        let (first, after) = self.rest.split_at(end(0));
        let is_cut = first.starts_with(|c: char| c.is_ascii_digit() || c == '.') && first.ends_with(['e', 'E']);
        let word;
        (word, self.rest) = self.rest.split_at(if is_cut && after.starts_with(['+', '-']) {
            end(first.len() + 1)
        } else {
            first.len()
        });
        word
    }

    fn string(&mut self) -> Result<Option<String>, String> {
        self.skip_blanks();
        let (mut text, mut chars) = (String::new(), self.rest.chars());
        let Some(quote) = chars.next().filter(|quote| matches!(quote, '"' | '\'' | '`')) else { return Ok(None) };
        loop {
            match chars.next().ok_or_else(|| self.fault("a quote is never closed"))? {
                c if c == quote => break,
                '\\' => text.push(
                    escaped(&mut chars).ok_or_else(|| self.fault("this text has an escape that vips cannot read"))?,
                ),
                c => text.push(c),
            }
        }
        self.rest = chars.as_str();
        Ok(Some(text))
    }

    /// A name and the sign after it, if they come next.
    fn name_before(&mut self, signs: &[&str]) -> Result<Option<String>, String> {
        let before = self.rest;
        let quoted = self.string()?;
        let word = if quoted.is_none() { self.word() } else { "" };
        if (quoted.is_some() || !word.is_empty()) && signs.iter().any(|sign| self.take(sign)) {
            return Ok(Some(quoted.unwrap_or_else(|| word.to_owned())));
        }
        self.rest = before;
        Ok(None)
    }

    fn number(&mut self) -> Result<f64, String> {
        let (sign, before) = (if self.take("-") { -1.0 } else { 1.0 }, self.rest);
        self.take("+");
        let value = match self.word() {
            "NA" | "NA_real_" | "NA_integer_" | "NA_character_" => Some(f64::NAN),
            "TRUE" | "T" => Some(1.0),
            "FALSE" | "F" => Some(0.0),
            word => super::numbers::parse(word.strip_suffix('L').unwrap_or(word), '.')
                .filter(|_| word.matches('.').count() < 2),
        };
        value.map(|value| sign * value).ok_or_else(|| {
            self.rest = before;
            self.unexpected("a value")
        })
    }

    fn afford(&mut self, count: f64) -> Result<usize, String> {
        self.count = self.count.saturating_add(count as usize);
        match self.count <= limits::ELEMENTS {
            true => Ok(count as usize),
            false => Err(self.fault(&format!("it is over the limit of {} elements", grouped(limits::ELEMENTS)))),
        }
    }

    /// Adds a text, a number or a range. Returns whether it was a single element.
    fn element(&mut self, to: &mut Elements) -> Result<bool, String> {
        let text = self.string()?;
        let first = if text.is_some() { f64::NAN } else { self.number()? };
        to.texts.extend(text.map(|text| (to.values.len(), text)));
        if !self.take(":") {
            to.values.push(first);
            return self.afford(1.0).map(|_| true);
        }
        let last = self.number()?;
        if first.fract() != 0.0 || last.fract() != 0.0 {
            return Err(self.fault("the ends of a range must be whole numbers"));
        }
        let count = self.afford((last - first).abs() + 1.0)?;
        to.values.extend((0..count).map(|step| first + (step as f64).copysign(last - first)));
        Ok(false)
    }

    fn term(&mut self, depth: usize) -> Result<Term, String> {
        if depth > limits::NESTING {
            return Err(self.fault(&format!("it is nested past the limit of {} levels", limits::NESTING)));
        }
        let (mut elements, mut arguments) = (Elements::default(), Vec::new());
        let Some(function) = self.name_before(&["("])? else {
            elements.is_scalar = !self.take("NULL") && self.element(&mut elements)?;
            return Ok(Term::Elements(elements));
        };
        let mut is_first = true;
        while !self.take(")") {
            if !std::mem::take(&mut is_first) && !self.take(",") {
                return Err(self.unexpected("`,` or `)`"));
            }
            let name = self.name_before(&["="])?.unwrap_or_default();
            match function.as_str() {
                "c" => drop(self.element(&mut elements)?),
                _ => arguments.push((name, self.term(depth + 1)?)),
            }
        }
        match (function.as_str(), &arguments[..]) {
            ("c", _) | ("character", _) => {}
            ("integer" | "double" | "numeric" | "logical", []) => {}
            ("integer" | "double" | "numeric" | "logical", [(_, Term::Elements(size))]) if size.is_scalar => {
                elements.values = vec![0.0; self.afford(size.values[0])?];
            }
            // Older releases of R wrote whole numbers so.
            ("as.integer", [(_, Term::Elements(own))]) if own.are_whole() => return Ok(arguments.remove(0).1),
            _ => return Ok(Term::Call(function, arguments)),
        }
        Ok(Term::Elements(elements))
    }
}

/// The character after a backslash.
fn escaped(chars: &mut std::str::Chars) -> Option<char> {
    Some(match chars.next()? {
        'n' => '\n',
        't' => '\t',
        'r' => '\r',
        kind @ ('u' | 'U') => {
            let (digits, rest) = chars.as_str().split_at_checked(if kind == 'u' { 4 } else { 8 })?;
            *chars = rest.chars();
            char::from_u32(u32::from_str_radix(digits, 16).ok()?)?
        }
        c => Some(c).filter(|c| !c.is_alphanumeric())?,
    })
}

impl Elements {
    fn are_whole(&self) -> bool {
        self.texts.is_empty() && self.values.iter().all(|value| value.is_nan() || value.fract() == 0.0)
    }

    fn words(&self) -> Vec<String> {
        self.texts.iter().map(|(_, text)| normalised(text.trim()).into_owned()).collect()
    }

    /// Gives each number that is not missing the text that it stands for.
    fn spell(&mut self, text: impl Fn(f64) -> Option<String>) -> Option<()> {
        let present = self.values.iter().enumerate().filter(|(_, value)| !value.is_nan());
        self.texts = present.map(|(at, &value)| Some((at, text(value)?))).collect::<Option<_>>()?;
        Some(())
    }

    /// The array of this shape, from elements whose first index runs fastest.
    fn shaped(mut self, shape: Vec<usize>, levels: Option<Vec<String>>) -> Nested {
        if shape.len() > 1 {
            let by_rows =
                |at: usize| shape.iter().fold((0, at), |(to, rest), size| (to * size + rest % size, rest / size)).0;
            let mut values = vec![0.0; self.values.len()];
            self.values.iter().enumerate().for_each(|(at, &value)| values[by_rows(at)] = value);
            let texts: BTreeMap<usize, String> = self.texts.into_iter().map(|(at, text)| (by_rows(at), text)).collect();
            (self.values, self.texts) = (values, texts.into_iter().collect());
        }
        Nested { shape, values: self.values.into(), texts: self.texts, levels }
    }
}

/// The refusal of a call that would have to be run.
fn runs_code(function: &str) -> String {
    format!("it calls `{}`, but vips runs no code; write the values with R's `dump`", excerpt(function))
}

/// A value with the attributes that `structure` gives it.
fn nested(term: Term) -> Result<Nested, String> {
    let (value, attributes) = match term {
        Term::Call(function, mut arguments) if function == "structure" && !arguments.is_empty() => {
            (arguments.remove(0).1, arguments)
        }
        value => (value, Vec::new()),
    };
    let mut elements = match value {
        Term::Elements(elements) => elements,
        Term::Call(function, _) => return Err(runs_code(&function)),
    };
    let attribute = |names: [&str; 2]| match attributes.iter().find(|(name, _)| names.contains(&name.as_str())) {
        Some((_, Term::Elements(elements))) => Ok(Some(elements)),
        Some((_, Term::Call(function, _))) => Err(runs_code(function)),
        None => Ok(None),
    };
    let class = attribute(["class", ".Class"])?.map_or(Vec::new(), Elements::words);
    let (is, levels) =
        (|name: &str| class.iter().any(|own| own == name), attribute(["levels", ".Label"])?.map(Elements::words));
    if is("integer64") {
        return Err(
            "it is an `integer64`, which R writes as other numbers; convert it with `as.numeric` or `as.character`"
                .to_owned(),
        );
    }
    if let Some(levels) = &levels {
        let label = |code: f64| levels.get((code as usize).checked_sub(1)?).cloned();
        elements.spell(label).ok_or("a code of the factor has no level")?;
    } else if is("Date") || is("POSIXct") {
        let per_day = if is("Date") { 1.0 } else { 86_400.0 };
        let date = |value: f64| date_after(NaiveDateTime::default(), value / per_day).map(date_text);
        elements.spell(date).ok_or("a date is out of range")?;
    }
    let count = elements.values.len();
    let shape = match attribute(["dim", ".Dim"])?.map(|sizes| &sizes.values) {
        None if elements.is_scalar => Vec::new(),
        None => vec![count],
        Some(sizes)
            if sizes.len() <= limits::NESTING
                && sizes.iter().all(|size| *size >= 0.0 && size.fract() == 0.0)
                && sizes.iter().product::<f64>() == count as f64 =>
        {
            sizes.iter().map(|&size| size as usize).collect()
        }
        Some(_) => return Err(format!("its `.Dim` does not fit its {} values", grouped(count))),
    };
    Ok(elements.shaped(shape, levels))
}

/// A name with its value; or for a data frame or a list, each of its parts.
fn entries(name: String, term: Term) -> Vec<(String, Term)> {
    let is_list = |term: &Term| matches!(term, Term::Call(function, _) if function == "list");
    match term {
        Term::Call(function, parts) if function == "list" => {
            parts.into_iter().filter(|(own, _)| !own.is_empty()).collect()
        }
        Term::Call(function, mut arguments)
            if function == "structure" && arguments.first().is_some_and(|first| is_list(&first.1)) =>
        {
            entries(name, arguments.remove(0).1)
        }
        term => vec![(name, term)],
    }
}

/// Whether some text opens as a dump does.
pub fn is_dump(text: &str) -> bool {
    matches!(Parser::new(text).name_before(&["<-"]), Ok(Some(_)))
}

/// Every name, with its array if that can be read.
pub fn read(text: &str) -> Result<BTreeMap<String, Result<Nested, String>>, String> {
    let (mut parser, mut arrays) = (Parser::new(text), BTreeMap::new());
    if parser.name_before(&["("])?.is_some_and(|function| function == "list") {
        return Err("it is a bare `list`, whose matrices go row by row in BUGS and column by column in R; write it with R's `dump`, or as JSON".to_owned());
    }
    parser.rest = text;
    loop {
        while parser.take(";") {}
        if parser.rest.is_empty() {
            return Ok(arrays);
        }
        let name = parser.name_before(&["<-", "="])?.ok_or_else(|| parser.unexpected("a name and `<-`"))?;
        for (name, term) in entries(name, parser.term(0)?) {
            let array = if arrays.contains_key(&name) { Err("it is given twice".to_owned()) } else { nested(term) };
            arrays.insert(name, array);
        }
    }
}
