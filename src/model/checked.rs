//! A model whose names are resolved and whose data is read, and the programs that are lowered from it.

use super::inputs::{self, Inputs, Purpose};
use super::source::parse;
use super::stack::on_large_stack;
use crate::Result;
use crate::compile::resolve::{Resolved, resolve};
use crate::compile::scenario::{LabelIndices, Scenario, Summaries};
use crate::compile::sites::{Sites, Siting};
use crate::compile::{self, Compiled, Context, Input, Keepers, Layout, Output, Survey};
use crate::data::Data;
use crate::density::Evaluator;
use crate::syntax::ast::Statement;
use crate::syntax::{Diagnostic, Source};
use crate::warning::Warning;
use std::path::Path;
use std::sync::{Arc, OnceLock};

/// How a model is lowered, beyond what its text says. See [`Context`].
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Variant {
    pub strictness: u8,
    pub has_first_maps: bool,
    pub is_tilted: bool,
    pub has_residuals: bool,
    pub part: Option<compile::Part>,
}

pub struct Checked {
    pub source: Arc<Source>,
    pub statements: Arc<Vec<Statement>>,
    pub resolved: Arc<Resolved>,
    pub inputs: Inputs,
    pub held: Option<Arc<Summaries>>,
    label_indices: Arc<LabelIndices>,
    survey: OnceLock<Survey>,
}

impl Checked {
    /// With no `folder`, the model may read no file. It needs a large stack, as all that lowers does.
    pub fn read(source: Source, folder: Option<&Path>, data: &Data, purpose: Purpose) -> Result<Checked> {
        let mut statements = parse(&source)?;
        let resolved = resolve(&mut statements, &source).map_err(|error| source.error(&error))?;
        let inputs = inputs::gather(&statements, &resolved, &source, folder, data, purpose)?;
        Ok(Checked::new(source, statements, resolved, inputs))
    }

    pub fn new(source: Source, statements: Vec<Statement>, resolved: Resolved, inputs: Inputs) -> Checked {
        let (source, statements, resolved) = (Arc::new(source), Arc::new(statements), Arc::new(resolved));
        Checked {
            source,
            statements,
            resolved,
            inputs,
            held: None,
            label_indices: Arc::default(),
            survey: OnceLock::new(),
        }
    }

    /// The same text with other data.
    pub fn with(&self, inputs: Inputs, held: Option<Arc<Summaries>>) -> Checked {
        Checked {
            source: self.source.clone(),
            statements: self.statements.clone(),
            resolved: self.resolved.clone(),
            inputs,
            held,
            label_indices: self.label_indices.clone(),
            survey: OnceLock::new(),
        }
    }

    /// Looks up the labels that serve as indices. Nothing that has one can be lowered before.
    pub fn with_label_indices(mut self) -> Result<Checked> {
        if self.resolved.uses.has_label_index {
            let survey = self.surveyed(&Scenario { is_partial: true, ..Scenario::default() });
            self.label_indices = Arc::new(survey.map_err(|error| self.source.error(&error))?.label_indices);
        }
        Ok(self)
    }

    pub fn surveyed(&self, scenario: &Scenario) -> std::result::Result<Survey, Diagnostic> {
        let plain = (Variant::default(), Siting::None);
        Ok(self.compile(Input::Declared, Output::Survey, plain, scenario, None)?.layout.survey)
    }

    /// As much as the data at hand allows.
    pub fn survey(&self) -> &Survey {
        let lenient = Scenario { skips_faults: true, ..Scenario::default() };
        self.survey
            .get_or_init(|| on_large_stack(|| Ok(self.surveyed(&lenient).unwrap_or_default())).unwrap_or_default())
    }

    pub fn cautions(&self, lowered: &[(crate::warning::Kind, Diagnostic)]) -> Vec<Warning> {
        let placed = self.resolved.warnings.iter().chain(lowered);
        placed
            .map(|(kind, own)| kind.says(self.source.render(own)))
            .chain(self.inputs.warnings.iter().cloned())
            .collect()
    }

    pub fn lower(
        self: &Arc<Checked>,
        input: Input,
        output: Output,
        variant: Variant,
        sites: Option<&Arc<Sites>>,
    ) -> Result<(Evaluator, Layout)> {
        let (checked, sites) = (self.clone(), sites.cloned());
        let compile = move |keepers: Option<Keepers>| {
            let siting = sites.as_deref().map_or(Siting::None, Siting::Use);
            let compiled = checked.compile(input, output, (variant, siting), &Scenario::default(), keepers);
            compiled.map_err(|error| checked.source.error(&error))
        };
        let Compiled { program, layout, keepers } = compile(None)?;
        let evaluator = Evaluator::new(program);
        if keepers.is_none() {
            return Ok((evaluator, layout));
        }
        let careful = move || on_large_stack(|| compile(keepers)).ok();
        Ok((evaluator.with_careful(Box::new(|| Some(Evaluator::new(careful()?.program)))), layout))
    }

    pub fn compile(
        &self,
        input: Input,
        output: Output,
        (variant, siting): (Variant, Siting),
        scenario: &Scenario,
        keepers: Option<Keepers>,
    ) -> std::result::Result<Compiled, Diagnostic> {
        let context = Context {
            source: &self.source,
            declarations: &self.resolved.declarations,
            uses: &self.resolved.uses,
            data: &self.inputs.variables,
            label_indices: &self.label_indices,
            held: self.held.as_deref(),
            scenario,
            strictness: variant.strictness,
            has_first_maps: variant.has_first_maps,
            siting,
            is_tilted: variant.is_tilted,
            has_residuals: variant.has_residuals,
            part: variant.part,
        };
        compile::lower(&self.statements, &self.resolved.footprints, &context, input, output, keepers)
    }

    /// Which coordinates are placed by their priors, as a layout shows it.
    pub fn placings(&self, variant: Variant) -> std::result::Result<Layout, Diagnostic> {
        let discover = (variant, Siting::Discover);
        Ok(self.compile(Input::Unconstrained, Output::Density, discover, &Scenario::default(), None)?.layout)
    }
}
