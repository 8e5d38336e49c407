//! Plots in text: a histogram, and the density of a pair.

use crate::math::stats;
use crate::posterior::summary::{bin, central_range, histogram, rounded};

const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const SHADES: [char; 6] = [' ', '·', '░', '▒', '▓', '█'];
const HEIGHT: [usize; 2] = [10, 18];

pub fn finite_range(values: &[f64]) -> (f64, f64) {
    central_range(&stats::sorted(values.iter().copied().filter(|value| value.is_finite())))
}

fn tick((low, high): (f64, f64), share: f64) -> String {
    rounded(low + share * (high - low), (high - low) / 5.0)
}

/// An axis with its ends and middle labelled, and its name below.
fn axis(name: &str, range: (f64, f64), columns: usize, indent: usize) -> String {
    let [low, middle, high] = [0.0, 0.5, 1.0].map(|share| tick(range, share));
    let line: String =
        (0..columns).map(|at| if at == 0 || at == columns / 2 || at + 1 == columns { '┬' } else { '─' }).collect();
    let left = (columns / 2).saturating_sub(middle.len() / 2).max(low.len() + 1);
    let right = columns.saturating_sub(left + middle.len()).max(high.len() + 1);
    let margin = " ".repeat(indent);
    format!(
        "{margin}{line}\n{margin}{low:<left$}{middle}{high:>right$}\n{margin}{}\n",
        format!("{name:^columns$}").trim_end()
    )
}

pub fn single(name: &str, values: &[f64], width: usize) -> String {
    let (range, bins) = (finite_range(values), (width / 2).clamp(8, 32));
    let counts = histogram(values, range, bins);
    let tallest = stats::max(&counts).max(1.0);
    let mut text = String::new();
    for row in (0..HEIGHT[0]).rev() {
        let cell = |count: &f64| {
            [EIGHTHS[((count / tallest * (8 * HEIGHT[0]) as f64).ceil() as usize).saturating_sub(8 * row).min(8)]; 2]
        };
        text += &format!("{}\n", counts.iter().flat_map(cell).collect::<String>().trim_end());
    }
    text + &axis(name, range, 2 * bins, 0)
}

pub fn pair(names: [&str; 2], values: [&[f64]; 2], width: usize) -> String {
    let ranges = values.map(finite_range);
    let labels = [1.0, 0.5, 0.0].map(|share| tick(ranges[1], share));
    let margin = labels.iter().map(String::len).max().unwrap_or(0);
    let (bins, rows) = ((width.saturating_sub(margin + 2) / 2).clamp(6, 27), HEIGHT[1]);
    let mut counts = vec![0.0; bins * rows];
    for (&x, &y) in values[0].iter().zip(values[1]) {
        if let Some((column, row)) = bin(x, ranges[0], bins).zip(bin(y, ranges[1], rows)) {
            counts[(rows - 1 - row) * bins + column] += 1.0;
        }
    }
    let densest = stats::max(&counts).max(1.0);
    let mut text = format!("{}\n", names[1]);
    for (row, counts) in counts.chunks(bins).enumerate() {
        let label = [0, rows / 2, rows - 1].iter().position(|&at| at == row).map(|at| labels[at].as_str());
        let cells: String =
            counts.iter().flat_map(|count| [SHADES[((count / densest).powf(0.7) * 5.0).ceil() as usize]; 2]).collect();
        text += &format!(
            "{:>margin$} {}{}\n",
            label.unwrap_or(""),
            if label.is_some() { '┤' } else { '│' },
            cells.trim_end()
        );
    }
    text + &axis(names[0], ranges[0], 2 * bins, margin + 2)
}
