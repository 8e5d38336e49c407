//! Reading text as people save it, and wording messages.

use crate::{Error, Result};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;
use std::io::Read;
use std::path::Path;
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// The first bytes of a file, whose zeros show UTF-16 that has no byte-order mark.
const SNIFFED_BYTES: usize = 400;
/// The characters that a message quotes, so that it stays about a line long.
const QUOTED_CHARS: usize = 60;
/// No spelling is suggested for a longer name, since comparing two takes the product of their lengths.
const LONGEST_NAME: usize = 64;

/// The bytes of a file, or for `-` of the standard input, refused if there are more than `limit`.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let read = || {
        let (file, size): (Box<dyn Read>, u64) = match std::fs::File::open(path) {
            Err(_) if path == Path::new("-") => (Box::new(std::io::stdin()), 0),
            file => file.and_then(|file| file.metadata().map(|own| (Box::new(file) as _, own.len())))?,
        };
        let mut bytes = Vec::new();
        if size <= limit {
            bytes.reserve_exact(size as usize + 1);
            file.take(limit + 1).read_to_end(&mut bytes)?;
        }
        if size.max(bytes.len() as u64) > limit {
            let limit = if limit >= 1 << 30 { format!("{} GB", limit >> 30) } else { format!("{} MB", limit >> 20) };
            return Err(std::io::Error::other(format!("it is over the limit of {limit}")));
        }
        Ok(bytes)
    };
    read().map_err(Error::file("read", path))
}

/// Decodes UTF-8, UTF-16 or Windows-1252, and ends every line with `\n`. `None` for binary data.
pub fn decode(bytes: Vec<u8>) -> Option<String> {
    let zeros =
        |parity: usize| bytes.iter().take(SNIFFED_BYTES).skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let sample = bytes.len().min(SNIFFED_BYTES);
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    // In UTF-16, every second byte of ASCII is 0. A third of all bytes leaves room for some other letters.
    let unmarked = [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|(parity, _)| zeros(*parity) * 3 > sample);
    let mut text = match marked.or(unmarked.map(|(_, encoding)| encoding)) {
        Some(encoding) => encoding.decode(&bytes).0.into_owned(),
        None => String::from_utf8(bytes).unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned()),
    };
    // DOS ended a text file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    // No text has the control characters that come before the tab.
    let binary = text.bytes().any(|byte| byte < b'\t');
    (!binary).then(|| unify_lines(text))
}

/// Drops byte-order marks and turns every kind of line end into `\n`.
pub fn unify_lines(text: String) -> String {
    if text.contains(['\r', '\u{feff}', '\u{2028}', '\u{2029}']) {
        text.replace("\r\n", "\n").replace(['\r', '\u{2028}', '\u{2029}'], "\n").replace('\u{feff}', "")
    } else {
        text
    }
}

/// Text in the one form that is the same however its accents were typed.
pub fn normalised(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { Cow::Borrowed(text) } else { Cow::Owned(text.nfc().collect()) }
}

/// Replaces the characters that could steer a terminal, so that a user's text stays text.
pub fn printable(text: &str) -> String {
    let steers =
        |c: char| c.is_control() && c != '\n' || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace('\t', " ").replace(steers, "\u{fffd}")
}

/// A user's text, made safe and short enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    let short: String = text.chars().take(QUOTED_CHARS).collect();
    printable(&short).replace('\n', " ") + if short.len() < text.len() { "…" } else { "" }
}

/// The candidate that `name` is most likely a misspelling of.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let (lower, length) = (name.to_lowercase(), name.chars().count());
    // About one slip in three letters.
    let allowed = (length + 1) / 3;
    candidates
        .into_iter()
        .filter(|candidate| length <= LONGEST_NAME && candidate.chars().count().abs_diff(length) <= allowed)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}

/// "; did you mean `x`?", or nothing.
pub fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    closest(name, candidates).map_or_else(String::new, |found| format!("; did you mean `{}`?", excerpt(found)))
}

/// 12,345
pub fn grouped(number: impl TryInto<u64>) -> String {
    let digits = number.try_into().unwrap_or(u64::MAX).to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// "1 mode", "2 modes"
pub fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// "`a`, `b` and `c`", cut short if there are many.
pub fn listed<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    const SHOWN: usize = 12;
    let mut items: Vec<String> = items.into_iter().map(|item| format!("`{}`", excerpt(item.as_ref()))).collect();
    if items.len() > SHOWN {
        let more = items.split_off(SHOWN - 1).len();
        items.push(format!("{more} more"));
    }
    match items.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// A number in full, but never hundreds of digits long.
pub fn number(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// A number rounded to so many digits, with no zeros after the last.
pub fn to_digits(value: f64, digits: usize) -> String {
    number(format!("{value:.*e}", digits - 1).parse().unwrap_or(value))
}

/// A number rounded to two digits.
pub fn two_digits(value: f64) -> String {
    let scientific = format!("{value:.1e}");
    scientific.parse().ok().filter(|rounded: &f64| rounded.abs() < 1e6).map_or(scientific, number)
}
