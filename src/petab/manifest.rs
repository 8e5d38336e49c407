//! The YAML file that names a problem's other files.

use super::yaml::{self, Node};
use crate::text::excerpt;
use crate::{Result, files};
use std::path::{Path, PathBuf};

/// Models with the tables that go with them.
pub struct Part {
    /// Each with its id.
    pub models: Vec<(String, PathBuf)>,
    pub conditions: Vec<PathBuf>,
    pub experiments: Vec<PathBuf>,
    pub observables: Vec<PathBuf>,
    pub measurements: Vec<PathBuf>,
    pub mappings: Vec<PathBuf>,
}

pub struct Manifest {
    pub version: u8,
    pub parameters: Vec<PathBuf>,
    pub parts: Vec<Part>,
    pub warnings: Vec<String>,
}

fn located(node: &Node, folder: &Path) -> Result<PathBuf> {
    match node.text()? {
        name if name.contains("://") => {
            Err(node.place.unsupported(format!("addresses such as `{}`; download the file", excerpt(name))))
        }
        name => Ok(folder.join(name)),
    }
}

fn listed(owner: &Node, key: &str, folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::<PathBuf>::new();
    for node in owner.get(key)?.map_or(&[][..], Node::items) {
        let path = located(node, folder)?;
        if paths.iter().any(|other| *other == path || files::are_same(other, &path)) {
            return Err(node.place.error(format!("`{key}` names this file twice")));
        }
        paths.push(path);
    }
    Ok(paths)
}

fn part(node: &Node, version: u8, folder: &Path) -> Result<Part> {
    let mut models = Vec::new();
    if version == 1 {
        let [model] = node.need("sbml_files")?.items() else {
            return Err(node.place.error("`sbml_files` must name one file; give each model a problem of its own"));
        };
        models.push((String::new(), located(model, folder)?));
    } else {
        for (id, model) in node.need("model_files")?.entries()? {
            let language = model.need("language")?.text()?;
            if !language.eq_ignore_ascii_case("sbml") {
                return Err(model.place.unsupported(format!("models in `{}`; it reads SBML", excerpt(language))));
            }
            models.push((id.clone(), located(model.need("location")?, folder)?));
        }
    }
    node.need("measurement_files")?;
    let files = |key: &str| listed(node, key, folder);
    Ok(Part {
        models,
        conditions: files("condition_files")?,
        experiments: files("experiment_files")?,
        observables: files("observable_files")?,
        measurements: files("measurement_files")?,
        mappings: files("mapping_files")?,
    })
}

pub fn read(path: &Path) -> Result<Manifest> {
    let (root, folder) = (yaml::read(path)?, files::folder_of(path));
    let folder = if folder == Path::new(".") { Path::new("") } else { folder };
    let version = root.get("format_version").ok().flatten();
    let version = version
        .ok_or_else(|| root.place.error("this has no `format_version`; give the YAML file of a PEtab problem"))?;
    let version = match version.text()?.split('.').next() {
        Some("1") => 1,
        Some("2") => 2,
        _ => return Err(version.place.unsupported(format!("version {} of PEtab", excerpt(version.text()?)))),
    };
    let mut warnings = Vec::new();
    let extensions = root.get("extensions")?.filter(|node| !node.items().is_empty());
    for (name, extension) in extensions.map(Node::entries).transpose()?.into_iter().flatten() {
        let (name, required) = (excerpt(name), extension.get("required")?.map(Node::text).transpose()?);
        if !required.is_some_and(|text| text.eq_ignore_ascii_case("false")) {
            return Err(extension.place.unsupported(format!("the PEtab extension `{name}`")));
        }
        warnings.push(extension.place.says(format!("the extension `{name}` is not required, and is not used")));
    }
    let problems = root.get("problems")?.map_or(std::slice::from_ref(&root), Node::items);
    let parameters = [listed(&root, "parameter_file", folder)?, listed(&root, "parameter_files", folder)?].concat();
    let parts = problems.iter().map(|node| part(node, version, folder)).collect::<Result<_>>()?;
    Ok(Manifest { version, parameters, parts, warnings })
}
