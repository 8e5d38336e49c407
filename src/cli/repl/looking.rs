//! The commands and entries that look at data, priors and expressions.

use super::session::Session;
use super::words::{expressions, path};
use crate::cli::{plot, terminal, views};
use crate::data::Variable;
use crate::model::Values;
use crate::posterior::legend::Legend;
use crate::posterior::summary::{self, aligned, central_range, rounded};
use crate::text::{counted, excerpt, listed, number, printable};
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
    terminal::print(
        &model
            .notes()
            .iter()
            .map(|note| summary::wrapped(&format!("note: {note}"), terminal::width()))
            .collect::<String>(),
    )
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

/// What is to be plotted.
enum Plotted {
    Data(Variable),
    Draws(Values),
}

fn plot_data(name: &str, own: &Variable) -> String {
    let Some(labels) = own.labels() else {
        return plot::single(name, &own.values, plot::whole_range(&own.values), terminal::width());
    };
    let mut counts: Vec<(String, usize)> = labels.names.iter().map(|label| (excerpt(label), 0)).collect();
    own.values.iter().for_each(|&code| {
        counts.get_mut((code as usize).wrapping_sub(1)).into_iter().for_each(|(_, count)| *count += 1)
    });
    plot::bars(&counts, terminal::width())
}

/// Data, or the median of each element of an array, row by row.
fn points(own: &Plotted) -> Vec<f64> {
    match own {
        Plotted::Data(variable) => variable.values.to_vec(),
        Plotted::Draws(values) => {
            let mut medians = vec![0.0; values.quantity.len()];
            let statistics = summary::of_columns(&values.draws, &values.legend);
            values.quantity.column_order().zip(statistics).for_each(|(element, own)| medians[element] = own.q50);
            medians
        }
    }
}

pub fn plot(session: &mut Session, rest: &str) -> Result<()> {
    let (names, width) = (expressions(rest), terminal::width());
    let found = |name: &String| match session.state.model.data_of(name) {
        Ok(variable) => Ok(Plotted::Data(variable)),
        Err(error @ Error::Model(_)) if session.fit.is_none() => Err(error),
        Err(_) => session.fitted_model().values_of(name, session.fit()?.draws()).map(Plotted::Draws),
    };
    let all: Vec<Plotted> = names.iter().map(found).collect::<Result<_>>()?;
    let column = |own: &Values, at: usize| (own.legend.shown(&own.draws.columns()[at]), own.draws.column_at(at));
    let text = match &all[..] {
        [Plotted::Data(own)] => plot_data(&names[0], own),
        [Plotted::Draws(own)] if own.quantity.len() == 1 => {
            let (name, values) = column(own, 0);
            plot::single(&name, &values, central_range(&values), width)
        }
        [Plotted::Draws(own)] if own.quantity.len() > 2 => plot::forest(
            &names[0],
            &summary::of_columns(&own.draws, &Legend { interval: session.interval, ..own.legend.clone() }),
            width,
        ),
        [Plotted::Draws(x), rest @ ..]
            if x.quantity.len() + rest.len() == 2
                && rest.iter().all(|own| matches!(own, Plotted::Draws(y) if y.quantity.len() == 1)) =>
        {
            let ((x_name, x), (y_name, y)) =
                (column(x, 0), if let [Plotted::Draws(y)] = rest { column(y, 0) } else { column(x, 1) });
            plot::pair([&x_name, &y_name], [&x, &y], false, width)
        }
        [x, y] => {
            let (xs, ys) = (points(x), points(y));
            if xs.len() != ys.len() {
                return Err(Error::Setting(format!(
                    "{} have {} and {} values, so they cannot be paired",
                    listed(&names),
                    xs.len(),
                    ys.len()
                )));
            }
            let notes = all.iter().zip(&names).filter_map(|(own, name)| match own {
                Plotted::Data(own) => Some(format!(
                    "{name}: {}\n",
                    own.note.as_ref().filter(|_| own.labels().is_some() || own.origin().is_some())?
                )),
                Plotted::Draws(_) => Some(format!("{name}: the median of each element\n")),
            });
            plot::pair([&names[0], &names[1]], [&xs, &ys], true, width)
                + &notes.map(|note| summary::wrapped(note.trim_end(), width)).collect::<String>()
        }
        _ => {
            return Err(Error::Setting(
                "a plot takes one or two quantities; part them with a comma, as in `:plot a + b, c`".to_owned(),
            ));
        }
    };
    terminal::print(&printable(&text))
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
