//! The distributions that weigh parts: categories, mixtures and extra zeros.

use super::Lowering;
use super::law::{Argument, ScalarLaw};
use crate::compile::array::Array;
use crate::compile::library::distribution::Distribution;
use crate::compile::library::families::{Family, Form};
use crate::compile::library::univariate::Domain;
use crate::compile::library::weights::Weights;
use crate::compile::value::{Arg, Value};
use crate::syntax::Checked;
use crate::syntax::ast::Expr;

impl<'a> Lowering<'a> {
    /// `arguments` are the family's own, and `written` its parts.
    pub(super) fn compound(
        &mut self,
        family: &Family,
        mut arguments: Vec<Argument<'a>>,
        written: &'a [Expr],
    ) -> Checked<ScalarLaw<'a>> {
        let (given, mut rows) = (arguments[arguments.len() - 1].arg.clone(), Vec::new());
        let (weights, count) = match family.form {
            Form::ZeroInflated => (Weights::First(given.array.clone()), 2),
            Form::Ordinal => {
                let count = given.as_vector("`cuts`")?;
                let edges = [(f64::NEG_INFINITY.into(), 1), (given.array.clone(), count), (f64::INFINITY.into(), 1)];
                (Weights::Cuts { x: arguments[0].arg.array.clone(), edges: self.emitter.join(&edges) }, count + 1)
            }
            _ => {
                let Some((&count @ 1.., shape)) = given.shape.split_last() else {
                    return Err(given.wrong_shape(&format!(
                        "`{}` must be a vector, or a matrix with a row for each element",
                        arguments[0].name
                    )));
                };
                rows.extend((!shape.is_empty()).then(|| Arg { value: Value::new(shape, 0.0.into()), ..given.clone() }));
                let (rows, are_logs) =
                    (given.len() / count, matches!(family.form, Form::Categorical { has_logits: true }));
                let chances =
                    if are_logs { self.emitter.log_softmax(&given.array, rows, count) } else { given.array.clone() };
                (Weights::Table { chances, are_logs, rows, count }, count)
            }
        };
        self.emitter.spend_once(count);
        self.emitter.afford(16 * count, given.span)?;
        let mut laws = Vec::new();
        for part in written {
            let need = format!("`{}` mixes single numbers", family.name);
            laws.push(self.scalar_law(part, &need, "mix vectors with `log_sum_exp` over `logpdf`")?);
        }
        let mut parts: Vec<Distribution> = match (&family.form, &laws[..]) {
            (Form::ZeroInflated, _) => vec![Distribution::point(0.0)],
            (_, []) => (1..=count).map(|code| Distribution::point(code as f64)).collect(),
            (_, [only]) if count > 1 => {
                laws = (0..count).map(|k| component(only, k, &given)).collect::<Checked<_>>()?;
                Vec::new()
            }
            _ if laws.len() == count => Vec::new(),
            _ => {
                return Err(given
                    .wrong_shape(&format!("the mixture has {} to weigh", laws.len()))
                    .help("give one weight for each distribution"));
            }
        };
        for law in laws {
            parts.push(law.distribution);
            arguments.extend(law.arguments);
            rows.extend(law.rows);
        }
        Ok(ScalarLaw { name: family.name, distribution: Distribution::Mixture { weights, parts }, arguments, rows })
    }

    /// Refuses text whose order no one chose, under a distribution that goes by it.
    pub(super) fn check_order(&self, law: &ScalarLaw<'a>, x: &Arg) -> Checked<()> {
        let is_unordered = self.context.variable_of(x).and_then(|own| own.labels()).is_some_and(|own| !own.is_listed);
        if is_unordered && law.distribution.is_ordinal() {
            return Err(x
                .span
                .error(format!("`{}` is text, whose labels have no order for `ordered_logistic` to go by", x.text()))
                .help("list them from lowest to highest where it is read, as in `data answer levels [\"no\", \"maybe\", \"yes\"]`"));
        }
        Ok(())
    }
}

/// One component of `mixture(weights, law)`. The last axis of each argument that is no scalar runs over the components.
fn component<'a>(law: &ScalarLaw<'a>, k: usize, weights: &Arg) -> Checked<ScalarLaw<'a>> {
    let count = weights.shape[weights.shape.len() - 1];
    let is_unfit = |own: &&Arg| own.shape.last().is_some_and(|&last| last != count);
    if let Some(matrix) = law.rows.first() {
        let message =
            format!("`{}` has a row for each element, so it cannot also stand for several components", matrix.text());
        return Err(matrix.span.error(message).help("write a distribution for each weight"));
    }
    if let Some(unfit) = law.elementwise().find(is_unfit) {
        return Err(weights
            .mismatch(unfit)
            .help("with one distribution, each argument is a scalar or has an element for each weight"));
    }
    let of_component = |all: &Array| if all.len() == 1 { all.clone() } else { all.pick((k..all.len()).step_by(count)) };
    let argument = |own: &Argument<'a>| {
        let mut own = own.clone();
        if let (Some((_, shape)), false) = (own.arg.shape.split_last(), own.domain == Domain::Structured) {
            own.arg.value = Value::new(shape, of_component(&own.arg.array));
        }
        own
    };
    let (distribution, arguments) =
        (law.distribution.mapped(&of_component, &|own| own.mapped(&of_component)), law.arguments.iter().map(argument));
    Ok(ScalarLaw { name: law.name, distribution, arguments: arguments.collect(), rows: Vec::new() })
}
