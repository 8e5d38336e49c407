//! Reads a model's text, and parses it.

use super::stack::on_large_stack;
use crate::syntax::ast::Statement;
use crate::syntax::{self, Source};
use crate::{Error, Result, limits, text};
use std::path::Path;

/// The statements of some text.
pub fn parse(source: &Source) -> Result<Vec<Statement>> {
    if source.text.len() as u64 > limits::MODEL_BYTES {
        return Err(Error::Model(format!(
            "{}: the model is over the limit of {} MB; put its data in a file",
            source.name,
            limits::MODEL_BYTES >> 20
        )));
    }
    on_large_stack(|| syntax::parse(&source.text).map_err(|error| source.error(&error)))
}

/// A model file's text, however it is encoded.
pub fn read_source(path: &Path) -> Result<Source> {
    let name = path.display().to_string();
    let binary = || Error::Model(format!("{name}:1:1: this is a binary file, but a model is text"));
    Ok(Source { text: text::decode(text::read_bytes(path, limits::MODEL_BYTES)?).ok_or_else(binary)?, name })
}

pub fn text_source(text: &str) -> Source {
    Source { name: "<model>".to_owned(), text: text::unify_lines(text.to_owned()) }
}
