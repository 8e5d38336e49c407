//! The axis of a chart: where a value lies along it, and its ticks.

use crate::data::{date_after, date_text, days_between};
use crate::math::stats;
use crate::posterior::summary::rounded;
use crate::text::number;
use chrono::{Datelike, NaiveDate, NaiveDateTime};

/// Values lie on a log scale if the greatest is this many times the least, and this many times the median.
const WIDE: f64 = 300.0;
const SKEWED: f64 = 20.0;
/// If it is this many times the least, that is as good as 0, and a log scale would be mostly empty.
const TOO_WIDE: f64 = 1e12;
/// The room at each end, as a share of the range.
const MARGIN: f64 = 0.04;
const MOST_TICKS: i32 = 40;
/// Dates that are so many days apart are ticked at the starts of months, which last about this long.
const CALENDAR_STEP: f64 = 20.0;
const MONTH: f64 = 30.4;

#[derive(Clone, Default)]
pub enum Scale {
    #[default]
    Linear,
    /// With ticks at whole numbers only.
    Whole,
    Log,
    /// Counts, which are drawn by their square roots.
    Root,
    Dates(NaiveDateTime),
    /// A name for each of 1, 2 and so on.
    Labels(Vec<String>),
}

#[derive(Clone)]
pub struct Axis {
    pub name: String,
    pub scale: Scale,
    /// On the scale.
    low: f64,
    high: f64,
}

impl Scale {
    /// Log if the values crowd the low end of a range that spans decades.
    pub fn suiting(values: impl IntoIterator<Item = f64>) -> Scale {
        let sorted = stats::sorted(values.into_iter().filter(|value| value.is_finite()));
        let [low, middle, high] = [0.0, 0.5, 1.0].map(|share| stats::quantile(&sorted, share));
        let is_crowded = low > 0.0 && high > WIDE * low && high > SKEWED * middle && high < TOO_WIDE * low;
        if is_crowded { Scale::Log } else { Scale::Linear }
    }

    fn forward(&self, value: f64) -> f64 {
        match self {
            Scale::Log => value.log10(),
            Scale::Root => value.sqrt(),
            _ => value,
        }
    }
}

/// The least of 1, 2, 5, 10 and so on that is no less than `rough`.
fn round_step(rough: f64) -> f64 {
    let unit = 10f64.powf(rough.log10().floor());
    unit * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * unit >= rough).unwrap_or(10.0)
}

/// The starts of months or years between two days.
fn calendar_ticks(origin: NaiveDateTime, (low, high): (f64, f64), count: f64) -> Vec<(f64, String)> {
    let months = (high - low) / count / MONTH;
    let step = [1.0, 2.0, 3.0, 6.0].into_iter().find(|own| *own >= months);
    let step = step.unwrap_or_else(|| 12.0 * round_step(months / 12.0).max(1.0)) as i32;
    let first = date_after(origin, low).map_or(0, |date| (12 * date.year()).div_euclid(step));
    let tick = |month: i32| {
        let date = NaiveDate::from_ymd_opt(month.div_euclid(12), month.rem_euclid(12) as u32 + 1, 1)?;
        let label = if step < 12 { format!("{}-{:02}", date.year(), date.month()) } else { date.year().to_string() };
        Some((days_between(origin, date.into()), label)).filter(|(days, _)| (low..=high).contains(days))
    };
    (first..first + MOST_TICKS).filter_map(|k| tick(k.checked_mul(step)?)).collect()
}

impl Axis {
    /// From one value to another, exactly.
    pub fn between(name: &str, scale: Scale, (low, high): (f64, f64)) -> Axis {
        let (low, high) = match [low, high].map(|end| scale.forward(end)) {
            [low, high] if high > low && (high - low).is_finite() => (low, high),
            [low, _] if low.is_finite() => (low - 0.5 * low.abs().max(1.0), low + 0.5 * low.abs().max(1.0)),
            _ => (0.0, 1.0),
        };
        Axis { name: name.to_owned(), scale, low, high }
    }

    /// With a little room around some values.
    pub fn around(name: &str, scale: Scale, values: impl IntoIterator<Item = f64>) -> Axis {
        if let Scale::Labels(labels) = &scale {
            let end = labels.len() as f64 + 0.5;
            return Axis::between(name, scale, (0.5, end));
        }
        let shown = values.into_iter().filter(|value| scale.forward(*value).is_finite());
        let range = shown.fold((f64::NAN, f64::NAN), |(low, high), value| (value.min(low), value.max(high)));
        let axis = Axis::between(name, scale, range);
        let room = MARGIN * (axis.high - axis.low);
        Axis { low: axis.low - room, high: axis.high + room, ..axis }
    }

    /// How far along a value lies: from 0 to 1 if it is on the axis.
    pub fn share(&self, value: f64) -> f64 {
        (self.scale.forward(value) - self.low) / (self.high - self.low)
    }

    /// The value that lies so far along.
    pub fn at(&self, share: f64) -> f64 {
        let place = self.low + share * (self.high - self.low);
        match self.scale {
            Scale::Log => 10f64.powf(place),
            Scale::Root => place.max(0.0).powi(2),
            _ => place,
        }
    }

    /// About `count` round values, with their labels.
    pub fn ticks(&self, count: f64) -> Vec<(f64, String)> {
        let (low, high) = (self.at(0.0), self.at(1.0));
        let steps = |low: f64, high: f64, step: f64| {
            (0..MOST_TICKS)
                .map(move |k| ((low / step).ceil() + f64::from(k)) * step)
                .filter(move |place| *place <= high)
        };
        let step = round_step((high - low) / count);
        let exact = |text: String| text.parse().map(|value| (value, number(value))).unwrap_or_default();
        match &self.scale {
            Scale::Labels(labels) => (1..).map(f64::from).zip(labels.iter().cloned()).collect(),
            Scale::Dates(origin) if step >= CALENDAR_STEP => calendar_ticks(*origin, (low, high), count),
            Scale::Whole => steps(low, high, step.max(1.0)).map(|place| (place, number(place + 0.0))).collect(),
            Scale::Dates(origin) => {
                let step = if high - low > 2.0 { step.max(1.0) } else { 0.25 };
                steps(low, high, step).filter_map(|days| Some((days, date_text(date_after(*origin, days)?)))).collect()
            }
            Scale::Log if self.high - self.low > 0.5 * count => {
                steps(self.low, self.high, round_step((self.high - self.low) / count).max(1.0))
                    .map(|power| exact(format!("1e{power:.0}")))
                    .collect()
            }
            Scale::Log if self.high - self.low > 1.0 => {
                let all = steps(self.low - 1.0, self.high, 1.0)
                    .flat_map(|power| [1, 3].map(|digit| exact(format!("{digit}e{power:.0}"))));
                all.filter(|(value, _)| (low..=high).contains(value)).collect()
            }
            Scale::Root => {
                let squares = steps(0.0, self.high, (self.high / count).max(1.0))
                    .map(|root| exact(format!("{:.0e}", root * root)));
                squares.filter(|(value, _)| *value <= high).collect()
            }
            _ => {
                let label =
                    |place: f64| if place.abs() < 0.5 * step { "0".to_owned() } else { rounded(place, 10.001 * step) };
                steps(low, high, step).map(|place| (place, label(place))).collect()
            }
        }
    }
}
