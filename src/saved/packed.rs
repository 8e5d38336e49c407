//! A model with its data as one text, to send to another process of the same release.

use super::data::{SavedVariable, restored};
use crate::syntax::Source;
use crate::{Data, Design, Error, Model, Result};
use std::collections::BTreeMap;

/// The text.
pub fn pack(design: &Design) -> String {
    let data: BTreeMap<&String, SavedVariable> =
        design.variables().iter().map(|(name, own)| (name, SavedVariable::new(own))).collect();
    serde_json::to_string(&(design.source(), data)).unwrap_or_default()
}

fn parts(text: &str) -> Result<(Source, Data)> {
    let parts = serde_json::from_str(text).ok().and_then(|(source, data)| Some((source, restored(data)?)));
    parts.ok_or_else(|| Error::SavedFit("this is not a model that this release of vips has packed".to_owned()))
}

/// The design that a text holds.
pub fn unpack_design(text: &str) -> Result<Design> {
    parts(text).and_then(|(source, data)| Design::compile(source, None, &data))
}

/// The same, where its outcomes are all there.
pub fn unpack_model(text: &str) -> Result<Model> {
    parts(text).and_then(|(source, data)| Model::compile(source, None, &data))
}
