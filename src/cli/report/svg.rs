//! A small chart in inline SVG: two axes, and marks placed by their data.

use crate::posterior::summary::rounded;

/// Text as HTML and SVG must have it, so that a user's text stays text.
pub fn escaped(text: &str) -> String {
    crate::text::printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

#[derive(Clone, Copy)]
pub struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
}

impl Axis {
    pub fn linear((low, high): (f64, f64)) -> Axis {
        match high - low {
            span if span > 0.0 && span.is_finite() => Axis { low, high, logarithmic: false },
            _ if low.is_finite() => {
                Axis { low: low - 0.5 * low.abs().max(1.0), high: low + 0.5 * low.abs().max(1.0), logarithmic: false }
            }
            _ => Axis { low: 0.0, high: 1.0, logarithmic: false },
        }
    }

    /// An axis with a little room around some values: logarithmic if they crowd its low end.
    pub fn around(values: impl IntoIterator<Item = f64>) -> Axis {
        let sorted = crate::math::stats::sorted(values.into_iter().filter(|value| value.is_finite()));
        let [low, middle, high] = [0.0, 0.5, 1.0].map(|share| crate::math::stats::quantile(&sorted, share));
        let logarithmic = low > 0.0 && high > 300.0 * low && high > 20.0 * middle && high < 1e12 * low;
        let (low, high) = if logarithmic { (low.log10(), high.log10()) } else { (low, high) };
        Axis { logarithmic, ..Axis::linear((low - 0.03 * (high - low), high + 0.03 * (high - low))) }
    }

    fn share(&self, value: f64) -> f64 {
        (((if self.logarithmic { value.log10() } else { value }) - self.low) / (self.high - self.low)).max(0.0).min(1.0)
    }

    /// About `count` round values, with their labels.
    fn ticks(&self, count: f64) -> Vec<(f64, String)> {
        let rough = (self.high - self.low) / count;
        let unit = 10f64.powf(rough.log10().floor());
        let step = unit * [1.0, 2.0, 5.0, 10.0].into_iter().find(|factor| factor * unit >= rough).unwrap_or(10.0);
        let step = if self.logarithmic { step.max(1.0) } else { step };
        let places =
            (0..12).map(|k| ((self.low / step).ceil() + f64::from(k)) * step).filter(|place| *place <= self.high);
        let tick = |place: f64| match self.logarithmic {
            true => (10f64.powf(place), crate::text::number(format!("1e{place:.0}").parse().unwrap_or(f64::NAN))),
            false => (place, if place.abs() < 0.5 * step { "0".to_owned() } else { rounded(place, 10.001 * step) }),
        };
        places.map(tick).collect()
    }
}

/// A panel at some place in a drawing.
pub struct Panel {
    pub x: Axis,
    pub y: Axis,
    /// Left, top, width and height.
    area: [f64; 4],
    pub marks: String,
}

impl Panel {
    pub fn new(x: Axis, y: Axis, area @ [left, top, width, height]: [f64; 4]) -> Panel {
        Panel {
            x,
            y,
            area,
            marks: format!(r#"<rect class="frame" x="{left}" y="{top}" width="{width}" height="{height}"/>"#),
        }
    }

    fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let [left, top, width, height] = self.area;
        (left + width * self.x.share(x), top + height * (1.0 - self.y.share(y)))
    }

    /// A line through points, or with a class that fills, the shape that they enclose.
    pub fn path(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let placed = points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).map(|point| self.place(point));
        let points: Vec<String> = placed.map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        self.marks += &format!(r#"<polyline class="{class}" points="{}"/>"#, points.join(" "));
    }

    pub fn dots(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let inside = |axis: &Axis, value: f64| axis.share(value) > 0.0 && axis.share(value) < 1.0;
        let placed = points
            .into_iter()
            .filter(|&(x, y)| inside(&self.x, x) && inside(&self.y, y))
            .map(|point| self.place(point));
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

    pub fn label_x(&mut self, name: &str, ticks: f64) {
        let [left, top, width, height] = self.area;
        let bottom = top + height;
        let all = self.x.ticks(ticks);
        // Long labels would run into one another.
        let crowding = all.iter().map(|(_, label)| 6.5 * label.len() as f64 + 12.0).sum::<f64>() / width;
        for (value, label) in all.into_iter().step_by(crowding.ceil().max(1.0) as usize) {
            let x = self.place((value, 0.0)).0;
            // So would those that hang over the edge, into the next panel's.
            let half = 3.25 * label.len() as f64;
            let middle = x.max(left + half).min(left + width - half);
            self.marks += &format!(
                r#"<path class="tick" d="M{x:.1} {bottom}v4"/><text x="{middle:.1}" y="{}" text-anchor="middle">{label}</text>"#,
                bottom + 16.0
            );
        }
        self.marks += &format!(
            r#"<text class="name" x="{}" y="{}" text-anchor="middle">{}</text>"#,
            left + width / 2.0,
            bottom + 34.0,
            escaped(name)
        );
    }

    pub fn label_y(&mut self, name: &str, ticks: f64) {
        let [left, top, _, height] = self.area;
        for (value, label) in if ticks > 0.0 { self.y.ticks(ticks) } else { Vec::new() } {
            let y = self.place((0.0, value)).1;
            self.marks += &format!(
                r#"<path class="tick" d="M{left} {y:.1}h-4"/><text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#,
                left - 7.0,
                y + 4.0
            );
        }
        self.marks += &format!(
            r#"<text class="name" transform="translate(13 {}) rotate(-90)" text-anchor="middle">{}</text>"#,
            top + height / 2.0,
            escaped(name)
        );
    }
}

/// Marks as one picture, with a description for those who cannot see it.
pub fn drawing(width: f64, height: f64, description: &str, marks: &str) -> String {
    format!(
        r#"<svg viewBox="0 0 {width} {height}" width="{width}" role="img" aria-label="{}">{marks}</svg>"#,
        escaped(description)
    )
}

/// A picture of one panel, whose marks `draw` adds.
pub fn chart((x_name, x): (&str, Axis), (y_name, y): (&str, Axis), draw: impl FnOnce(&mut Panel)) -> String {
    let mut panel = Panel::new(x, y, [72.0, 10.0, 366.0, 200.0]);
    draw(&mut panel);
    panel.label_x(x_name, 6.0);
    panel.label_y(y_name, 5.0);
    drawing(450.0, 256.0, &format!("{y_name} against {x_name}"), &panel.marks)
}
