//! A model whose outcomes need not be there. Analyses start from one, and swap its data freely.

use super::checked::{Checked, Variant};
use super::inputs::{Inputs, Purpose};
use super::source::{read_source, text_source};
use super::{Model, on_large_stack, table};
use crate::compile::missing::Cell;
use crate::compile::resolve::Resolved;
use crate::compile::scenario::Scenario;
use crate::compile::sites::{Sites, Siting};
use crate::compile::{Compiled, Input, Layout, Output, Survey};
use crate::data::{Data, Variable};
use crate::density::Evaluator;
use crate::posterior::Draws;
use crate::syntax::ast::{DataItem, Statement, StatementKind};
use crate::syntax::{Diagnostic, Source};
use crate::{Error, Result, files, warning};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A model with the data that it needs to make up more: its outcomes may be missing or absent. Cloning it is cheap.
///
/// ```
/// let text = "data x = [1, 2, 3]; data y; param b ~ normal(0, 1); y ~ normal(b * x, 0.1)";
/// let design = vips::Design::from_text(text, &vips::Data::new())?;
/// let simulation = design.simulate(Some(&[2.0]), 1)?;
/// let fit = vips::fit(simulation.model(), &vips::Settings::default())?;
/// assert!((fit.draws().column("b").unwrap()[0] - 2.0).abs() < 0.2);
/// # Ok::<(), vips::Error>(())
/// ```
#[derive(Clone)]
pub struct Design {
    pub(super) checked: Arc<Checked>,
    pub(super) variant: Variant,
    /// What had to be assumed of absent outcomes.
    pub(crate) notes: Vec<String>,
}

impl Design {
    /// Reads a model file, with data from outside it. An outcome that no file has gets the shape that the model needs.
    ///
    /// # Errors
    /// As for [`Model::from_file`].
    pub fn from_file(path: impl AsRef<Path>, data: &Data) -> Result<Design> {
        Design::compile(read_source(path.as_ref())?, Some(files::folder_of(path.as_ref())), data)
    }

    /// The same for a model's text. Data files that it names are found from the current folder.
    ///
    /// # Errors
    /// As for [`Model::from_file`].
    pub fn from_text(text: &str, data: &Data) -> Result<Design> {
        Design::compile(text_source(text), Some(Path::new("")), data)
    }

    pub(crate) fn compile(source: Source, folder: Option<&Path>, data: &Data) -> Result<Design> {
        on_large_stack(|| super::absent::completed(Checked::read(source, folder, data, Purpose::Design)?))
    }

    pub(super) fn around(checked: Arc<Checked>, variant: Variant) -> Design {
        Design { checked, variant, notes: Vec::new() }
    }

    /// The columns that hold parameters, in the order that [`Design::simulate`] takes their values.
    ///
    /// # Errors
    /// If the model has a fault.
    pub fn parameter_names(&self) -> Result<Vec<String>> {
        Ok(super::column_names(&self.parameter_layout()?))
    }

    pub(super) fn parameter_layout(&self) -> Result<Layout> {
        Ok(self.program(Output::Unconstrained, &Scenario::default()).map_err(|error| self.error(&error))?.1)
    }

    /// As for [`Model::warnings`].
    pub fn warnings(&self) -> Vec<String> {
        warning::texts(self.checked.cautions(&[]))
    }

    pub(crate) fn source(&self) -> &Source {
        &self.checked.source
    }

    pub(crate) fn statements(&self) -> &[Statement] {
        &self.checked.statements
    }

    pub(crate) fn resolved(&self) -> &Resolved {
        &self.checked.resolved
    }

    pub(crate) fn survey(&self) -> &Survey {
        self.checked.survey()
    }

    pub(crate) fn files(&self) -> &[PathBuf] {
        &self.checked.inputs.files
    }

    pub(crate) fn error(&self, diagnostic: &Diagnostic) -> Error {
        self.source().error(diagnostic)
    }

    /// Each name of data, with its statement.
    pub(crate) fn items(&self) -> impl Iterator<Item = (&Statement, &DataItem)> {
        self.statements().iter().flat_map(|statement| {
            let items = if let StatementKind::Data(items, _) = &statement.kind { &items[..] } else { &[] };
            items.iter().map(move |item| (statement, item))
        })
    }

    /// The data that was read or supplied, as opposed to written in the model.
    pub(crate) fn variables(&self) -> &BTreeMap<String, Variable> {
        &self.checked.inputs.variables
    }

    pub(crate) fn name_of(&self, declaration: usize) -> &str {
        self.resolved().declarations.get(declaration).map_or("", |own| &own.name)
    }

    /// Any data, by the number of its declaration.
    pub(crate) fn variable(&self, declaration: usize) -> Option<&Variable> {
        let name = self.name_of(declaration);
        self.variables().get(name).or_else(|| self.survey().inline.get(name))
    }

    /// "row 3 of `dose` in trial.csv"
    pub(crate) fn describe(&self, cell: Cell) -> String {
        self.variable(cell.variable).map_or_else(|| "a value".to_owned(), |own| own.describe(cell.element))
    }

    /// The same model with some data replaced. Summaries such as `mean(x)` keep the values that they had.
    pub(crate) fn with(&self, changed: impl IntoIterator<Item = (String, Variable)>) -> Design {
        let mut variables = self.variables().clone();
        variables.extend(changed);
        let held = self.checked.held.clone().unwrap_or_else(|| Arc::new(self.survey().summaries.clone()));
        let inputs = Inputs { variables, files: self.files().to_vec(), ..Inputs::default() };
        Design { checked: Arc::new(self.checked.with(inputs, Some(held))), variant: self.variant, notes: Vec::new() }
    }

    /// The model to fit, once the outcomes are there.
    pub(crate) fn model(&self) -> Result<Model> {
        on_large_stack(|| Model::lowered(self.checked.clone(), self.variant))
    }

    fn lowered(
        &self,
        (input, output): (Input, Output),
        siting: Siting,
        scenario: &Scenario,
    ) -> std::result::Result<(Evaluator, Layout), Diagnostic> {
        let compiled =
            on_large_stack(|| Ok(self.checked.compile(input, output, (self.variant, siting), scenario, None)));
        let Compiled { program, layout, .. } = compiled.map_err(|error| Diagnostic::unplaced(&error))??;
        Ok((Evaluator::new(program), layout))
    }

    /// A program that takes the parameters on their declared scale.
    pub(crate) fn program(
        &self,
        output: Output,
        scenario: &Scenario,
    ) -> std::result::Result<(Evaluator, Layout), Diagnostic> {
        self.lowered((Input::Declared, output), Siting::None, scenario)
    }

    /// Any fault in the priors alone.
    pub(crate) fn check_priors(&self) -> std::result::Result<(), Diagnostic> {
        self.lowered((Input::Unconstrained, Output::Density), Siting::Discover, &Scenario::default()).map(drop)
    }

    /// Parameters drawn from the priors, and then any reports that the scenario has.
    pub(crate) fn prior_draws(&self, count: usize, seed: u64, scenario: &Scenario) -> Result<Draws> {
        let placings = on_large_stack(|| Ok(self.checked.placings(self.variant).ok()))?;
        let has_chain = |layout: &Layout| layout.parameters.iter().any(|own| own.prior.is_none());
        let sites = placings.filter(has_chain).map(|layout| Sites::vague(layout.placed));
        let siting = sites.as_ref().map_or(Siting::None, Siting::Use);
        let lowered = self.lowered((Input::Prior, Output::Columns), siting, scenario);
        let (program, layout) = lowered.map_err(|error| self.error(&error))?;
        table(&program, &layout, &[], count, seed)
    }
}

impl std::fmt::Debug for Design {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Design").field("name", &self.source().name).finish_non_exhaustive()
    }
}
