//! Rewrites where a model says that its data is.

use crate::model::parse;
use crate::syntax::Source;
use crate::syntax::ast::{DataItem, DataSource, StatementKind};
use crate::{Error, Result, files};
use std::path::{Component, Path, PathBuf};

/// The file that a name is to be read from in place of its own, and whether it keeps any header that it has.
pub type Supplier<'a> = &'a dyn Fn(&DataItem, &DataSource) -> Option<(PathBuf, bool)>;

/// The way from one folder to a file.
pub fn relative(file: &Path, folder: &Path) -> PathBuf {
    let (file, folder) = (files::resolved(file), files::resolved(folder));
    let shared = file.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    if shared <= 1 {
        file
    } else {
        folder.components().skip(shared).map(|_| Component::ParentDir).chain(file.components().skip(shared)).collect()
    }
}

fn quoted(path: &Path) -> Result<String> {
    let text = path.display().to_string();
    match text.contains(['"', '“', '”', '\n', '\r']) {
        true => Err(Error::Data(format!(
            "a model cannot name the file {}, since it has a quote or a line end in it",
            crate::text::excerpt(&text)
        ))),
        false => Ok(format!("\"{text}\"")),
    }
}

/// A model's text, rewritten to work from another folder.
pub fn moved(source: &Source, [from, to]: [&Path; 2], supplier: Supplier) -> Result<String> {
    let mut text = source.text.clone();
    for statement in parse(source)?.iter().rev() {
        let StatementKind::Data(items, origin) = &statement.kind else { continue };
        let own = match origin {
            DataSource::File(written, _)
                if Path::new(written).is_relative() && files::resolved(from) != files::resolved(to) =>
            {
                format!(" from {}", quoted(&relative(&from.join(written), to))?)
            }
            DataSource::File(_, span) => format!(" from {}", source.at(*span)),
            _ => String::new(),
        };
        let mut lines = indexmap::IndexMap::<String, Vec<&str>>::new();
        for (item, span) in items.iter().zip(&statement.items) {
            let (place, span) = match supplier(item, origin) {
                Some((file, has_header)) => {
                    (format!(" from {}", quoted(&file)?), if has_header { *span } else { item.name.span.to(*span) })
                }
                None => (own.clone(), *span),
            };
            lines.entry(place).or_default().push(source.at(span));
        }
        match (origin, items.iter().all(|item| supplier(item, origin).is_none())) {
            (DataSource::File(_, span), true) => text.replace_range(span.start..span.end, &own[" from ".len()..]),
            (_, true) => {}
            (_, false) => {
                let lines: Vec<String> =
                    lines.iter().map(|(place, names)| format!("data {}{place}", names.join(", "))).collect();
                text.replace_range(statement.span.start..statement.span.end, &lines.join("\n"));
            }
        }
    }
    Ok(text)
}
