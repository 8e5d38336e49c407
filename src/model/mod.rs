//! A model: its text and data, compiled. This is the whole path from a file to a log density.

mod absent;
mod checked;
mod counts;
mod design;
mod diagnose;
mod expression;
mod gradient;
mod inputs;
mod renew;
mod residuals;
mod sited;
mod source;
mod stack;
mod start;
mod support;
mod ties;

pub use design::Design;
pub use expression::Values;
pub use renew::Renewal;
pub use source::{parse, read_source};
pub use stack::on_large_stack;

use crate::compile::sites::Sites;
use crate::compile::{Input, Layout, Output, Parameter, Part, Quantity};
use crate::data::{Data, Variable};
use crate::density::op::{InPlace, Kind};
use crate::density::rough::Roughness;
use crate::density::{Evaluator, Total};
use crate::engine::{Points, Start};
use crate::math::lanes::LANES;
use crate::posterior::Draws;
use crate::posterior::legend::Legend;
use crate::syntax::Source;
use crate::syntax::ast::Statement;
use crate::warning::{self, Warning};
use crate::{Error, Result, files, parallel, text};
use checked::{Checked, Variant};
use indexmap::IndexSet;
use inputs::Purpose;
use source::text_source;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

/// A compiled `.vips` model with its data. Cloning it is cheap.
#[derive(Clone)]
pub struct Model {
    checked: Arc<Checked>,
    variant: Variant,
    density: Arc<(Evaluator, Layout)>,
    columns: Arc<Evaluator>,
    /// The density with an outside likelihood's slopes, once it has been needed.
    tilted: Arc<OnceLock<Evaluator>>,
    /// Likewise the density with its residuals, if that can be lowered.
    residuals: Arc<OnceLock<Option<Evaluator>>>,
    /// Set if the points that it takes are in sited coordinates. Only a run has such a model.
    sited: Option<Arc<Sited>>,
}

/// The way from sited coordinates to plain ones.
struct Sited {
    sites: Arc<Sites>,
    plain: Model,
    to_plain: Evaluator,
}

impl Model {
    /// Compiles a model file. Its data files are found beside it.
    ///
    /// # Errors
    /// If a file cannot be read, or the model or its data has a fault.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Model> {
        Model::from_file_with_data(path, &Data::new())
    }

    /// Compiles a model file with data from outside it.
    ///
    /// # Errors
    /// As for [`Model::from_file`].
    pub fn from_file_with_data(path: impl AsRef<Path>, data: &Data) -> Result<Model> {
        Model::compile(read_source(path.as_ref())?, Some(files::folder_of(path.as_ref())), data)
    }

    /// Compiles a model's text. Data files that it names are found from the current folder.
    ///
    /// # Errors
    /// As for [`Model::from_file`].
    pub fn from_text(text: &str, data: &Data) -> Result<Model> {
        Model::compile(text_source(text), Some(Path::new("")), data)
    }

    /// With no `folder`, the model may read no file.
    pub(crate) fn compile(source: Source, folder: Option<&Path>, data: &Data) -> Result<Model> {
        let model = on_large_stack(|| {
            let checked = Checked::read(source, folder, data, Purpose::Fit)?.with_label_indices()?;
            Model::lowered(Arc::new(checked), Variant::default())
        })?;
        // A saved fit opens whatever its model, since a release may have accepted it.
        folder.map_or(Ok(()), |_| model.check_counts()).map(|()| model)
    }

    fn lowered(checked: Arc<Checked>, variant: Variant) -> Result<Model> {
        let (density, mut layout) = checked.lower(Input::Unconstrained, Output::Density, variant, None)?;
        let columns = Arc::new(checked.lower(Input::Unconstrained, Output::Columns, variant, None)?.0);
        // A model that has no room to be placed still has its plain coordinates.
        if let Ok(found) = checked.placings(variant) {
            (layout.placed, layout.funnelled, layout.multiplied) = (found.placed, found.funnelled, found.multiplied);
            let mut placed = layout.placed.iter();
            for parameter in &mut layout.parameters {
                parameter.normalised |=
                    placed.by_ref().take(parameter.coordinates.len()).fold(true, |all, own| all & own);
            }
        }
        Ok(Model {
            checked,
            variant,
            density: Arc::new((density, layout)),
            columns,
            tilted: Arc::default(),
            residuals: Arc::default(),
            sited: None,
        })
    }

    fn with(&self, variant: Variant) -> Result<Model> {
        if variant == self.variant {
            return Ok(self.clone());
        }
        let plain = on_large_stack(|| Model::lowered(self.checked.clone(), variant))?;
        self.sites().map_or(Ok(plain.clone()), |sites| plain.with_sites(sites.clone()))
    }

    pub(crate) fn strictness(&self) -> u8 {
        self.variant.strictness
    }

    /// The same model, with its solvers' own settings tightened this many times.
    pub(crate) fn with_strictness(&self, strictness: u8) -> Result<Model> {
        self.with(Variant { strictness, ..self.variant })
    }

    /// The same model, in the coordinates that format 1 gave it.
    pub(crate) fn with_first_maps(&self) -> Result<Model> {
        self.with(Variant { has_first_maps: true, ..self.variant })
    }

    /// The dimension of the optimizer's unconstrained space: the free parameters, with a `periodic` one counted twice.
    pub fn dimension(&self) -> usize {
        self.density.0.program.inputs.len()
    }

    /// The log posterior density in the unconstrained space, Jacobian included and evidence not
    /// divided out. It works on a batch of points, in SIMD lanes and on every core, and gives −∞
    /// where the density is zero or invalid. Points of the wrong dimension all give NaN.
    pub fn log_density(&self) -> impl Fn(&Points) -> Vec<f64> + Send + Sync + use<> {
        let model = self.clone();
        move |points| match points.dimension() == model.dimension() {
            true => model.totals(points.as_slice()).into_iter().map(Total::log_density).collect(),
            false => vec![f64::NAN; points.len()],
        }
    }

    /// The distribution that a search should start from: the priors, unless `start` says otherwise.
    ///
    /// # Errors
    /// If the model has no free parameter.
    pub fn start(&self, seed: u64) -> Result<Start> {
        self.start_of(Start::pool_size(self.dimension()), seed)
    }

    /// The same with so many draws.
    pub(crate) fn start_of(&self, count: usize, seed: u64) -> Result<Start> {
        let mut start = Start::from_draws(self.start_points(count, seed)?)?;
        start.proper = self.parameters().iter().flat_map(|own| vec![own.is_proper(); own.coordinates.len()]).collect();
        start.orders = self.orders();
        (start.has_jumps, start.hints) = (self.layout().has_jumps, self.collapses(start.pool())?);
        Ok(start)
    }

    /// The parameters and reports, on their declared scale, at points of the unconstrained space.
    ///
    /// # Errors
    /// If the points have the wrong dimension.
    pub fn constrain(&self, points: &Points) -> Result<Draws> {
        if points.dimension() != self.dimension() {
            return Err(Error::Data(format!(
                "the points have dimension {}, but the model has {}",
                points.dimension(),
                self.dimension()
            )));
        }
        Ok(self.columns(points, 0)?.0)
    }

    /// What the compiler has to say of a model that is valid but may not be what was meant.
    pub fn warnings(&self) -> Vec<String> {
        warning::texts(self.cautions())
    }

    /// The warnings, with their kinds.
    pub(crate) fn cautions(&self) -> Vec<Warning> {
        self.checked.cautions(&self.plain().layout().warnings)
    }

    /// The model as the start of a simulation, a calibration or predictions from the prior.
    pub fn design(&self) -> Design {
        Design::around(self.checked.clone(), self.variant)
    }

    pub(crate) fn source(&self) -> &Source {
        &self.checked.source
    }

    pub(crate) fn statements(&self) -> &[Statement] {
        &self.checked.statements
    }

    pub(crate) fn variables(&self) -> &BTreeMap<String, Variable> {
        &self.checked.inputs.variables
    }

    /// Whether every name that both have stands for the same labels, or counts from the same date.
    pub(crate) fn reads_data_as(&self, other: &Model) -> bool {
        self.variables()
            .iter()
            .all(|(name, own)| other.variables().get(name).is_none_or(|other| other.meaning == own.meaning))
    }

    /// The names that were given from outside the model.
    pub(crate) fn supplied(&self) -> &[String] {
        &self.checked.inputs.supplied
    }

    /// The file that supplied a name, if one did.
    pub(crate) fn supplier(&self, name: &str) -> Option<&Path> {
        self.checked.inputs.sources.get(name).map(PathBuf::as_path)
    }

    /// The data files that were read.
    pub(crate) fn files(&self) -> &[PathBuf] {
        &self.checked.inputs.files
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.density.1
    }

    pub(crate) fn parameters(&self) -> &[Parameter] {
        &self.layout().parameters
    }

    /// The columns that hold parameters. They come first among a draw's, after `lp__`.
    pub(crate) fn parameter_columns(&self) -> Vec<String> {
        self.parameters().iter().flat_map(|parameter| parameter.quantity.column_names()).collect()
    }

    pub(crate) fn free_parameters(&self) -> usize {
        self.dimension()
            - self.parameters().iter().filter(|own| own.is_periodic).map(|own| own.quantity.len()).sum::<usize>()
    }

    /// How the columns of its draws are shown.
    pub(crate) fn legend(&self) -> Legend {
        let periodic = self.parameters().iter().filter(|own| own.is_periodic);
        let has_text = self.variables().values().any(|own| own.labels().is_some());
        let axes = if has_text { self.checked.survey().axes.clone() } else { BTreeMap::new() };
        Legend { circles: periodic.flat_map(Parameter::known_ranges).collect(), axes, ..Legend::default() }
    }

    /// Whether a column is of a report that uses `draw`.
    pub(crate) fn is_random(&self, column: &str) -> bool {
        column.split('.').next().is_some_and(|name| self.checked.resolved.uses.random_reports.contains(name))
    }

    pub(crate) fn parameter_width(&self) -> usize {
        self.parameters().iter().map(|parameter| parameter.quantity.len()).sum()
    }

    /// Whether any report needs an ODE solved.
    pub(crate) fn reports_solve(&self) -> bool {
        !self.columns.program.odes.is_empty()
    }

    /// Parameters and reports at rows of parameters.
    pub(crate) fn completed(&self, parameters: &Draws) -> Result<Draws> {
        let (program, layout) = self.program(Input::Declared, Output::Columns)?;
        table(&program, &layout, &parameters.rows_of(&self.parameter_columns())?, parameters.len(), 0)
    }

    pub(crate) fn coordinate_names(&self) -> Vec<String> {
        self.parameters().iter().flat_map(|parameter| parameter.coordinates.clone()).collect()
    }

    /// Whether every prior integrates to 1, so that the evidence is not just up to a constant.
    pub(crate) fn is_normalised(&self) -> bool {
        self.parameters().iter().all(|parameter| parameter.normalised)
            && self.checked.resolved.uses.priors.is_empty()
            && self.plain().layout().warnings.iter().all(|(kind, _)| *kind != warning::Kind::SecondPrior)
    }

    /// "lynx_hare.vips: 8 parameters, 42 observations"
    pub(crate) fn headline(&self) -> String {
        let (size, data) = (
            text::counted(self.free_parameters(), "parameter"),
            text::counted(self.layout().observations, "observation"),
        );
        format!("{}: {size}, {data}", text::printable(&self.source().name))
    }

    /// How the data was read, where that is worth telling.
    pub(crate) fn notes(&self) -> Vec<String> {
        let read = self
            .variables()
            .iter()
            .filter_map(|(name, variable)| Some(format!("`{name}`: {}", text::printable(variable.note.as_ref()?))));
        let files = self.variables().values().filter_map(|own| Some((own.file.as_ref()?, &own.file_notes)));
        let files: IndexSet<String> = files
            .flat_map(|(file, notes)| notes.iter().map(move |note| text::printable(&format!("{file}: {note}"))))
            .collect();
        let skipped = self.layout().skipped;
        files
            .into_iter()
            .chain(read)
            .chain((skipped > 0).then(|| format!("{} skipped", text::counted(skipped, "missing observation"))))
            .collect()
    }

    pub(crate) fn totals(&self, points: &[f64]) -> Vec<Total> {
        self.density.0.totals(points, points.len() / self.dimension().max(1))
    }

    /// The same from ODE solves that may err `laxity` times as much.
    pub(crate) fn lax_totals(&self, points: &[f64], laxity: f64) -> Vec<Total> {
        self.density.0.lax_totals(points, points.len() / self.dimension().max(1), laxity)
    }

    /// Each statement's share of the log density, a row for each point, in the order of [`Layout::sites`].
    pub(crate) fn terms(&self, points: &[f64], roughness: Roughness) -> Vec<f64> {
        self.density.0.terms(points, points.len() / self.dimension().max(1), roughness)
    }

    pub(crate) fn factors_a_matrix(&self) -> bool {
        let program = &self.density.0.program;
        let mut ops = program.ops.iter().chain(program.loops.iter().flat_map(|own| &own.body));
        ops.any(|op| matches!(op.kind, Kind::InPlace(InPlace::Cholesky { .. })))
    }

    /// Another program of the same model.
    pub(crate) fn program(&self, input: Input, output: Output) -> Result<(Evaluator, Layout)> {
        on_large_stack(|| self.checked.lower(input, output, self.variant, None))
    }

    /// Each point's columns, its log Jacobian, and whether it lies strictly inside the bounds. `seed` is for any `draw`.
    pub(crate) fn columns(&self, points: &Points, seed: u64) -> Result<(Draws, Vec<(f64, bool)>)> {
        /// Numbers in one part of the work, so that its copies stay in cache.
        const PART: usize = 1 << 15;
        let (names, width) = (column_names(self.layout()), self.columns.program.outputs.len());
        Draws::check_size(points.len(), width)?;
        let size = (PART / width.max(self.dimension())).next_multiple_of(LANES).max(LANES);
        let mut values = vec![0.0; points.len() * names.len()];
        let of_part = |part: usize, values: &mut [f64]| {
            let first = part * size;
            let (plain, jacobians) = self.to_plain(&points.range(first, values.len() / names.len()));
            let outputs = self.columns.outputs(plain.as_slice(), plain.len(), seed ^ ((first as u64 + 1) << 32));
            let rows = || outputs.chunks_exact(width);
            values
                .chunks_exact_mut(names.len())
                .zip(rows())
                .for_each(|(own, row)| own.copy_from_slice(&row[..width - 2]));
            Vec::from_iter(
                rows().zip(jacobians).map(|(row, jacobian)| (row[width - 2] + jacobian, row[width - 1] == 0.0)),
            )
        };
        let extras = parallel::map_chunks_mut(&mut values, size * names.len().max(1), &of_part).concat();
        Ok((Draws::new(names, points.len(), values), extras))
    }

    /// The log joint at rows of parameters on the declared scale.
    pub(crate) fn log_joint(&self, parameters: &[f64], count: usize) -> Result<Vec<f64>> {
        let totals = self.program(Input::Declared, Output::Density)?.0.totals(parameters, count);
        Ok(totals.iter().map(|total| if total.value.is_nan() { f64::NEG_INFINITY } else { total.value }).collect())
    }

    /// The same as a table, with the log prior and the log likelihood beside it if `has_parts`.
    pub(crate) fn log_table(&self, parameters: &[f64], count: usize, has_parts: bool) -> Result<Draws> {
        let parts = [("log_prior", Part::Priors), ("log_lik", Part::Rest)].into_iter().filter(|_| has_parts);
        let (mut names, mut columns) = (vec!["lp__".to_owned()], vec![self.log_joint(parameters, count)?]);
        for (name, part) in parts {
            names.push(name.to_owned());
            columns.push(self.with(Variant { part: Some(part), ..self.variant })?.log_joint(parameters, count)?);
        }
        Ok(Draws::new(names, count, (0..count).flat_map(|row| columns.iter().map(move |own| own[row])).collect()))
    }
}

fn column_names(layout: &Layout) -> Vec<String> {
    let quantities = layout.parameters.iter().map(|parameter| &parameter.quantity).chain(&layout.reports);
    quantities.flat_map(Quantity::column_names).collect()
}

/// Runs a program of columns, and leaves out its two extras.
fn table(program: &Evaluator, layout: &Layout, points: &[f64], count: usize, seed: u64) -> Result<Draws> {
    Draws::check_size(count, program.program.outputs.len())?;
    let (outputs, width) = (program.outputs(points, count, seed), program.program.outputs.len());
    let rows = outputs.chunks_exact(width).map(|row| &row[..width - 2]);
    Ok(Draws::new(column_names(layout), count, rows.collect::<Vec<_>>().concat()))
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter
            .debug_struct("Model")
            .field("name", &self.source().name)
            .field("dimension", &self.dimension())
            .finish_non_exhaustive()
    }
}
