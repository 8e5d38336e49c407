//! A pass over brackets, strings and comments before the grammar runs.
//!
//! It bounds the nesting, so that the parser cannot overflow the stack, and finds an unclosed
//! bracket where it opens, not where the parser gives up.

use super::{Checked, Diagnostic, Grammar, Rule, Span};
use crate::limits;
use pest::Parser;

const QUOTES: [char; 4] = ['"', '“', '”', '„'];

/// What a stretch of text is, as far as brackets are concerned.
#[derive(Clone, Copy, PartialEq)]
pub enum Region {
    Code,
    Text,
    Comment,
}

/// Every character with its position and region.
pub fn regions(text: &str) -> impl Iterator<Item = (usize, char, Region)> {
    let mut region = Region::Code;
    text.char_indices().map(move |(at, c)| {
        let closing = region == Region::Text && QUOTES.contains(&c);
        region = match region {
            _ if c == '\n' || closing => Region::Code,
            Region::Code if c == '#' => Region::Comment,
            Region::Code if QUOTES.contains(&c) => Region::Text,
            unchanged => unchanged,
        };
        (at, c, if closing { Region::Text } else { region })
    })
}

pub(super) fn too_deep(span: Span) -> Diagnostic {
    span.limit_error(format!("this is nested past the limit of {} levels", limits::NESTING))
        .help("name the inner parts with `let`")
}

/// The text with comments, and line ends inside `( )` and `[ ]`, blanked. Positions are unchanged.
pub(super) fn prepare(text: &str) -> Checked<String> {
    let (blanked, open) = blank(text)?;
    match open.last() {
        Some(&(at, c)) => Err(Span { start: at, end: at + 1 }
            .error(format!("this `{c}` is never closed"))
            .help(format!("add the `{}`", closer(c)))),
        None => Ok(blanked),
    }
}

/// Whether more lines must follow: a bracket is open, or the last line ends in an operator.
pub fn is_unfinished(text: &str) -> bool {
    blank(text).is_ok_and(|(blanked, open)| {
        let end = blanked.trim_end();
        !open.is_empty() || end.ends_with(continues_line) || end.ends_with(" and") || end.ends_with(" or")
    })
}

/// Whether the grammar reads on past a line that ends in this sign.
fn continues_line(sign: char) -> bool {
    let sign = sign.to_string();
    [Rule::infix, Rule::tilde, Rule::equals, Rule::comma].into_iter().any(|rule| Grammar::parse(rule, &sign).is_ok())
}

fn closer(opener: char) -> char {
    match opener {
        '(' => ')',
        '[' => ']',
        _ => '}',
    }
}

fn blank(text: &str) -> Checked<(String, Vec<(usize, char)>)> {
    let mut blanked = String::with_capacity(text.len());
    let mut open: Vec<(usize, char)> = Vec::new();
    for (at, c, region) in regions(text) {
        let here = Span { start: at, end: at + c.len_utf8() };
        if region == Region::Comment || c == '\n' && matches!(open.last(), Some((_, '(' | '['))) {
            blanked.extend(std::iter::repeat_n(' ', c.len_utf8()));
            continue;
        }
        blanked.push(c);
        match (region, c) {
            (Region::Code, '/') if text[at + 1..].starts_with(['/', '*']) => {
                return Err(Span { start: at, end: at + 2 }
                    .error("this is not how a comment starts")
                    .help("start a comment with `#`"));
            }
            (Region::Code, '(' | '[' | '{') if open.len() == limits::NESTING => return Err(too_deep(here)),
            (Region::Code, '(' | '[' | '{') => open.push((at, c)),
            (Region::Code, ')' | ']' | '}') => match open.pop() {
                Some((_, opener)) if closer(opener) == c => {}
                Some((start, opener)) => {
                    return Err(Span { start, end: start + 1 }
                        .error(format!("this `{opener}` meets a `{c}` before its `{}`", closer(opener)))
                        .help(format!("add the `{}`", closer(opener))));
                }
                None => {
                    return Err(here
                        .error(format!("this `{c}` closes nothing"))
                        .help("remove it, or add the bracket that it closes"));
                }
            },
            _ => {}
        }
    }
    Ok((blanked, open))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_goes_on_after_any_form_of_an_operator() {
        let signs = "+ - * / % @ ^ : < > = <= == != += ~ , and or × · ⋅ ∗ ÷ − – ‐ ‑ ≤ ≥ ≠ ∼ ～";
        for sign in signs.split(' ') {
            assert!(is_unfinished(&format!("a {sign}")), "{sign}");
            assert!(is_unfinished(&format!("a {sign} # why")), "{sign}");
        }
        for line in ["", "a × b", "a # ×", "a == \"×\"", "a < ∞", "x′", "a;"] {
            assert!(!is_unfinished(line), "{line}");
        }
    }
}
