//! Helpers that many tests share.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use vips::{Data, Fit, Model, Optimizer, Points, Settings};

pub const VIPS: &str = env!("CARGO_BIN_EXE_vips");

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The files in a folder of the project that have an extension, in order.
pub fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let all = std::fs::read_dir(project(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut found: Vec<PathBuf> = all.filter(|path| path.extension().is_some_and(|own| own == extension)).collect();
    found.sort();
    assert!(!found.is_empty());
    found
}

pub fn stem(path: &Path) -> &str {
    path.file_stem().unwrap().to_str().unwrap()
}

pub fn model(text: &str) -> Model {
    Model::from_text(text, &Data::new()).unwrap_or_else(|error| panic!("{error}"))
}

pub fn refusal(text: &str) -> String {
    Model::from_text(text, &Data::new()).expect_err(text).to_string()
}

/// The log density at one unconstrained point.
pub fn at(model: &Model, point: &[f64]) -> f64 {
    model.log_density()(&Points::new(point.len(), point.to_vec()).unwrap())[0]
}

pub fn settings(pairs: &[(&str, &str)]) -> Settings {
    let mut settings = Settings::default();
    pairs.iter().for_each(|(key, value)| settings.set(key, value).unwrap());
    settings
}

pub fn fit(text: &str) -> Fit {
    vips::fit(&model(text), &Settings::default()).unwrap()
}

pub fn json(fit: &Fit) -> serde_json::Value {
    serde_json::from_str(&fit.to_json()).unwrap()
}

pub fn run_to_end(optimizer: &mut Optimizer, density: impl Fn(&[f64]) -> f64) {
    while let Some(points) = optimizer.ask() {
        let values: Vec<f64> = points.iter().map(&density).collect();
        optimizer.tell(&values).unwrap();
    }
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn sd(values: &[f64]) -> f64 {
    let centre = mean(values);
    mean(&values.iter().map(|value| (value - centre).powi(2)).collect::<Vec<f64>>()).sqrt()
}

pub fn column(fit: &Fit, name: &str) -> Vec<f64> {
    fit.draws().column(name).unwrap()
}

pub fn share(values: &[f64], test: impl Fn(f64) -> bool) -> f64 {
    values.iter().filter(|&&value| test(value)).count() as f64 / values.len() as f64
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!(
        found == expected || (found - expected).abs() <= tolerance,
        "{found} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    assert!(words.iter().all(|word| text.contains(word)), "expected {words:?} in:\n{text}");
}

pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn expect(self, status: i32) -> Ran {
        assert_eq!(self.status, status, "stdout:\n{}\nstderr:\n{}", self.out, self.err);
        self
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

/// An empty folder to run the binary in.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    pub fn with(name: &str, contents: impl AsRef<[u8]>) -> Folder {
        let folder = Folder::new();
        folder.write(name, contents);
        folder
    }

    /// A folder that holds a bundled model and its data.
    pub fn with_example(name: &str) -> Folder {
        let folder = Folder::new();
        folder.vips(&format!("examples {name}")).expect(0);
        folder
    }

    /// Fits a model's text, and saves the fit as `NAME.json`.
    #[track_caller]
    pub fn fit(&self, name: &str, text: &str) -> Ran {
        self.write(&format!("{name}.vips"), text);
        self.vips(&format!("fit {name}.vips --save {name}.json")).expect(0)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(VIPS);
        command.args(shlex::split(arguments).unwrap()).current_dir(self.0.path());
        command.env_remove("COLUMNS").env("VIPS_HISTORY", self.path("history"));
        command
    }

    pub fn vips(&self, arguments: &str) -> Ran {
        self.piping(arguments, "")
    }

    pub fn piping(&self, arguments: &str, input: &str) -> Ran {
        let mut child = self
            .command(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let done = child.wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Ran { status: done.status.code().unwrap(), out: text(done.stdout), err: text(done.stderr) }
    }
}

/// The header and rows of CSV that holds only numbers.
pub fn table(text: &str) -> (Vec<&str>, Vec<Vec<f64>>) {
    let mut lines = text.lines();
    (
        lines.next().unwrap().split(',').collect(),
        lines.map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect()).collect(),
    )
}

/// One column of such CSV.
#[track_caller]
pub fn values(text: &str, name: &str) -> Vec<f64> {
    let (header, rows) = table(text);
    let at = header.iter().position(|own| *own == name).unwrap_or_else(|| panic!("no {name} in {header:?}"));
    rows.iter().map(|row| row[at]).collect()
}
