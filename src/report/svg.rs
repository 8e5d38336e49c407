//! A small chart in inline SVG: two axes, and marks placed by their data.

use super::axis::{Axis, Scale};
use super::html::escaped;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// The width of a character, and the height of a line.
const LETTER: f64 = 6.6;
const LINE: f64 = 15.0;
/// The most characters in the label of a tick.
const LONGEST_TICK: usize = 19;
/// The widths and heights of charts. They are about as wide as a page, as a phone, and as half of one.
pub const BROAD: [f64; 2] = [800.0, 320.0];
pub const LARGE: [f64; 2] = [380.0, 250.0];
pub const SMALL: [f64; 2] = [210.0, 160.0];

/// A panel at some place in a drawing.
pub struct Panel {
    pub x: Axis,
    pub y: Axis,
    /// Left, top, width and height.
    area: [f64; 4],
    pub marks: String,
}

/// Text cut to about so many characters.
fn cut(text: &str, most: usize) -> String {
    let mut width = 0;
    let head = text.chars().take_while(|c| {
        width += c.width().unwrap_or(1);
        width < most
    });
    if text.width() <= most { text.to_owned() } else { head.chain(['…']).collect() }
}

fn text(class: &str, (x, y): (f64, f64), words: &str, most: usize) -> String {
    let (shown, whole) = (cut(words, most), format!("<title>{}</title>", escaped(words)));
    let title = if shown == words { "" } else { &whole };
    format!(r#"<text class="{class}" x="{x:.1}" y="{y:.1}">{title}{}</text>"#, escaped(&shown))
}

impl Panel {
    pub fn new(x: Axis, y: Axis, area @ [left, top, width, height]: [f64; 4]) -> Panel {
        let marks =
            format!(r#"<rect class="frame" x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}"/>"#);
        Panel { x, y, area, marks }
    }

    fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let ([left, top, width, height], within) = (self.area, |share: f64| share.max(0.0).min(1.0));
        (left + width * within(self.x.share(x)), top + height * (1.0 - within(self.y.share(y))))
    }

    /// A line through points, or with a class that fills, the shape that they enclose.
    pub fn path(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let placed = points.into_iter().filter(|(x, y)| !x.is_nan() && !y.is_nan()).map(|point| self.place(point));
        let points: Vec<String> = placed.map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        self.marks += &format!(r#"<polyline class="{class}" points="{}"/>"#, points.join(" "));
    }

    /// Straight lines, each from one point to another.
    pub fn lines(&mut self, class: &str, ends: impl IntoIterator<Item = [(f64, f64); 2]>) {
        let whole = ends.into_iter().filter(|ends| ends.iter().all(|(x, y)| !x.is_nan() && !y.is_nan()));
        let moves = whole
            .map(|ends| ends.map(|end| self.place(end)))
            .map(|[(a, b), (c, d)]| format!("M{a:.1} {b:.1}L{c:.1} {d:.1}"));
        let moves: String = moves.collect();
        self.marks += &format!(r#"<path class="{class}" d="{moves}"/>"#);
    }

    /// A dashed line right across, at this height.
    pub fn level(&mut self, y: f64) {
        self.lines("level", [[(self.x.at(0.0), y), (self.x.at(1.0), y)]]);
    }

    pub fn dots(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let is_inside =
            |&(x, y): &(f64, f64)| [self.x.share(x), self.y.share(y)].iter().all(|share| (0.0..=1.0).contains(share));
        let placed = points.into_iter().filter(is_inside).map(|point| self.place(point));
        let moves: String = placed.map(|(x, y)| format!("M{x:.1} {y:.1}h0")).collect();
        self.marks += &format!(r#"<path class="{class}" d="{moves}"/>"#);
    }

    /// The 90% and 50% bands and the median, from five quantiles at each x.
    pub fn bands(&mut self, quantiles: &[(f64, [f64; 5])]) {
        let edge = |k: usize| quantiles.iter().map(move |(x, quantiles)| (*x, quantiles[k]));
        self.path("outer", edge(0).chain(edge(4).rev()));
        self.path("inner", edge(1).chain(edge(3).rev()));
        self.path("median", edge(2));
    }

    /// The same as a box at each x, of this share of the panel's width.
    pub fn boxes(&mut self, quantiles: &[(f64, [f64; 5])], width: f64) {
        let half = 0.5 * (width * self.area[2]).max(1.0).min(36.0);
        for (class, low, high) in [("outer", 0, 4), ("inner", 1, 3), ("median", 2, 2)] {
            let shape = |(x, own): &(f64, [f64; 5])| {
                let ((x, bottom), (_, top)) = (self.place((*x, own[low])), self.place((*x, own[high])));
                format!("M{:.1} {bottom:.1}V{top:.1}h{:.1}V{bottom:.1}z", x - half, 2.0 * half)
            };
            let shown = quantiles.iter().filter(|(x, own)| (0.0..=1.0).contains(&self.x.share(*x)) && !own[2].is_nan());
            let moves: String = shown.map(shape).collect();
            self.marks += &format!(r#"<path class="{class}" d="{moves}"/>"#);
        }
    }

    pub fn label_x(&mut self) {
        let [left, top, width, height] = self.area;
        let (bottom, all) = (top + height, self.x.ticks((width / 45.0).clamp(4.0, 12.0)));
        let is_named = matches!(self.x.scale, Scale::Labels(_));
        let room = if is_named { ((width / all.len() as f64 / LETTER - 1.0) as usize).max(5) } else { LONGEST_TICK };
        // Labels that would run into the one before are left out.
        let mut free = f64::NEG_INFINITY;
        for (value, label) in all {
            let (x, half) = (self.place((value, 0.0)).0, 0.5 * LETTER * label.width().min(room) as f64);
            let middle = x.max(left + half - 4.0).min(left + width - half + 4.0);
            if middle - half >= free {
                self.marks += &format!(r#"<path class="tick" d="M{x:.1} {bottom:.1}v4"/>"#);
                self.marks += &text("middle", (middle, bottom + LINE + 1.0), &label, room);
                free = middle + half + if is_named { 2.0 } else { 8.0 };
            }
        }
        self.marks += &text(
            "name middle",
            (left + width / 2.0, bottom + 2.0 * LINE + 3.0),
            &self.x.name,
            (width / LETTER) as usize,
        );
    }

    /// With no `ticks`, only the name, as for the height of a density.
    pub fn label_y(&mut self, ticks: &[(f64, String)]) {
        let [left, top, _, height] = self.area;
        for (value, label) in ticks {
            let y = self.place((self.x.at(0.0), *value)).1;
            self.marks += &format!(r#"<path class="tick" d="M{left:.1} {y:.1}h-4"/>"#);
            self.marks += &text("end", (left - 7.0, y + 4.0), label, LONGEST_TICK);
        }
        let name = text("name middle", (0.0, 0.0), &self.y.name, (height / LETTER) as usize + 4);
        self.marks += &format!(r#"<g transform="translate(12 {:.1}) rotate(-90)">{name}</g>"#, top + height / 2.0);
    }
}

/// Marks as one picture, with a description for those who cannot see it.
pub fn drawing([width, height]: [f64; 2], description: &str, marks: &str) -> String {
    format!(
        r#"<svg viewBox="0 0 {width:.0} {height:.0}" role="img" aria-label="{}">{marks}</svg>"#,
        escaped(description)
    )
}

/// A picture of one panel, whose marks `draw` adds. A `y` with no name has no ticks, unless they are labels.
pub fn chart(
    size @ [width, height]: [f64; 2],
    title: &str,
    [x, y]: [Axis; 2],
    draw: &mut dyn FnMut(&mut Panel),
) -> String {
    let has_ticks = !y.name.is_empty() || matches!(y.scale, Scale::Labels(_));
    let ticks = if has_ticks { y.ticks((height / 38.0).max(5.0)) } else { Vec::new() };
    let widest = ticks.iter().map(|(_, label)| label.width().min(LONGEST_TICK)).max().unwrap_or(0);
    let left = 10.0 + LETTER * widest as f64 + if y.name.is_empty() { 0.0 } else { LINE + 2.0 };
    let top = if title.is_empty() { 8.0 } else { LINE + 6.0 };
    let subject = if y.name.is_empty() { x.name.clone() } else { format!("{} against {}", y.name, x.name) };
    let description = if title.is_empty() { subject } else { format!("{subject}: {title}") };
    let area = [left, top, width - left - 8.0, height - top - 2.0 * LINE - 9.0];
    let mut panel = Panel::new(x, y, area);
    draw(&mut panel);
    panel.label_x();
    panel.label_y(&ticks);
    if !title.is_empty() {
        panel.marks += &text("name title", (left, LINE), title, (area[2] / 7.2) as usize);
    }
    drawing(size, &description, &panel.marks)
}
