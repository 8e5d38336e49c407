//! Functions of the time, data and parameters alone, and the search for their jumps.
//!
//! Between two jumps nearly every such function is a straight line, whose next jump follows at once.
//! Any other is bounded over a window of time, which is halved until it holds no jump, or one exactly.

use crate::density::primitive::Primitive::{self, *};
use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::sync::Arc;

/// The width, as a share of the time, at which a window has closed on a jump.
const RESOLUTION: f64 = 1e-13;
/// Bounds are loose, so windows up to this many resolutions from a jump may seem to hold it too.
const LOOSENESS: f64 = 64.0;
/// Rounding errors in a line's value, in units of its last place.
const ROUNDINGS: f64 = 4.0 * f64::EPSILON;
/// The most that a jump is blurred, as a share of the time. A line flatter than that is all rounding.
const MOST_BLUR: f64 = 1e-9;
/// Windows tried for each jump allowed. Closing on one takes about a hundred.
const WINDOWS_PER_JUMP: usize = 200;

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Time,
    Constant(f64),
    /// An address whose value stays the same during a solve.
    Parameter(u32),
    Node(u32),
}

#[derive(Clone)]
pub enum Node {
    /// Among these only `Below` and `Floor` jump. Other functions with jumps or corners are built from them.
    Map(Primitive, [Source; 3]),
    /// With no heights it only marks the knots.
    Interpolate {
        x: Source,
        knots: Arc<[f64]>,
        heights: Arc<[Source]>,
    },
    Lookup {
        position: Source,
        table: Arc<[Source]>,
    },
}

/// Nodes that read only earlier ones. The last is its value.
pub struct Signal {
    pub nodes: Vec<Node>,
    pub has_parameters: bool,
}

/// A node's values over a window.
#[derive(Clone, Copy)]
enum Piece {
    /// The value where the window opens, and the slope.
    Line(f64, f64),
    /// The least and greatest.
    Curve(f64, f64),
}

use Piece::{Curve, Line};

/// One pass over a signal's nodes.
struct Window<'a> {
    parameter: &'a dyn Fn(u32) -> f64,
    opens: f64,
    /// Drawn in to the first jump of a line.
    width: f64,
    /// Whether a curve may jump within it.
    is_unsure: bool,
    pieces: Vec<Piece>,
}

/// What a search for jumps adds to.
#[derive(Default)]
pub struct Jumps {
    pub times: Vec<f64>,
    /// How far rounding may have put any from its jump.
    pub blur: f64,
}

impl Piece {
    fn constant(self) -> Option<f64> {
        if let Line(value, 0.0) = self { Some(value) } else { None }
    }

    /// A value that it has at all but single instants, as far as logic and equality can tell.
    fn typical(self) -> f64 {
        match self {
            Line(value, _) | Curve(value, 0.0) | Curve(_, value) => value,
        }
    }
}

impl Window<'_> {
    fn read(&self, source: Source) -> Piece {
        match source {
            Source::Time => Line(self.opens, 1.0),
            Source::Constant(value) => Line(value, 0.0),
            Source::Parameter(at) => Line((self.parameter)(at), 0.0),
            Source::Node(at) => self.pieces[at as usize],
        }
    }

    fn bounds(&self, piece: Piece) -> [f64; 2] {
        match piece {
            Line(value, 0.0) => [value; 2],
            Line(value, slope) if slope > 0.0 => [value, value + slope * self.width],
            Line(value, slope) => [value + slope * self.width, value],
            Curve(low, high) => [low, high],
        }
    }

    /// Ends the window before a piece leaves the range from `low` up to `high`.
    fn confine(&mut self, piece: Piece, low: f64, high: f64) {
        match piece {
            Line(_, 0.0) => {}
            Line(value, slope) => self.width = self.width.min((if slope > 0.0 { high } else { low } - value) / slope),
            Curve(least, most) => self.is_unsure |= least < low || most >= high && high < f64::INFINITY,
        }
    }

    fn map(&mut self, primitive: Primitive, pieces: [Piece; 3]) -> Piece {
        let typical = primitive.apply(pieces.map(Piece::typical));
        match (primitive, pieces) {
            (Select, [condition, yes, no]) => {
                if condition.typical() != 0.0 {
                    yes
                } else {
                    no
                }
            }
            (Equal | Unequal | Not | And | Or, _) => Line(typical, 0.0),
            _ if pieces.iter().all(|piece| piece.constant().is_some()) => Line(typical, 0.0),
            (Negate, [Line(_, a), ..]) => Line(typical, -a),
            (Add, [Line(_, a), Line(_, b), _]) => Line(typical, a + b),
            (Subtract, [Line(_, a), Line(_, b), _]) => Line(typical, a - b),
            (Multiply, [Line(_, slope), Line(factor, 0.0), _] | [Line(factor, 0.0), Line(_, slope), _]) => {
                Line(typical, slope * factor)
            }
            (Divide, [Line(_, slope), Line(divisor, 0.0), _]) => Line(typical, slope / divisor),
            (Below, [a, b, _]) => {
                let gap = self.map(Subtract, [a, b, Line(0.0, 0.0)]);
                let is_below = gap.typical() < 0.0;
                let (low, high) = if is_below { (f64::NEG_INFINITY, 0.0) } else { (0.0, f64::INFINITY) };
                self.confine(gap, low, high);
                Line(f64::from(is_below), 0.0)
            }
            (Floor, [a, ..]) => {
                self.confine(a, typical, typical + 1.0);
                Line(typical, 0.0)
            }
            _ => self.curve(primitive, pieces.map(|piece| self.bounds(piece))),
        }
    }

    /// A function is at its extremes where its arguments are, but for those that turn round.
    fn curve(&mut self, primitive: Primitive, [a, b, c]: [[f64; 2]; 3]) -> Piece {
        /// Where the gamma function turns.
        const LEAST_GAMMA: f64 = 1.461_632_144_968_362_3;

        let corners = 1 << primitive.arity();
        let (mut low, mut high, mut invalid) = (f64::INFINITY, f64::NEG_INFINITY, 0);
        let mut include = |value: f64| (low, high) = (low.min(value), high.max(value));
        for corner in 0..corners {
            let value = primitive.apply([a[corner & 1], b[corner >> 1 & 1], c[corner >> 2]]);
            invalid += usize::from(value.is_nan());
            include(value);
        }
        let passes = |phase: f64, period: f64| ((a[0] - phase) / period).floor() != ((a[1] - phase) / period).floor();
        let holds_zero = |[low, high]: [f64; 2]| low < 0.0 && high > 0.0;
        match primitive {
            Sin | Cos => {
                let top = if primitive == Sin { FRAC_PI_2 } else { 0.0 };
                [(top, 1.0), (top + PI, -1.0)]
                    .iter()
                    .filter(|(at, _)| passes(*at, TAU))
                    .for_each(|&(_, value)| include(value));
            }
            Square | Cosh | Power if holds_zero(a) => include(primitive.apply([0.0, b[0], 0.0])),
            LogGamma if a[0] < 0.0 => return Curve(f64::NEG_INFINITY, f64::INFINITY),
            LogGamma if holds_zero(a.map(|own| own - LEAST_GAMMA)) => include(primitive.apply([LEAST_GAMMA; 3])),
            Divide if holds_zero(b) => return Curve(f64::NEG_INFINITY, f64::INFINITY),
            Tan if passes(FRAC_PI_2, PI) => return Curve(f64::NEG_INFINITY, f64::INFINITY),
            _ => {}
        }
        self.is_unsure |= 0 < invalid && invalid < corners;
        if invalid == corners { Line(f64::NAN, 0.0) } else { Curve(low, high) }
    }

    fn interpolate(&mut self, x: Piece, knots: &[f64], heights: &[Source]) -> Piece {
        let next = knots.partition_point(|&knot| knot <= x.typical());
        let low = next.checked_sub(1).map_or(f64::NEG_INFINITY, |last| knots[last]);
        let high = knots.get(next).copied().unwrap_or(f64::INFINITY);
        self.confine(x, low, high);
        let Some(last) = heights.len().checked_sub(1) else { return Line(0.0, 0.0) };
        let [before, after] = [next.saturating_sub(1), next.min(last)].map(|at| self.read(heights[at]));
        if (high - low).is_infinite() {
            return before;
        }
        let mut apply = |primitive: Primitive, a: Piece, b: Piece| self.map(primitive, [a, b, Line(0.0, 0.0)]);
        let (past, rise) = (apply(Subtract, x, Line(low, 0.0)), apply(Subtract, after, before));
        let slope = apply(Divide, rise, Line(high - low, 0.0));
        let gain = apply(Multiply, past, slope);
        apply(Add, before, gain)
    }

    fn run(&mut self, nodes: &[Node], opens: f64, width: f64) {
        (self.opens, self.width, self.is_unsure) = (opens, width, false);
        self.pieces.clear();
        for node in nodes {
            let piece = match node {
                Node::Map(primitive, sources) => self.map(*primitive, sources.map(|source| self.read(source))),
                Node::Interpolate { x, knots, heights } => self.interpolate(self.read(*x), knots, heights),
                Node::Lookup { position, table } => {
                    let at = Some(self.read(*position).typical()).filter(|at| *at >= 0.0);
                    at.and_then(|at| table.get(at as usize)).map_or(Line(f64::NAN, 0.0), |&source| self.read(source))
                }
            };
            self.pieces.push(piece);
        }
    }

    /// How long the lines take to move by their own rounding errors.
    fn blur(&self) -> f64 {
        let of = |piece: &Piece| match *piece {
            Line(value, slope) if slope != 0.0 => ROUNDINGS * ((value / slope).abs() + self.width),
            _ => 0.0,
        };
        self.pieces.iter().map(of).fold(0.0, f64::max)
    }
}

impl Signal {
    fn window<'a>(&self, parameter: &'a dyn Fn(u32) -> f64) -> Window<'a> {
        Window { parameter, opens: 0.0, width: 0.0, is_unsure: false, pieces: Vec::with_capacity(self.nodes.len()) }
    }

    /// The value that it keeps just after a time, if it has no parameters. `None` if it is changing there.
    pub fn level(&self, time: f64) -> Option<f64> {
        let mut window = self.window(&|_| f64::NAN);
        window.run(&self.nodes, time, 0.0);
        window.pieces.last()?.constant()
    }

    /// Adds its jumps between two times. False if there are more than `most`, or it gives up.
    pub fn find_jumps(
        &self,
        parameter: &dyn Fn(u32) -> f64,
        [from, to]: [f64; 2],
        most: usize,
        jumps: &mut Jumps,
    ) -> bool {
        let (mut window, first) = (self.window(parameter), jumps.times.len());
        let (mut now, mut width, mut blur) = (from, f64::INFINITY, 0.0);
        for _ in 0..WINDOWS_PER_JUMP.saturating_mul(most + 1) {
            let opens = now + (ROUNDINGS * now.abs()).max(blur).max(f64::MIN_POSITIVE);
            if opens >= to {
                return true;
            }
            let tried = width.min(to - opens);
            window.run(&self.nodes, opens, tried);
            let (reached, scale) = (opens + window.width, opens.abs().max(from.abs()));
            let least = RESOLUTION * scale.max(RESOLUTION * (to - from).min(1.0));
            if window.is_unsure && window.width > least {
                // A window that reaches to the end of time would take a thousand halvings.
                width = (0.5 * window.width).min(scale.max(1.0));
            } else if reached < to && (window.is_unsure || window.width < tried) {
                // A line that sits on its threshold, as `t + 8` does on 8, leaves it only once its own rounding is
                // passed. Near time 0 that is no small share of the time, so the span is the measure instead.
                let is_stuck = reached == opens;
                let own = if window.is_unsure && !is_stuck { LOOSENESS * least } else { window.blur() };
                let measure = scale.max(if is_stuck { (to - from).min(1.0) } else { reached.abs() });
                (now, width, blur) = (reached, f64::INFINITY, own.min(MOST_BLUR * measure));
                jumps.blur = jumps.blur.max(blur);
                let is_at_start = is_stuck && now - from < blur;
                jumps.times.extend((!is_at_start).then_some(now));
                if jumps.times.len() - first > most {
                    return false;
                }
            } else {
                (now, width, blur) = (if tried < width { to } else { reached }, 2.0 * width, 0.0);
                // The next window opens a rounding error later, and a jump could hide in between.
                now -= if now < to { 2.0 * ROUNDINGS * now.abs() } else { 0.0 };
            }
        }
        false
    }
}
