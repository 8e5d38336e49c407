//! A model: its text and data, compiled. This is the whole path from a file to a log density.

mod counts;
mod diagnose;
mod expression;
mod gradient;
mod inputs;
mod sited;
mod start;
mod support;
mod ties;

pub use expression::Values;

use crate::compile::resolve::{Resolved, resolve};
use crate::compile::sites::{Sites, Siting};
use crate::compile::{self, Compiled, Context, Input, Keepers, Layout, Output, Parameter, Quantity};
use crate::data::{Data, Variable};
use crate::density::op::{InPlace, Kind};
use crate::density::rough::Roughness;
use crate::density::{Evaluator, Total};
use crate::engine::{Points, Start};
use crate::math::lanes::LANES;
use crate::posterior::Draws;
use crate::posterior::summary::Circles;
use crate::syntax::ast::Statement;
use crate::syntax::{self, Source};
use crate::warning::{self, Warning};
use crate::{Error, Result, files, limits, text};
use indexmap::IndexSet;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

/// Parsing and lowering recurse as deep as the nesting limits allow, so they get a stack of their own.
const STACK_BYTES: usize = 64 << 20;

/// A compiled `.vips` model with its data. Cloning it is cheap.
#[derive(Clone)]
pub struct Model {
    checked: Arc<Checked>,
    variant: Variant,
    density: Arc<(Evaluator, Layout)>,
    columns: Arc<Evaluator>,
    /// The density with an outside likelihood's slopes, once it has been needed.
    tilted: Arc<OnceLock<Evaluator>>,
    /// Set if the points that it takes are in sited coordinates. Only a run has such a model.
    sited: Option<Arc<Sited>>,
}

/// The way from sited coordinates to plain ones.
struct Sited {
    sites: Arc<Sites>,
    plain: Model,
    to_plain: Evaluator,
}

/// How a model is lowered, beyond what its text says. See [`Context`].
#[derive(Clone, Copy, Default, PartialEq)]
struct Variant {
    strictness: u8,
    has_first_maps: bool,
    is_tilted: bool,
}

/// A model whose names are resolved and whose data is read.
pub struct Checked {
    pub source: Source,
    pub statements: Vec<Statement>,
    resolved: Resolved,
    pub inputs: inputs::Inputs,
}

fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let thread = thread.map_err(|error| Error::Setting(format!("cannot start a thread: {error}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// The statements of some text.
pub fn parse(source: &Source) -> Result<Vec<Statement>> {
    if source.text.len() as u64 > limits::MODEL_BYTES {
        return Err(Error::Model(format!(
            "{}: the model is over the limit of 1 MB; put its data in a file",
            source.name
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

impl Checked {
    fn lower(
        self: &Arc<Checked>,
        input: Input,
        output: Output,
        variant: Variant,
        sites: Option<&Arc<Sites>>,
    ) -> Result<(Evaluator, Layout)> {
        let (checked, sites) = (self.clone(), sites.cloned());
        let compile = move |keepers: Option<Keepers>| {
            checked.compile(input, output, (variant, sites.as_deref().map_or(Siting::None, Siting::Use)), keepers)
        };
        let Compiled { program, layout, keepers } = compile(None)?;
        let evaluator = Evaluator::new(program);
        if keepers.is_none() {
            return Ok((evaluator, layout));
        }
        let careful = move || on_large_stack(|| compile(keepers)).ok();
        Ok((evaluator.with_careful(Box::new(|| Some(Evaluator::new(careful()?.program)))), layout))
    }

    fn compile(
        &self,
        input: Input,
        output: Output,
        (variant, siting): (Variant, Siting),
        keepers: Option<Keepers>,
    ) -> Result<Compiled> {
        let context = Context {
            source: &self.source,
            declarations: &self.resolved.declarations,
            data: &self.inputs.variables,
            strictness: variant.strictness,
            has_first_maps: variant.has_first_maps,
            siting,
            is_tilted: variant.is_tilted,
        };
        compile::lower(&self.statements, &self.resolved.footprints, &context, input, output, keepers)
            .map_err(|error| self.source.error(&error))
    }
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
        Model::compile(
            Source { name: "<model>".to_owned(), text: text::unify_lines(text.to_owned()) },
            Some(Path::new("")),
            data,
        )
    }

    /// With no `folder`, the model may read no file.
    pub(crate) fn compile(source: Source, folder: Option<&Path>, data: &Data) -> Result<Model> {
        let mut statements = parse(&source)?;
        let model = on_large_stack(|| {
            let resolved = resolve(&mut statements, &source).map_err(|error| source.error(&error))?;
            let inputs = inputs::gather(&statements, &resolved, &source, folder, data)?;
            Model::lowered(Arc::new(Checked { source, statements, resolved, inputs }), Variant::default())
        })?;
        // A saved fit opens whatever its model, since a release may have accepted it.
        folder.map_or(Ok(()), |_| model.check_counts()).map(|()| model)
    }

    fn lowered(checked: Arc<Checked>, variant: Variant) -> Result<Model> {
        let (density, mut layout) = checked.lower(Input::Unconstrained, Output::Density, variant, None)?;
        let columns = Arc::new(checked.lower(Input::Unconstrained, Output::Columns, variant, None)?.0);
        // A model that has no room to be placed still has its plain coordinates.
        if let Ok(found) = checked.compile(Input::Unconstrained, Output::Density, (variant, Siting::Discover), None) {
            (layout.placed, layout.funnelled) = (found.layout.placed, found.layout.funnelled);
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
        let mut start = Start::from_draws(self.start_points(Start::pool_size(self.dimension()), seed)?)?;
        start.proper = self.parameters().iter().flat_map(|own| vec![own.is_proper(); own.coordinates.len()]).collect();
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
        let checked = &self.checked;
        checked
            .resolved
            .warnings
            .iter()
            .chain(&self.plain().layout().warnings)
            .map(|(kind, warning)| kind.says(checked.source.render(warning)))
            .chain(checked.inputs.warnings.iter().cloned())
            .collect()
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

    /// The bounds of each `periodic` column, where the data gives them.
    pub(crate) fn circles(&self) -> Circles {
        let periodic = self.parameters().iter().filter(|own| own.is_periodic);
        periodic.flat_map(Parameter::known_ranges).collect()
    }

    /// Those columns of some `values` that are copies of a `periodic` one of the `draws`, with its bounds.
    pub(crate) fn circles_among(&self, values: &Draws, draws: &Draws) -> Circles {
        let bits = |column: Vec<f64>| column.into_iter().map(f64::to_bits).collect::<Vec<u64>>();
        let known: BTreeMap<Vec<u64>, [f64; 2]> = self
            .circles()
            .into_iter()
            .filter_map(|(name, bounds)| Some((bits(draws.column(&name)?), bounds)))
            .collect();
        let columns = values.columns().iter().enumerate().filter(|_| !known.is_empty());
        columns.filter_map(|(at, name)| Some((name.clone(), *known.get(&bits(values.column_at(at)))?))).collect()
    }

    /// Whether a column is of a report that uses `draw`.
    pub(crate) fn is_random(&self, column: &str) -> bool {
        column.split('.').next().is_some_and(|name| self.checked.resolved.uses.random_reports.contains(name))
    }

    pub(crate) fn parameter_width(&self) -> usize {
        self.parameters().iter().map(|parameter| parameter.quantity.len()).sum()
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

    pub(crate) fn lax_totals(&self, points: &[f64]) -> Vec<Total> {
        self.density.0.lax_totals(points, points.len() / self.dimension().max(1))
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
        /// Numbers in one part of the work, so that a wide table is never held twice.
        const PART: usize = 1 << 20;
        let (names, width) = (column_names(self.layout()), self.columns.program.outputs.len());
        Draws::check_size(points.len(), width)?;
        let (mut values, mut extras) = (Vec::with_capacity(points.len() * (width - 1)), Vec::new());
        let size = (PART / width.max(self.dimension())).next_multiple_of(4 * LANES).max(4 * LANES);
        for first in (0..points.len()).step_by(size) {
            let (plain, jacobians) = self.to_plain(&points.range(first, size.min(points.len() - first)));
            for (row, jacobian) in self
                .columns
                .outputs(plain.as_slice(), plain.len(), seed ^ ((first as u64 + 1) << 32))
                .chunks_exact(width)
                .zip(jacobians)
            {
                values.extend_from_slice(&row[..width - 2]);
                extras.push((row[width - 2] + jacobian, row[width - 1] == 0.0));
            }
        }
        Ok((Draws::new(names, points.len(), values), extras))
    }

    /// Parameters and reports drawn from the priors.
    pub(crate) fn prior_draws(&self, count: usize, seed: u64) -> Result<Draws> {
        let has_chain = self.parameters().iter().any(|own| own.normalised && own.prior.is_none());
        let sites = has_chain.then(|| Arc::new(Sites::vague(self.layout().placed.clone())));
        let (program, layout) =
            on_large_stack(|| self.checked.lower(Input::Prior, Output::Columns, self.variant, sites.as_ref()))?;
        table(&program, &layout, &[], count, seed)
    }

    /// The log joint at rows of parameters on the declared scale.
    pub(crate) fn log_joint(&self, parameters: &[f64], count: usize) -> Result<Vec<f64>> {
        let totals = self.program(Input::Declared, Output::Density)?.0.totals(parameters, count);
        Ok(totals.iter().map(|total| if total.value.is_nan() { f64::NEG_INFINITY } else { total.value }).collect())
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
