//! Plots in text: a histogram, the density of a pair, data, intervals and trajectories.

use crate::analysis::trajectories::Trajectory;
use crate::math::stats;
use crate::posterior::legend::base_name;
use crate::posterior::summary::{Statistics, aligned, bin, central_range, histogram, rounded};
use crate::text::counted;
use unicode_width::UnicodeWidthStr;

const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const SHADES: [char; 6] = [' ', '·', '░', '▒', '▓', '█'];
const HISTOGRAM_ROWS: usize = 10;
const PAIR_ROWS: usize = 18;
/// Once a cell holds this many points of data, dots would hide how they crowd, so it is shaded as draws are.
const CROWDED: f64 = 10.0;

/// The most rows of bars or of intervals. Trajectories get half as many.
const MOST_ROWS: usize = 40;

/// The range of all the finite values. Of data, none may be left out.
pub fn whole_range(values: &[f64]) -> (f64, f64) {
    values
        .iter()
        .filter(|own| own.is_finite())
        .fold((f64::NAN, f64::NAN), |(low, high), own| (own.min(low), own.max(high)))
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

/// A histogram.
pub fn single(name: &str, values: &[f64], range: (f64, f64), width: usize) -> String {
    let bins = (width / 2).clamp(8, 32);
    let counts = histogram(values, range, bins);
    let tallest = stats::max(&counts).max(1.0);
    let mut text = String::new();
    for row in (0..HISTOGRAM_ROWS).rev() {
        let cell = |count: &f64| {
            [EIGHTHS[((count / tallest * (8 * HISTOGRAM_ROWS) as f64).ceil() as usize).saturating_sub(8 * row).min(8)];
                2]
        };
        text += &format!("{}\n", counts.iter().flat_map(cell).collect::<String>().trim_end());
    }
    text + &axis(name, range, 2 * bins, 0)
}

/// Draws are shaded by their density. Data has a dot for each point, until there are too many.
pub fn pair(names: [&str; 2], values: [&[f64]; 2], is_data: bool, width: usize) -> String {
    let ranges = values.map(if is_data { whole_range } else { central_range });
    let labels = [1.0, 0.5, 0.0].map(|share| tick(ranges[1], share));
    let margin = labels.iter().map(String::len).max().unwrap_or(0);
    let (bins, rows) = ((width.saturating_sub(margin + 2) / 2).clamp(6, 27), PAIR_ROWS);
    let mut counts = vec![0.0; bins * rows];
    for (&x, &y) in values[0].iter().zip(values[1]) {
        if let Some((column, row)) = bin(x, ranges[0], bins).zip(bin(y, ranges[1], rows)) {
            counts[(rows - 1 - row) * bins + column] += 1.0;
        }
    }
    let densest = stats::max(&counts).max(1.0);
    let has_dots = is_data && densest < CROWDED;
    let mut text = format!("{}\n", names[1]);
    for (row, counts) in counts.chunks(bins).enumerate() {
        let label = [0, rows / 2, rows - 1].iter().position(|&at| at == row).map(|at| labels[at].as_str());
        let cell = |count: &f64| match *count as usize {
            count @ 0..3 if has_dots => [[' ', '•', '•'][count], [' ', ' ', '•'][count]],
            _ if has_dots => ['●'; 2],
            _ => [SHADES[((count / densest).powf(0.7) * 5.0).ceil() as usize]; 2],
        };
        let cells: String = counts.iter().flat_map(cell).collect();
        text += &format!(
            "{:>margin$} {}{}\n",
            label.unwrap_or(""),
            if label.is_some() { '┤' } else { '│' },
            cells.trim_end()
        );
    }
    text + &axis(names[0], ranges[0], 2 * bins, margin + 2)
}

/// A bar for each of some counts.
pub fn bars(counts: &[(String, usize)], width: usize) -> String {
    let most = counts.iter().map(|(_, count)| *count).max().unwrap_or(0).max(1);
    let row = |(name, count): &(String, usize)| {
        vec![name.clone(), count.to_string(), "█".repeat((count * (width / 2).min(40)).div_ceil(most))]
    };
    let mut rows: Vec<Vec<String>> = counts.iter().take(MOST_ROWS).map(row).collect();
    rows.extend(
        (counts.len() > MOST_ROWS).then(|| vec![format!("… {}", counted(counts.len() - MOST_ROWS, "more label"))]),
    );
    aligned(&rows, 3).join("\n") + "\n"
}

/// Each element's interval, with a dot at its median.
pub fn forest(name: &str, all: &[Statistics], width: usize) -> String {
    let shown = &all[..all.len().min(MOST_ROWS)];
    let index = |own: &Statistics| {
        let rest = own.shown().strip_prefix(base_name(&own.name)).unwrap_or_default();
        // One pair of brackets only, since a label such as `(0, 2]` has its own.
        let label = rest.strip_prefix('[').and_then(|inside| inside.strip_suffix(']'));
        label.or(rest.strip_prefix('.')).unwrap_or(rest).to_owned()
    };
    let margin = shown.iter().map(|own| index(own).width()).max().unwrap_or(0) + 2;
    let (range, columns) = (
        whole_range(&shown.iter().flat_map(|own| own.ends).collect::<Vec<f64>>()),
        width.saturating_sub(margin).clamp(16, 64),
    );
    let line = |own: &Statistics| {
        let [low, middle, high] = [own.ends[0], own.q50, own.ends[1]].map(|value| bin(value, range, columns));
        let mark = |at: usize| {
            if Some(at) == middle {
                '●'
            } else if (low..=high).contains(&Some(at)) {
                '─'
            } else {
                ' '
            }
        };
        let padding = " ".repeat(margin - index(own).width());
        format!("{}{padding}{}\n", index(own), (0..columns).map(mark).collect::<String>().trim_end())
    };
    let more = if all.len() > shown.len() {
        format!("… {}\n", counted(all.len() - shown.len(), "more element"))
    } else {
        String::new()
    };
    shown.iter().map(line).collect::<String>() + &more + &axis(name, range, columns, margin)
}

/// A line for each state: its median at the start, at its highest and at the end, and its course.
pub fn trajectories(all: &[Trajectory], width: usize) -> String {
    let has_several = all.iter().any(|own| own.solve > 1);
    let row = |own: &Trajectory| {
        let (times, medians): (Vec<f64>, Vec<f64>) = own.points.iter().map(|(time, own)| (*time, own[2])).unzip();
        let (span, (low, high), peak) =
            (whole_range(&times), whole_range(&medians), stats::arg_max(medians.iter().copied()));
        let mut course = vec![f64::NAN; width.saturating_sub(56).clamp(8, 40)];
        let bins = course.len();
        times
            .iter()
            .zip(&medians)
            .filter_map(|(time, median)| Some((bin(*time, span, bins)?, median)))
            .for_each(|(at, median)| course[at] = median.max(course[at]));
        let course: String =
            course.iter().map(|own| bin(*own, (low, high), 8).map_or(' ', |height| EIGHTHS[height + 1])).collect();
        let [first, highest, last] = [0, peak, medians.len() - 1].map(|at| rounded(medians[at], (high - low) / 20.0));
        let [at, end] = [times[peak], span.1].map(|time| rounded(time, (span.1 - span.0) / 20.0));
        let name = if has_several { format!("{} ({})", own.name, own.solve) } else { own.name.clone() };
        vec![name, first, highest, at, last, end, course]
    };
    let mut rows = vec![["", "first", "highest", "at", "last", "at", ""].map(String::from).to_vec()];
    rows.extend(all.iter().take(MOST_ROWS / 2).map(row));
    rows.extend((all.len() > MOST_ROWS / 2).then(|| vec![format!("… {} more", all.len() - MOST_ROWS / 2)]));
    aligned(&rows, 1).join("\n") + "\n"
}
