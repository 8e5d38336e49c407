//! Tables of parameters, with a row for each point.

use super::arguments::LogpOptions;
use super::terminal;
use crate::data::DataFile;
use crate::posterior::legend::{Legend, base_name};
use crate::{Design, Error, Model, Result};
use std::collections::HashSet;
use std::path::Path;

/// The columns of some parameters. `b[1]` and `m[1,2]`, as ArviZ and R write them, will do for `b.1` and `m.1.2`,
/// and so will `rate[night]`.
fn columns(path: &Path, (names, legend): (&[String], &Legend), most: usize) -> Result<Vec<Vec<f64>>> {
    let bracketed = |name: &String| {
        name.split_once('.')
            .map_or_else(|| name.clone(), |(base, indices)| format!("{base}[{}]", indices.replace('.', ",")))
    };
    let others: Vec<String> = names.iter().map(bracketed).collect();
    let labelled: Vec<String> = names.iter().map(|name| legend.shown(name)).collect();
    let table = DataFile::with_columns(path, &[names, &others, &labelled].concat())?;
    let headers: HashSet<&str> = table.names().into_iter().collect();
    // A label may be a number. `b[1]` then stands for a position only if the table has every position of `b`.
    let labels: HashSet<&String> = labelled.iter().collect();
    let lacking = names.iter().zip(&others).filter(|(_, other)| !headers.contains(other.as_str()));
    let partial: HashSet<&str> = lacking.map(|(name, _)| base_name(name)).collect();
    let column = |at: usize| {
        let is_label = labels.contains(&others[at]) && partial.contains(base_name(&names[at]));
        let mut spellings = (!is_label).then_some(&others[at]).into_iter().chain([&labelled[at]]);
        let name = spellings.find(|own| headers.contains(own.as_str())).unwrap_or(&names[at]);
        let mut values = table.numbers(name)?;
        values.truncate(most);
        match values.iter().position(|value| value.is_nan()) {
            Some(row) => Err(Error::Data(format!("{}: row {} of `{name}` has no value", table.name(), row + 1))),
            None => Ok(values),
        }
    };
    let columns: Vec<Vec<f64>> = (0..names.len()).map(column).collect::<Result<_>>()?;
    if columns.iter().any(|column| column.len() != columns[0].len()) {
        return Err(Error::Data(format!("{}: the columns differ in length", table.name())));
    }
    Ok(columns)
}

pub fn first(design: &Design, path: &Path) -> Result<Vec<f64>> {
    let legend = Legend { axes: design.survey().axes.clone(), ..Legend::default() };
    let values: Option<Vec<f64>> =
        columns(path, (&design.parameter_names()?, &legend), 1)?.iter().map(|column| column.first().copied()).collect();
    values.ok_or_else(|| Error::Data(format!("{} has no rows", path.display())))
}

/// Prints the log joint at each point.
pub fn logp(model: &Model, options: &LogpOptions) -> Result<()> {
    let columns = columns(&options.at, (&model.parameter_columns(), &model.legend()), usize::MAX)?;
    let count = columns.first().map_or(1, Vec::len);
    let points: Vec<f64> = (0..count).flat_map(|row| columns.iter().map(move |column| column[row])).collect();
    let values = model.log_table(&points, count, options.parts)?;
    terminal::write(None, &mut |out| values.write_csv(out))
}
