//! Writes data so that it reads back as it was. Labels and dates stay text.

use super::variable::Variable;
use std::io::{self, Write};

/// Arrays as Stan's JSON, each under its key.
pub fn json(arrays: &[(&str, &Variable)], out: &mut dyn Write) -> io::Result<()> {
    let entry = |(key, variable): &(&str, &Variable)| {
        format!("{}: {}", serde_json::Value::from(*key), part(variable, &variable.shape, 0))
    };
    writeln!(out, "{{\n{}\n}}", arrays.iter().map(entry).collect::<Vec<String>>().join(",\n"))
}

/// The part of some data that has this shape and starts at element `first`.
fn part(variable: &Variable, shape: &[usize], first: usize) -> String {
    let Some((&rows, rest)) = shape.split_first() else {
        return match (variable.text_at(first), variable.values[first]) {
            (Some(text), _) => serde_json::Value::from(text).to_string(),
            (None, value) if value.is_infinite() => format!("\"{value}\""),
            (None, value) if value.is_nan() => "null".to_owned(),
            (None, value) => crate::text::number(value),
        };
    };
    let width: usize = rest.iter().product();
    format!("[{}]", (0..rows).map(|row| part(variable, rest, first + row * width)).collect::<Vec<String>>().join(", "))
}

/// Text as a cell of a table. A space keeps a spreadsheet from taking it for a formula, and a reader for a comment.
pub fn cell(text: &str) -> String {
    let is_live = text.starts_with(['=', '+', '-', '@', '#']) && text.parse::<f64>().is_err();
    if is_live || text.contains([',', ';', '"', '\n', '\r', '\t', '|']) {
        format!("\"{}{}\"", if is_live { " " } else { "" }, text.replace('"', "\"\""))
    } else {
        text.to_owned()
    }
}

/// Vectors of one length as CSV, each under its header.
pub fn table(columns: &[(&str, &Variable)], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{}", columns.iter().map(|(header, _)| cell(header)).collect::<Vec<String>>().join(","))?;
    for row in 0..columns.first().map_or(0, |(_, first)| first.values.len()) {
        let cells = columns.iter().map(|(_, own)| own.shown(row));
        let cells: Vec<String> =
            cells.map(|text| if text.is_empty() { "NA".to_owned() } else { cell(&text) }).collect();
        writeln!(out, "{}", cells.join(","))?;
    }
    Ok(())
}
