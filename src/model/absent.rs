//! Gives absent outcomes their shapes, by trying those that the rest of the model has.

use super::checked::{Checked, Variant};
use super::design::Design;
use crate::Result;
use crate::compile::Output;
use crate::compile::scenario::Scenario;
use crate::data::Variable;
use crate::text::{counted, listed};
use crate::warning::Kind;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Matrices are tried for each pair of this many sizes.
const PAIRED_SIZES: usize = 6;
/// A larger number is taken for something other than a size.
const LARGEST_SIZE: f64 = 1e7;

type Blanks = BTreeMap<String, Variable>;

/// The design of a model that may lack outcomes. Its own outcomes are dropped where other rows were supplied.
pub fn completed(checked: Checked) -> Result<Design> {
    let design = Design::around(Arc::new(checked), Variant::default());
    let inputs = &design.checked.inputs;
    let uses = &design.resolved().uses;
    let is_outcome = |id: &usize| uses.is_outcome_or_censor(*id);
    let own =
        design.items().filter(|(_, item)| is_outcome(&item.name.id) && !inputs.supplied.contains(&item.name.text));
    let own: Blanks =
        own.filter_map(|(_, item)| Some((item.name.text.clone(), design.variable(item.name.id)?.clone()))).collect();
    let is_outgrown = |(name, variable): &(String, Variable)| {
        let is_other =
            |(name, rows): (&String, usize)| inputs.supplied.contains(name) && variable.shape.first() != Some(&rows);
        !variable.shape.is_empty() && beside(&design, name).any(is_other)
    };
    let mut blanks = inputs.absent.clone();
    blanks.extend(own.clone().into_iter().filter(is_outgrown));
    shaped(&design, &blanks).or_else(|error| {
        if inputs.supplied.is_empty() || own.keys().all(|name| blanks.contains_key(name)) {
            return Err(error);
        }
        blanks.extend(own);
        shaped(&design, &blanks).map_err(|_| error)
    })
}

/// The arrays that share a statement with a name, and their rows.
fn beside<'d>(design: &'d Design, name: &str) -> impl Iterator<Item = (&'d String, usize)> {
    let statement = design.items().find(|(_, item)| item.name.text == name).map(|(statement, _)| statement.span);
    let others = design.items().filter(move |(own, _)| Some(own.span) == statement).map(|(_, item)| &item.name.text);
    others.filter_map(|other| Some((other, *design.variables().get(other)?.shape.first()?)))
}

/// The design with blanks in the shapes that `shape` gives them, and whether the model then observes all their cells.
fn tried(design: &Design, blanks: &Blanks, shape: &dyn Fn(&str) -> Vec<usize>) -> Result<(Design, bool)> {
    let mut inputs = design.checked.inputs.clone();
    inputs.variables.extend(blanks.iter().map(|(name, own)| (name.clone(), own.blanked(&shape(name)))));
    inputs.warnings.retain(|warning| warning.kind != Kind::PartlyReplaced || blanks.is_empty());
    let design = Design::around(Arc::new(design.checked.with(inputs, None).with_label_indices()?), design.variant);
    let scenario = Scenario { has_missing: true, hides_gaps: true, is_partial: true, ..Scenario::default() };
    let (_, layout) = design.program(Output::Predictions, &scenario).map_err(|error| design.error(&error))?;
    let cells: BTreeSet<_> = layout.observed.all.iter().filter_map(|own| layout.observed.cell(own)).collect();
    let is_whole = |id: usize| {
        let seen = cells.iter().filter(|cell| cell.variable == id).count();
        seen == 0 && !cells.is_empty() || design.variable(id).is_some_and(|own| own.values.len() == seen)
    };
    let mut ids = design.items().filter(|(_, item)| blanks.contains_key(&item.name.text)).map(|(_, item)| item.name.id);
    let is_whole = layout.halt.is_some() || ids.all(is_whole);
    drop(ids);
    Ok((design, is_whole))
}

fn shaped(design: &Design, blanks: &Blanks) -> Result<Design> {
    let rows = |name: &str| beside(design, name).find(|(other, _)| !blanks.contains_key(*other)).map(|(_, rows)| rows);
    let in_table = blanks.keys().all(|name| rows(name).is_some());
    // The usual case needs no search: they are further columns of a table.
    let as_columns = tried(design, blanks, &|name| Vec::from_iter(rows(name)));
    if blanks.is_empty() || in_table && as_columns.as_ref().is_ok_and(|(_, is_whole)| *is_whole) {
        return Ok(as_columns?.0);
    }
    let fits = |shape: &[usize]| tried(design, blanks, &|_| shape.to_vec()).ok().filter(|(_, is_whole)| *is_whole);
    let (counts, arrays) = candidates(design, blanks);
    // Where any length would do, only a count that the data gives can be meant.
    let is_free = |shape: &[usize]| fits(&[&[shape[0] + 1], &shape[1..]].concat()).is_some();
    let needed = arrays.iter().find_map(|shape| Some((shape.clone(), fits(shape).filter(|_| !is_free(shape))?)));
    let stated = || {
        counts.iter().map(|&count| vec![count]).chain([vec![]]).find_map(|shape| Some((shape.clone(), fits(&shape)?)))
    };
    let Some((shape, (mut found, _))) = needed.or_else(stated) else {
        return as_columns.map(|(design, _)| design).map_err(|error| match in_table {
            true => error,
            false => crate::Error::Model(format!(
                "no shape of {} suits the model; give it as missing values, such as `null` in JSON. With a single value:\n{error}",
                listed(blanks.keys())
            )),
        });
    };
    let size = match &shape[..] {
        [] => "one value; give it as missing values to have more".to_owned(),
        [len] => counted(*len, "value"),
        _ => format!("the shape {shape:?}"),
    };
    found.notes.push(format!("the data lacks {}, which is taken to have {size}", listed(blanks.keys())));
    Ok(found)
}

/// Whole numbers in the data that serve as nothing but sizes, and all the shapes that are worth trying.
fn candidates(design: &Design, blanks: &Blanks) -> (Vec<usize>, Vec<Vec<usize>>) {
    let data = design.items().filter(|(_, item)| !blanks.contains_key(&item.name.text));
    let size = |id: usize| {
        let value = design.variable(id).filter(|own| own.shape.is_empty())?.values[0];
        (value.fract() == 0.0 && (1.0..=LARGEST_SIZE).contains(&value)).then_some((value as usize, id))
    };
    let numbers: Vec<(usize, usize)> = data.filter_map(|(_, item)| size(item.name.id)).collect();
    let counts =
        numbers.iter().filter(|(_, id)| !design.resolved().uses.measures.contains_key(id)).map(|(size, _)| *size);
    let shapes = &design.survey().shapes;
    let sizes: indexmap::IndexSet<usize> = shapes
        .iter()
        .flatten()
        .copied()
        .chain(numbers.iter().map(|(size, _)| *size))
        .filter(|size| *size > 0)
        .collect();
    let few = || sizes.iter().copied().take(PAIRED_SIZES);
    let pairs = few().flat_map(|rows| few().map(move |columns| vec![rows, columns]));
    let is_small = |shape: &Vec<usize>| shape.iter().map(|&size| size as f64).product::<f64>() <= LARGEST_SIZE;
    let all = sizes.iter().map(|&size| vec![size]).chain(shapes.iter().cloned()).chain(pairs).filter(is_small);
    (counts.collect(), all.collect::<indexmap::IndexSet<Vec<usize>>>().into_iter().collect())
}
