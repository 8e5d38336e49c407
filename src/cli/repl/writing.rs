//! Writes the model to a file that loads from there, and names the files that its data came from.

use super::results::wrote;
use super::session::Session;
use super::words::forced_path;
use super::{draft, paths};
use crate::cli::arguments::Force;
use crate::cli::outputs;
use crate::data::{Data, write};
use crate::files::{self, Kind};
use crate::model::read_source;
use crate::syntax::ast::{DataItem, DataSource};
use crate::{Error, Model, Result};
use std::path::Path;

/// The model as it would stand in `folder`, reading what was supplied from the files that gave it. `None` unless those
/// files still give the very same data.
fn naming_files(session: &Session, folder: &Path) -> Option<String> {
    let model = &session.state.model;
    let file_of = |item: &DataItem, from: &DataSource| {
        let name = &item.name.text;
        let known = || {
            model
                .variables()
                .get(name)?
                .file
                .as_deref()
                .filter(|_| !matches!(from, DataSource::File(..)))
                .map(Path::new)
        };
        let file = model.supplier(name).or_else(known).filter(|_| model.supplied().contains(name))?;
        Some((paths::relative(file, folder), true))
    };
    let text = paths::moved(&draft::source(session.text()), [Path::new("."), folder], &file_of).ok()?;
    let is_same = |again: Model| {
        let bits = |own: &Model, name: &String| own.variables().get(name).map(crate::analysis::fingerprint);
        again.reads_data_as(model) && model.supplied().iter().all(|name| bits(&again, name) == bits(model, name))
    };
    (model.supplied().is_empty()
        || Model::compile(draft::source(text.clone()), Some(folder), &Data::new()).is_ok_and(is_same))
    .then_some(text)
}

pub fn write(session: &mut Session, rest: &str) -> Result<()> {
    let ((path, force), model) = (forced_path(rest), &session.state.model);
    let seen = session.seen.iter().rfind(|(own, _)| files::are_same(own, &path)).filter(|_| !force.is_forced);
    let is_forced = force.is_forced || seen.is_some();
    outputs::check(&[(Some(&path), Kind::Model)], model.files().to_vec(), Force { is_forced })?;
    if seen.is_some_and(|(_, text)| read_source(&path).is_ok_and(|now| now.text != *text)) {
        let cause =
            format!("it has been edited since this session read it; `:reload` takes those edits, or {}", outputs::CURE);
        return Err(Error::file("write", &path)(std::io::Error::other(cause)));
    }
    let (folder, beside) = (files::folder_of(&path), path.with_extension("data.json"));
    let text = match naming_files(session, folder) {
        Some(text) => text,
        None => {
            outputs::check(&[(Some(&beside), Kind::Data)], [], force)?;
            let name = beside.file_name().unwrap_or_default();
            let is_its_own = read_source(&path).is_ok_and(|old| old.text.contains(&*name.to_string_lossy()));
            if beside.exists() && !is_its_own && !force.is_forced {
                let cause =
                    format!("it holds data that is not this model's; choose another name, or {}", outputs::CURE);
                return Err(Error::file("write", &beside)(std::io::Error::other(cause)));
            }
            let frozen = |item: &DataItem, _: &DataSource| {
                model.supplied().contains(&item.name.text).then(|| (name.into(), false))
            };
            let text = paths::moved(&draft::source(session.text()), [Path::new("."), folder], &frozen)?;
            let arrays: Vec<_> =
                model.supplied().iter().map(|name| (name.as_str(), &model.variables()[name])).collect();
            files::write(&beside, true, &mut |out| write::json(&arrays, out))?;
            wrote("", Some(&beside)).map(|()| text)?
        }
    };
    files::write(&path, true, &mut |out| out.write_all(text.as_bytes()))?;
    session.seen.push((path.clone(), text));
    session.kept = session.text();
    wrote("", Some(&path))
}
