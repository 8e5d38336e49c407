//! Tells what kind of file is at a path, so that an output never replaces one of another kind unasked.

use crate::{Error, Result};
use serde::de::IgnoredAny;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

/// The bytes that are read to tell.
const HEAD: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Model,
    Fit,
    Table,
    /// Arrays in JSON, or a workbook.
    Data,
    Page,
    /// What only looks like one of those.
    Other,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Kind::Model => "a model",
            Kind::Fit => "a saved fit",
            Kind::Table => "a table",
            Kind::Data => "data",
            Kind::Page => "a web page",
            Kind::Other => "something else",
        }
    }

    fn extensions(self) -> &'static [&'static str] {
        match self {
            Kind::Model => &["vips"],
            Kind::Fit | Kind::Data => &["json"],
            Kind::Table => &["csv", "tsv"],
            Kind::Page => &["html", "htm"],
            Kind::Other => &[],
        }
    }

    fn of_text(text: &str, path: &Path) -> Option<Kind> {
        let bare: String = text.chars().filter(|c| !c.is_whitespace()).take(32).collect::<String>().to_lowercase();
        let mut lines = text.lines().map(str::trim_start).filter(|line| !line.is_empty() && !line.starts_with('#'));
        // The rows that vips writes are all numbers, but for the first column of trajectories and any labels.
        let is_row = |line: &str| line.split(',').any(|cell| cell.trim().parse::<f64>().is_ok());
        let is_header =
            |line: &str| line.split(',').all(|cell| !cell.contains([' ', '(', '=']) || cell.starts_with('"'));
        match bare {
            _ if bare.starts_with("{\"") && (bare.starts_with("{\"format\":") || has_keys_of_fit(path)) => {
                Some(Kind::Fit)
            }
            _ if bare.starts_with("{\"") => Some(if has_only_arrays(text) { Kind::Data } else { Kind::Other }),
            _ if bare.starts_with("<!doctypehtml") || bare.starts_with("<html") => Some(Kind::Page),
            _ if lines
                .clone()
                .any(|line| line.starts_with("param ") || line.starts_with("data ") && line.contains(['=', '"'])) =>
            {
                // Notes and scripts may quote a model.
                Some(if path.extension().is_none_or(|own| own.eq_ignore_ascii_case("vips")) {
                    Kind::Model
                } else {
                    Kind::Other
                })
            }
            _ => (lines
                .next()
                .is_some_and(|first| is_header(first) && (first.contains(',') || lines.clone().next().is_some()))
                && lines.next().is_none_or(is_row))
            .then_some(Kind::Table),
        }
    }
}

/// Whether some JSON has nothing but arrays and numbers, or is too long to tell.
fn has_only_arrays(text: &str) -> bool {
    let values = serde_json::from_str::<BTreeMap<String, serde_json::Value>>(text);
    values.map_or(true, |values| values.values().all(|own| !own.is_string() && !own.is_object()))
}

/// Whether some JSON is a fit, though another program has put its keys in another order.
fn has_keys_of_fit(path: &Path) -> bool {
    let keys = crate::text::read_bytes(path, crate::limits::SAVED_BYTES).ok().and_then(crate::text::decode);
    let keys = keys.and_then(|text| serde_json::from_str::<BTreeMap<String, IgnoredAny>>(&text).ok());
    keys.is_some_and(|keys| ["format", "model"].iter().all(|key| keys.contains_key(*key)))
}

/// Refuses to put a file of this kind in the place of another. One that is blank may always be replaced, and one whose
/// contents do not show its kind is taken to be what its name says.
pub fn check_kind(path: &Path, kind: Kind, cure: &str) -> Result<()> {
    let mut head = Vec::new();
    let is_plain = std::fs::metadata(path).is_ok_and(|found| found.is_file()) && !super::is_stream(path);
    if !is_plain || std::fs::File::open(path).and_then(|file| file.take(HEAD).read_to_end(&mut head)).is_err() {
        return Ok(());
    }
    let (text, extension) =
        (crate::text::decode(head), path.extension().unwrap_or_default().to_string_lossy().to_lowercase());
    let named =
        [kind, Kind::Model, Kind::Table, Kind::Page].into_iter().find(|own| own.extensions().contains(&&*extension));
    let found = match &text {
        Some(text) if text.trim().is_empty() => return Ok(()),
        Some(text) => Kind::of_text(text, path).or(named),
        None => None,
    };
    if found == Some(kind) {
        return Ok(());
    }
    let what = found.filter(|found| *found != Kind::Other).map_or_else(
        || format!("something other than {}", kind.name()),
        |found| format!("{}, not {}", found.name(), kind.name()),
    );
    Err(Error::file("write", path)(std::io::Error::other(format!("it holds {what}; choose another name, or {cure}"))))
}
