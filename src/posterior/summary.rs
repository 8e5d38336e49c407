//! Statistics of each column, and tables of them whose digits follow the uncertainty.

use super::Draws;
use super::legend::{Interval, Legend, base_name};
use crate::math::stats;
use crate::parallel;
use crate::text::{grouped, printable, to_digits};
use serde::Serialize;
use std::f64::consts::TAU;
use unicode_width::UnicodeWidthStr;

const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const SPARK_BINS: usize = 10;
/// A longer array is shortened to its first and last elements.
const LONGEST: usize = 12;
/// Columns that are read in one pass down a table: a line of the cache.
const BAND: usize = 8;

#[derive(Clone, Serialize)]
pub struct Statistics {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    pub mean: f64,
    pub sd: f64,
    pub q5: f64,
    pub q50: f64,
    pub q95: f64,
    /// The ends of the interval that is shown.
    #[serde(skip)]
    pub ends: [f64; 2],
    #[serde(skip)]
    pub spark: String,
}

/// The range that holds all but the far tails of those values that are finite.
pub fn central_range(values: &[f64]) -> (f64, f64) {
    let finite: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
    let [far_low, near_low, low, high, near_high, far_high] =
        stats::quantiles(&finite, [0.001, 0.02, 0.25, 0.75, 0.98, 0.999]);
    // A heavy tail would squeeze everything else into one bin.
    let reach = |far: f64, near: f64| if (far - near).abs() > 2.0 * (high - low) && high > low { near } else { far };
    (reach(far_low, near_low), reach(far_high, near_high))
}

/// Counts in equal bins over a range.
pub fn histogram(values: &[f64], (low, high): (f64, f64), bins: usize) -> Vec<f64> {
    let mut counts = vec![0.0; bins];
    values.iter().filter_map(|&value| bin(value, (low, high), bins)).for_each(|bin| counts[bin] += 1.0);
    counts
}

/// Counts as a row of bars.
pub fn spark(counts: &[f64]) -> String {
    let tallest = stats::max(counts);
    counts.iter().map(|count| if *count > 0.0 { BARS[(count / tallest * 7.0).round() as usize] } else { ' ' }).collect()
}

pub fn bin(value: f64, (low, high): (f64, f64), bins: usize) -> Option<usize> {
    (value >= low && value <= high).then(|| {
        if high > low { (((value - low) / (high - low) * bins as f64) as usize).min(bins - 1) } else { bins / 2 }
    })
}

impl Statistics {
    /// A column round a circle is cut open opposite its mean direction. Its figures are then wrapped into its bounds.
    pub fn new(name: &str, values: &[f64], legend: &Legend) -> Statistics {
        let Some(&[low, high]) = legend.circles.get(name) else { return Statistics::on_line(name, values, legend) };
        let wrapped = |value: f64, from: f64| from + (value - from).rem_euclid(high - low);
        let sum =
            |side: fn(f64) -> f64| values.iter().map(|value| side(TAU * (value - low) / (high - low))).sum::<f64>();
        let cut = low + (sum(f64::sin).atan2(sum(f64::cos)) / TAU - 0.5) * (high - low);
        let open =
            Statistics::on_line(name, &values.iter().map(|&value| wrapped(value, cut)).collect::<Vec<f64>>(), legend);
        let [mean, q5, q50, q95] = [open.mean, open.q5, open.q50, open.q95].map(|figure| wrapped(figure, low));
        Statistics { mean, q5, q50, q95, ends: open.ends.map(|end| wrapped(end, low)), ..open }
    }

    fn on_line(name: &str, values: &[f64], legend: &Legend) -> Statistics {
        // One NaN makes every figure NaN, so that it is seen.
        let counted = if values.iter().any(|value| value.is_nan()) { &[] } else { values };
        let [low, high] = legend.interval.ends();
        let [q5, q50, q95, low, high] = stats::quantiles(counted, [0.05, 0.5, 0.95, low, high]);
        let spark =
            if legend.is_bare { String::new() } else { spark(&histogram(counted, central_range(counted), SPARK_BINS)) };
        Statistics {
            name: printable(name),
            label: legend.label(name),
            ends: [low, high],
            mean: stats::mean(values),
            sd: stats::variance(values).sqrt(),
            q5,
            q50,
            q95,
            spark,
        }
    }

    /// Its label, or else its name.
    pub fn shown(&self) -> &str {
        self.label.as_ref().unwrap_or(&self.name)
    }

    /// The size of change that is worth showing.
    pub fn uncertainty(&self) -> f64 {
        if self.q95 > self.q5 { (self.q95 - self.q5).min(self.sd) } else { self.sd }
    }

    /// Mean, sd and the three quantiles as text.
    pub fn cells(&self) -> [String; 5] {
        [self.mean, self.sd, self.ends[0], self.q50, self.ends[1]].map(|value| rounded(value, self.uncertainty()))
    }
}

/// The statistics of every column but `lp__`.
pub fn of_columns(draws: &Draws, legend: &Legend) -> Vec<Statistics> {
    of_some(draws, legend, 0..draws.columns().len())
}

/// The same, but blank except at these places among them.
pub fn of_some(draws: &Draws, legend: &Legend, places: impl IntoIterator<Item = usize>) -> Vec<Statistics> {
    let columns: Vec<usize> = (0..draws.columns().len()).filter(|&at| draws.columns()[at] != "lp__").collect();
    let mut is_wanted = vec![false; columns.len()];
    places.into_iter().filter(|&place| place < columns.len()).for_each(|place| is_wanted[place] = true);
    let of_band = |band: usize, columns: &[usize]| {
        let mut values = vec![Vec::new(); columns.len()];
        let wanted: Vec<usize> = (0..columns.len()).filter(|k| is_wanted[band * BAND + k]).collect();
        wanted.iter().for_each(|&k| values[k].reserve(draws.len()));
        draws.rows().for_each(|row| wanted.iter().for_each(|&k| values[k].push(row[columns[k]])));
        Vec::from_iter(columns.iter().zip(values).map(|(&at, own)| Statistics::new(&draws.columns()[at], &own, legend)))
    };
    parallel::map_chunks(&columns, BAND, &of_band).concat()
}

/// The same for those that [`shortened`] keeps.
pub fn of_shown(draws: &Draws, legend: &Legend, whole: bool) -> Vec<Statistics> {
    of_some(draws, legend, shortened(&of_some(draws, legend, []), whole).into_iter().flatten())
}

/// A number to the place of the uncertainty's second digit.
pub fn rounded(value: f64, uncertainty: f64) -> String {
    if !(value.is_finite() && uncertainty > 0.0 && uncertainty.is_finite()) {
        return to_digits(value, 6);
    }
    let (place, size) = (uncertainty.log10().floor() as i32 - 1, value.abs().max(uncertainty).log10().floor() as i32);
    let text = match size {
        -4..=9 if place > 0 => format!("{:.0}", (value / 10f64.powi(place)).round() * 10f64.powi(place)),
        -4..=9 => format!("{value:.*}", (-place).min(16 - size) as usize),
        _ => format!("{value:.*e}", (size - place).clamp(1, 15) as usize),
    };
    // No "-0.00".
    if text.bytes().all(|byte| matches!(byte, b'-' | b'0' | b'.')) { text.replace('-', "") } else { text }
}

/// Lines up rows of cells: the first `left` columns to the left, and the rest to the right.
pub fn aligned(rows: &[Vec<String>], left: usize) -> Vec<String> {
    let widest = |column: usize| {
        rows.iter()
            .filter(|row| row.len() > 1)
            .filter_map(|row| row.get(column))
            .map(|cell| cell.width())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(widest).collect();
    let line = |row: &Vec<String>| {
        let cell = |(column, cell): (usize, &String)| {
            let padding = " ".repeat(widths[column].saturating_sub(cell.width()));
            if column < left { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
        };
        row.iter().enumerate().map(cell).collect::<Vec<String>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

/// Rows with the middle of each long array left out. `Err` holds the line that stands for it.
pub fn shortened(statistics: &[Statistics], whole: bool) -> Vec<Result<usize, String>> {
    let (mut rows, mut first) = (Vec::new(), 0);
    for group in statistics.chunk_by(|a, b| base_name(&a.name) == base_name(&b.name)) {
        let end = first + group.len();
        if whole || group.len() <= LONGEST {
            rows.extend((first..end).map(Ok));
        } else {
            let gap = Err(format!("… {} more of {}", grouped(group.len() - 8), base_name(&group[0].name)));
            rows.extend((first..first + 6).map(Ok).chain([gap]).chain((end - 2..end).map(Ok)));
        }
        first = end;
    }
    rows
}

/// The headings of [`Statistics::cells`].
pub fn headings(interval: Interval) -> [String; 5] {
    let [low, middle, high] = interval.headings();
    ["mean".to_owned(), "sd".to_owned(), low, middle, high]
}

/// A table no wider than `width`, if leaving out the histograms and then the median allows.
pub fn table(statistics: &[Statistics], interval: Interval, width: usize, whole: bool) -> String {
    let shown = shortened(statistics, whole);
    let lines = |columns: &[usize]| {
        let row = |name: &str, cells: [String; 5]| {
            std::iter::once(abridged(name, width / 2)).chain(columns.iter().map(|&at| cells[at].clone())).collect()
        };
        let body = shown.iter().map(|line| {
            line.as_ref()
                .map_or_else(|gap| vec![gap.clone()], |&at| row(statistics[at].shown(), statistics[at].cells()))
        });
        aligned(&std::iter::once(row("", headings(interval))).chain(body).collect::<Vec<_>>(), 1)
    };
    let choices: [&[usize]; 3] = [&[0, 1, 2, 3, 4], &[0, 1, 2, 4], &[0, 1]];
    let mut lines = choices
        .iter()
        .map(|columns| lines(columns))
        .find(|lines| lines[0].width() <= width)
        .unwrap_or_else(|| lines(choices[2]));
    if lines[0].width() + 2 + SPARK_BINS <= width {
        for (line, at) in lines[1..].iter_mut().zip(&shown).filter_map(|(line, at)| Some((line, *at.as_ref().ok()?))) {
            *line = format!("{line}  {}", statistics[at].spark).trim_end().to_owned();
        }
    }
    lines.join("\n") + "\n"
}

/// A name with its middle left out, if it is labelled and has more characters than this.
fn abridged(name: &str, most: usize) -> String {
    /// A name of this many characters is kept whole, however narrow the screen.
    const SHORT: usize = 32;

    let (letters, half) = (Vec::from_iter(name.chars()), most.max(SHORT) / 2 - 1);
    match letters.len() > 2 * half + 2 && name.ends_with(']') {
        true => letters[..half].iter().chain(&['…']).chain(&letters[letters.len() - half..]).collect(),
        false => name.to_owned(),
    }
}

/// Breaks a paragraph at spaces, and indents every line after the first.
pub fn wrapped(text: &str, width: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.width() + 1 + word.width() <= width => *line = format!("{line} {word}"),
            Some(_) => lines.push(format!("  {word}")),
            None => lines.push(word.to_owned()),
        }
    }
    lines.join("\n") + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_follow_the_uncertainty() {
        assert_eq!(rounded(0.54712, 0.063), "0.547");
        assert_eq!(rounded(1_000_000.37, 1.0), "1000000.4");
        assert_eq!(rounded(61_234_567.0, 9_500.0), "61234600");
        assert_eq!(rounded(3.21e-9, 2e-10), "3.21e-9");
        assert_eq!(rounded(-0.001, 1.0), "0.0");
        assert_eq!(rounded(2.5, 0.0), "2.5");
    }
}
