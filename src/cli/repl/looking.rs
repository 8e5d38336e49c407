//! The commands and entries that look at data, priors and expressions.

use super::session::Session;
use super::words::{expressions, path};
use crate::cli::{plot, terminal, views};
use crate::data::Variable;
use crate::model::Values;
use crate::posterior::legend::Legend;
use crate::posterior::summary::{self, aligned, rounded};
use crate::text::{counted, excerpt, number, printable};
use crate::{Error, Model, Result};
use unicode_width::UnicodeWidthStr;

/// Elements shown of a long value, and rows of data where no count is given.
const SHOWN: usize = 60;
const HEAD: usize = 6;

fn data_names(model: &Model) -> Vec<String> {
    model.design().items().map(|(_, item)| item.name.text.clone()).collect()
}

fn short(variable: &Variable, element: usize) -> String {
    let value = variable.values[element];
    variable
        .text_at(element)
        .map_or_else(|| if value.is_nan() { "NA".to_owned() } else { rounded(value, 0.0) }, |text| excerpt(&text))
}

pub fn data(session: &mut Session, rest: &str) -> Result<()> {
    let (model, names) = (&session.state.model, data_names(&session.state.model));
    if !rest.is_empty() && !path(rest).exists() && expressions(rest).iter().all(|own| names.contains(own)) {
        return head(session, rest);
    } else if !rest.is_empty() {
        return session.supply((rest != "--forget").then(|| path(rest)).as_deref());
    }
    let mut rows = vec![["data", "from", "missing", "least", "greatest"].map(String::from).to_vec()];
    for name in &names {
        let variable = model.data_of(name)?;
        let (least, greatest) = plot::whole_range(&variable.values);
        let [least, greatest] = [least, greatest]
            .map(|end| variable.values.iter().position(|own| *own == end).map(|at| short(&variable, at)));
        let (file, missing) =
            (variable.file.clone(), variable.values.iter().filter(|own| own.is_nan()).count().to_string());
        let ends = match variable.labels().filter(|labels| !labels.is_listed) {
            Some(labels) => [String::new(), counted(labels.names.len(), "label")],
            None => [least.unwrap_or_default(), greatest.unwrap_or_default()],
        };
        rows.push(
            [
                &[views::with_shape(name, &variable.shape), file.unwrap_or_else(|| "the model".to_owned()), missing],
                &ends[..],
            ]
            .concat(),
        );
    }
    if names.is_empty() {
        return terminal::print("the model has no data\n");
    }
    views::print_rows(&rows, 2)?;
    terminal::print(&views::notes(model))
}

/// The first rows of arrays that have equally many, in as many columns as the screen holds.
fn first_rows(arrays: &[(String, Variable)], count: usize) -> String {
    let len = arrays[0].1.shape.first().copied().unwrap_or(1);
    let mut rows: Vec<Vec<String>> =
        (0..=count.min(len)).map(|row| vec![if row == 0 { String::new() } else { row.to_string() }]).collect();
    let (mut room, mut hidden) = (terminal::width().saturating_sub(count.to_string().len()), 0);
    for (name, own) in arrays {
        let width: usize = own.shape.iter().skip(1).product();
        for k in 0..width {
            let header = if width == 1 { name.clone() } else { format!("{name}[:, {}]", k + 1) };
            let cells: Vec<String> =
                std::iter::once(header).chain((0..rows.len() - 1).map(|row| short(own, row * width + k))).collect();
            let Some(left) =
                room.checked_sub(2 + cells.iter().map(|cell| cell.width()).max().unwrap_or(0)).filter(|_| hidden == 0)
            else {
                hidden += width - k;
                break;
            };
            room = left;
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
        }
    }
    let more =
        [(len.saturating_sub(count), "more row"), (hidden, "more column")].into_iter().filter(|(count, _)| *count > 0);
    let more: Vec<String> = more.map(|(count, noun)| counted(count, noun)).collect();
    rows.extend((!more.is_empty()).then(|| vec![format!("… {}", more.join(", "))]));
    printable(&aligned(&rows, 0).join("\n")) + "\n"
}

pub fn head(session: &mut Session, rest: &str) -> Result<()> {
    let (first, others) = rest.split_once(' ').unwrap_or((rest, ""));
    let (count, rest) = first.parse().map_or((HEAD, rest), |count| (count, others));
    let model = &session.state.model;
    let names = if rest.trim().is_empty() { data_names(model) } else { expressions(rest) };
    let mut tables = indexmap::IndexMap::<Option<usize>, Vec<(String, Variable)>>::new();
    for name in names {
        let variable = model.data_of(&name)?;
        tables.entry(variable.shape.first().copied()).or_default().push((name, variable));
    }
    let tables: Vec<String> = tables.values().map(|arrays| first_rows(arrays, count)).collect();
    terminal::print(&if tables.is_empty() { "the model has no data\n".to_owned() } else { tables.join("\n") })
}

pub fn check(session: &mut Session, _: &str) -> Result<()> {
    session.state.model.warnings().iter().for_each(|warning| terminal::warn(warning));
    views::check(&session.state.model)
}

pub fn prior(session: &mut Session, rest: &str) -> Result<()> {
    let (model, interval) = (&session.state.model, session.interval);
    let draws = model.design().prior_draws(crate::run::default_draws(model), 1, &Default::default())?;
    if !rest.is_empty() {
        return views::summarise(model, &draws, &expressions(rest), interval);
    }
    let statistics = summary::of_shown(&draws, &Legend { interval, ..model.legend() }, false);
    terminal::print(&summary::table(&statistics, interval, terminal::width(), false))
}

/// Prints an expression's value, or if it depends on parameters, its posterior summary.
pub fn expression(session: &Session, text: &str) -> Result<()> {
    let current = session.state.model.evaluate(text, None);
    if let Ok(Values { quantity, draws, is_known: true, .. }) = &current {
        return terminal::print(&format!("{}\n", nested(&quantity.shape, draws.as_slice(), 1)));
    }
    if session.fit.is_none() {
        let cure = "this depends on parameters, so it has no value yet; `:fit` first, or see `:prior`";
        return current.and(Err(Error::NoAnswer(cure.to_owned())));
    }
    let Values { draws, legend, .. } = session.fitted_model().evaluate(text, Some(session.fit()?.draws()))?;
    let statistics = summary::of_columns(&draws, &Legend { interval: session.interval, ..legend });
    match &statistics[..] {
        [only] if draws.rows().all(|row| row == [0.0] || row == [1.0]) => {
            terminal::print(&format!("P({}) = {:.3}\n", only.name, only.mean))
        }
        _ => terminal::print(&summary::table(&statistics, session.interval, terminal::width(), false)),
    }
}

/// A value as it would be typed, from its elements in column order, `stride` apart.
fn nested(shape: &[usize], values: &[f64], stride: usize) -> String {
    let Some((&count, rest)) = shape.split_first() else {
        return if crate::compile::is_missing(values[0]) {
            "missing".to_owned()
        } else {
            number(format!("{:.14e}", values[0]).parse().unwrap_or(values[0]))
        };
    };
    let shown = count.min(if rest.is_empty() { SHOWN } else { SHOWN / 3 });
    let mut items: Vec<String> =
        (0..shown).map(|at| nested(rest, values.get(at * stride..).unwrap_or_default(), stride * count)).collect();
    items.extend((count > shown).then(|| format!("… {} more", count - shown)));
    format!("[{}]", items.join(if rest.is_empty() { ", " } else { ",\n " }))
}
