//! The bundled models, built into the binary.

use super::{Status, terminal, views};
use crate::text::{excerpt, suggestion};
use crate::{Error, Result, files};
use std::path::Path;

struct Example {
    name: &'static str,
    /// The model, then any data: each file's name and contents.
    files: &'static [(&'static str, &'static str)],
}

macro_rules! examples {
    ($($name:literal $(with $data:literal)?,)*) => {
        &[$(Example { name: $name, files: &[examples!(@file $name ".vips"), $(examples!(@file $name $data))?] }),*]
    };
    (@file $name:literal $extension:literal) => {
        (concat!($name, $extension), include_str!(concat!("../../models/", $name, $extension)))
    };
}

const EXAMPLES: &[Example] = examples! {
    "breast_cancer" with ".json",
    "change_point" with ".csv",
    "credit" with ".json",
    "dosing" with ".csv",
    "eight_schools",
    "epidemic" with ".csv",
    "gaussian_process" with ".json",
    "goodwin" with ".csv",
    "harvest" with ".csv",
    "incidence" with ".csv",
    "label_switching" with ".csv",
    "lagged_doses" with ".csv",
    "lynx_hare" with ".csv",
    "mixture" with ".json",
    "multilevel" with ".csv",
    "poisson_glm" with ".csv",
    "population_pk" with ".csv",
    "regression" with ".csv",
    "robot",
    "robot_four_goals",
    "state_space" with ".csv",
    "stiff_kinetics" with ".csv",
    "survival" with ".csv",
};

pub fn run(name: Option<&str>) -> Result<Status> {
    let Some(name) = name else {
        let title = |example: &Example| {
            example.files[0].1.lines().next().unwrap_or_default().trim_start_matches("# ").to_owned()
        };
        let rows: Vec<Vec<String>> =
            EXAMPLES.iter().map(|example| vec![example.name.to_owned(), title(example)]).collect();
        return views::print_rows(&rows, 2).map(|()| Status::Success);
    };
    let name = name.trim_end_matches(".vips");
    let guess = suggestion(name, EXAMPLES.iter().map(|example| example.name));
    let unknown = || {
        Error::Data(format!(
            "there is no example `{}`{}",
            excerpt(name),
            if guess.is_empty() { "; `vips examples` lists them" } else { &guess }
        ))
    };
    let example = EXAMPLES.iter().find(|example| example.name == name).ok_or_else(unknown)?;
    let is_changed = |(file, contents): &&(&str, &str)| {
        Path::new(file).exists() && !std::fs::read(file).is_ok_and(|found| found == contents.as_bytes())
    };
    if let Some((file, _)) = example.files.iter().find(is_changed) {
        return Err(Error::Data(format!(
            "{file} is already here and differs from the example, so nothing was written; move it first"
        )));
    }
    for (file, contents) in example.files {
        files::write(Path::new(file), false, &mut |out| out.write_all(contents.as_bytes()))?;
        terminal::print(&format!("wrote {file}\n"))?;
    }
    terminal::print(&format!("fit it with: vips fit {name}.vips\n")).map(|()| Status::Success)
}
