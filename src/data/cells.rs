//! Decides what a column holds: numbers, truth values, dates or labels.

use super::column::{Cell, Cells, Column, Fault, Storage};
use super::dates;
use super::forms::{self, FORMS};
use super::labels::{self, List};
use super::numbers::{self, Marks};
use super::request::Request;
use super::variable::Variable;
use crate::text::excerpt;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A column with one date among so many first cells is one of dates.
const DATES_SOUGHT: usize = 1000;
/// So many labels that start with a digit, and mostly differ, are measurements with units.
const FEW_GROUPS: usize = 5;

pub fn read(column: &Column, request: &Request, marks: Marks) -> Result<Variable, Fault> {
    let (listed, levels) = (List::new(&request.missing), List::new(request.levels.as_deref().unwrap_or_default()));
    check_formulas(column)?;
    let spelled = request.wants_text().then(|| forms::with_times_as_text(column)).flatten();
    let column = spelled.as_ref().unwrap_or(column);
    let mut held = vec![Vec::new(); request.missing.len()];
    let is_gap = |(row, cell): (usize, Cell)| match listed.position(cell) {
        Some(at) => {
            held[at].push(row);
            true
        }
        None => cell.is_missing() && levels.position(cell).is_none(),
    };
    let cells = Cells { column, is_gap: column.cells().enumerate().map(is_gap).collect() };
    let markers: BTreeMap<String, Vec<usize>> = request.missing.iter().cloned().zip(held).collect();
    if let Some(row) = cells.find(|cell| cell.is_error() && levels.position(cell).is_none()) {
        let cure = format!("correct the formula, or list it as `missing [\"{}\"]`", excerpt(column.cell(row).text));
        return Err(cells.fault(row, &format!("is a spreadsheet's error; {cure}")));
    }
    let variable = match &request.levels {
        Some(levels) => labels::read_listed(&cells, levels, request.is_fitted)?,
        None if holds_names(&cells, request) => labels::read(&cells),
        None => figures(&cells, request, marks)?.map_or_else(|| text(&cells, request), Ok)?,
    };
    Ok(Variable { markers: Arc::new(markers), ..variable })
}

fn check_formulas(column: &Column) -> Result<(), Fault> {
    let first = |storage: Storage| column.cells().position(|cell| cell.storage == storage);
    let has_results = || column.cells().any(|cell| cell.storage == Storage::Unchecked && cell.stored() != Some(0.0));
    let (row, cause) = match (first(Storage::Unworked), first(Storage::Unchecked)) {
        (Some(row), _) => (row, "has no stored value"),
        (None, Some(row)) if !has_results() => (row, "was never calculated, and its 0 only stands in for a value"),
        _ => return Ok(()),
    };
    Err(Fault {
        row,
        cause: format!("the formula {cause}; open the workbook in a spreadsheet program, recalculate it and save it"),
    })
}

/// Whether a cell could name a well or a plate, as `2D3` and `2E3` do.
fn is_well(cell: Cell) -> bool {
    let parts = cell.text.split_once(['D', 'd', 'E']);
    parts.is_some_and(|(plate, place)| plate.bytes().chain(place.bytes()).all(|byte| byte.is_ascii_digit()))
}

fn is_number(cell: Cell, request: &Request) -> bool {
    numbers::is_number(cell) && !(request.wants_text() && is_well(cell))
}

/// Whether a column serves only as groups, and has names that a float would lose: wells, or numbers with too many digits.
fn holds_names(cells: &Cells, request: &Request) -> bool {
    let is_long =
        |cell: Cell| cell.text.len() > f64::DIGITS as usize && cell.text.bytes().all(|byte| byte.is_ascii_digit());
    let are_wells =
        || cells.find(|cell| !is_well(cell)).is_none() && cells.find(|cell| !numbers::is_number(cell)).is_some();
    !request.is_measured && (request.is_index && cells.find(is_long).is_some() || are_wells())
}

/// A column of numbers in any form, of truth values or of dates.
fn figures(cells: &Cells, request: &Request, marks: Marks) -> Result<Option<Variable>, Fault> {
    let noting = |variable: Variable, note: &str| {
        let notes: Vec<&str> = [note].into_iter().chain(variable.note.as_deref()).collect();
        Variable { note: Some(notes.join("; ")), ..variable }
    };
    let is_plain = !request.wants_text() || cells.find(|cell| !is_number(cell, request)).is_none();
    if is_plain && let Some(variable) = numbers::read(cells, marks, &numbers::plain)? {
        let has_times = cells.find(|cell| cell.storage == Storage::Time).is_some();
        return Ok(Some(if has_times { noting(variable, forms::CLOCK_NOTE) } else { variable }));
    }
    // `2.0D+00` is no name, so it can be an index.
    let is_fortran =
        !request.is_compared && cells.find(|cell| is_well(cell) || !cell.text.contains(['D', 'd'])).is_none();
    for form in FORMS.iter().filter(|_| !request.wants_text() || is_fortran) {
        if let Some(variable) = numbers::read(cells, marks, &form.value)? {
            return Ok(Some(noting(variable, form.note)));
        }
    }
    let is_only_labels = request.is_compared && !request.is_measured;
    if let Some(values) = cells.parsed(Cell::truth).ok().filter(|_| !is_only_labels) {
        return Ok(Some(Variable::new(values, Some("true and false read as 1 and 0".to_owned()))));
    }
    if cells.find(|cell| is_number(cell, request)).is_some() && !is_only_labels {
        let is_odd = |cell: Cell| !is_number(cell, request);
        let row = cells.find(|cell| is_odd(cell) && !forms::is_figure(cell)).or(cells.find(is_odd)).unwrap_or(0);
        let other = if request.is_index { "; if all are labels, list them with `levels`" } else { "" };
        let cure = format!("correct it, or list it as `missing [\"{}\"]`{other}", excerpt(cells.column.cell(row).text));
        return Err(cells.fault(row, &format!("is not a number, but others in its column are; {cure}")));
    }
    let has_dates = cells.present().take(DATES_SOUGHT).any(|(_, cell)| dates::is_date(cell.text));
    has_dates.then(|| dates::read(cells)).transpose()
}

/// Labels, unless they look like something that codes would lose.
fn text(cells: &Cells, request: &Request) -> Result<Variable, Fault> {
    let (variable, count) = (labels::read(cells), cells.present().count());
    let Some(labels) = variable.labels().filter(|_| !request.is_compared) else { return Ok(variable) };
    let (names, first) = (&labels.names, cells.find(|_| true).unwrap_or(0));
    let is_measure = |name: &String| name.trim_start_matches(['-', '−']).starts_with(|c: char| c.is_ascii_digit());
    let are_measures = names.len() > FEW_GROUPS && 2 * names.len() > count && names.iter().all(is_measure);
    if !request.is_index && (are_measures || names.iter().all(|name| forms::is_marked_number(name))) {
        return Err(cells.fault(
            cells.find(|cell| !forms::is_figure(cell)).unwrap_or(first),
            "looks like a number with a unit or sign, which would be lost as a category; write plain numbers, or list the categories with `levels`",
        ));
    }
    let is_formula = |name: &String| name.strip_prefix('=').is_some_and(|rest| rest.starts_with(char::is_alphabetic));
    if names.iter().all(is_formula) {
        return Err(cells.fault(first, "is a formula, and not its value; save the values from a spreadsheet program"));
    }
    if 2 * cells.present().filter(|(_, cell)| cell.truth().is_some()).count() > count {
        let row = cells.find(|cell| cell.truth().is_none()).unwrap_or(first);
        return Err(cells.fault(row, "is not true or false, but others in its column are; correct it, or write NA"));
    }
    Ok(variable)
}
