//! `:plot`, which picks the plot that suits some data or draws.

use super::session::Session;
use super::words::expressions;
use crate::cli::{plot, terminal};
use crate::data::Variable;
use crate::model::Values;
use crate::posterior::legend::Legend;
use crate::posterior::summary::{self, central_range};
use crate::text::{excerpt, listed, printable};
use crate::{Error, Result};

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
