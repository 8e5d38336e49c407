//! Differentiates an ODE's equations by its states, one number at a time, so that zeros cost nothing.

use super::arithmetic;
use super::jacobian::{Entry, Formulas, Jacobian};
use super::system::Ode;
use crate::density::op::{Fold, Kind, Op, Operand};
use crate::density::primitive::{Primitive, Primitive::*, Slope};
use crate::density::program::Program;
use crate::math::sparse::Pattern;
use indexmap::IndexSet;
use std::collections::{BTreeMap, HashMap};

/// The most formulas and slopes that are followed. Past that the equations are all but dense.
const MOST_WORK: usize = 2_000_000;

/// A number, known by its position among all. The same formula is never there twice.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    /// An address of the solve's memory, and the bits of a constant.
    Read(usize),
    Number(u64),
    Apply(Primitive, [usize; 3]),
    /// What has no formula here.
    Unknown,
}

/// A value, and its slope by each state that it depends on.
#[derive(Clone)]
struct Dual {
    value: usize,
    slopes: BTreeMap<usize, usize>,
    /// Whether it depends on the states other than linearly.
    is_bent: bool,
}

impl Dual {
    fn level(value: usize) -> Dual {
        Dual { value, slopes: BTreeMap::new(), is_bent: false }
    }

    fn varies(&self) -> bool {
        self.is_bent || !self.slopes.is_empty()
    }
}

/// Whether a primitive's result is other than linear in the states.
fn is_bent(primitive: Primitive, arguments: &[Dual]) -> bool {
    arguments.iter().any(|own| own.is_bent)
        || match primitive {
            Copy | Negate | Add | Subtract => false,
            Multiply | ProductPlus | ProductMinus | MinusProduct => arguments[0].varies() && arguments[1].varies(),
            Divide => arguments[1].varies(),
            Select => arguments[0].varies(),
            _ => arguments.iter().any(Dual::varies),
        }
}

struct Graph<'p> {
    program: &'p Program,
    nodes: IndexSet<Node>,
    memory: HashMap<usize, Dual>,
    work: usize,
}

impl Graph<'_> {
    fn node(&mut self, node: Node) -> usize {
        self.nodes.insert_full(node).0
    }

    fn number(&mut self, value: f64) -> usize {
        self.node(Node::Number(value.to_bits()))
    }

    fn known(&self, at: usize) -> Option<f64> {
        if let Node::Number(bits) = self.nodes[at] { Some(f64::from_bits(bits)) } else { None }
    }

    fn apply(&mut self, primitive: Primitive, arguments: &[usize]) -> usize {
        let all = [0, 1, 2].map(|k| arguments[k.min(arguments.len() - 1)]);
        match (primitive, all.map(|at| self.known(at))) {
            (_, [Some(a), Some(b), Some(c)]) => self.number(primitive.apply([a, b, c])),
            (Copy, _) | (Multiply | Divide, [_, Some(1.0), _]) => all[0],
            (Multiply, [Some(1.0), ..]) => all[1],
            (HastyLog, _) => self.apply(Log, &all[..1]),
            (HastyLog1p, _) => self.apply(Log1p, &all[..1]),
            _ => self.node(Node::Apply(primitive, all)),
        }
    }

    /// The slope of `y`, which a primitive gives, by its argument `k`. `None` if it is level.
    fn partial(&mut self, primitive: Primitive, arguments: &[usize], y: usize, k: usize) -> Option<usize> {
        let (a, b, [zero, one]) =
            (arguments[0], arguments[arguments.len().min(2) - 1], [0.0, 1.0].map(|own| self.number(own)));
        macro_rules! of {
            ($primitive:ident($($argument:expr),+)) => {{
                let arguments = [$($argument),+];
                self.apply($primitive, &arguments)
            }};
        }
        Some(match (primitive.plain_slopes()[k], primitive, k) {
            (Slope::Level, ..) => return None,
            (Slope::Fixed(sign), ..) => self.number(sign.into()),
            (Slope::Factor(sign, other), ..) => of!(Multiply(self.number(sign.into()), arguments[usize::from(other)])),
            (_, Divide, 0) => of!(Divide(one, b)),
            (_, Divide, _) => of!(Negate(of!(Divide(y, b)))),
            (_, Power, 0) => {
                of!(Multiply(b, of!(Select(a, of!(Divide(y, a)), of!(Power(zero, of!(Subtract(b, one))))))))
            }
            (_, Power, _) => of!(Weigh(y, of!(Log(a)))),
            (_, Square, _) => of!(Add(a, a)),
            (_, Sqrt, _) => of!(Divide(one, of!(Add(y, y)))),
            (_, Exp, _) => y,
            (_, ExpM1, _) => of!(Exp(a)),
            (_, Log | HastyLog, 0) => of!(Divide(one, a)),
            (_, Log1p | HastyLog1p, 0) => of!(Divide(one, of!(Add(one, a)))),
            (_, Abs, _) => of!(Sign(a)),
            (_, Sin, _) => of!(Cos(a)),
            (_, Cos, _) => of!(Negate(of!(Sin(a)))),
            (_, Tanh, _) => of!(MinusProduct(y, y, one)),
            (_, InvLogit, _) => of!(MinusProduct(y, y, y)),
            _ => self.node(Node::Unknown),
        })
    }

    fn dual(&mut self, primitive: Primitive, arguments: &[Dual]) -> Dual {
        let values: Vec<usize> = arguments.iter().map(|own| own.value).collect();
        let mut result = Dual { is_bent: is_bent(primitive, arguments), ..Dual::level(self.apply(primitive, &values)) };
        self.work += 1 + arguments.iter().map(|own| own.slopes.len()).sum::<usize>();
        // Only the side that is taken counts, whatever the other's slope.
        let choice = match (primitive, arguments) {
            (Select, [_, yes, no]) => Some((values[0], yes, no)),
            (Min, [a, b]) => Some((self.apply(Below, &values), a, b)),
            (Max, [a, b]) => Some((self.apply(Below, &values), b, a)),
            _ => None,
        };
        if let Some((condition, yes, no)) = choice {
            for &state in yes.slopes.keys().chain(no.slopes.keys()) {
                let [yes, no] =
                    [yes, no].map(|own| own.slopes.get(&state).copied().unwrap_or_else(|| self.number(0.0)));
                result.slopes.insert(state, self.apply(Select, &[condition, yes, no]));
            }
            return result;
        }
        for (k, argument) in arguments.iter().enumerate().filter(|(_, own)| !own.slopes.is_empty()) {
            let Some(partial) = self.partial(primitive, &values, result.value, k) else { continue };
            for (&state, &slope) in &argument.slopes {
                let sum = match (result.slopes.get(&state), self.known(partial)) {
                    (None, _) => self.apply(Multiply, &[partial, slope]),
                    (Some(&sum), Some(1.0)) => self.apply(Add, &[sum, slope]),
                    (Some(&sum), _) => self.apply(ProductPlus, &[partial, slope, sum]),
                };
                result.slopes.insert(state, sum);
            }
        }
        result
    }

    fn at(&mut self, address: usize) -> Dual {
        let held = self.memory.get(&address).cloned();
        held.unwrap_or_else(|| Dual::level(self.node(Node::Read(address))))
    }

    fn constant(&mut self, value: f64) -> Dual {
        Dual::level(self.number(value))
    }

    fn read(&mut self, operand: Operand, index: usize) -> Dual {
        let at = operand.address(index, &self.program.constants);
        if operand.constant { self.constant(self.program.constants[at]) } else { self.at(at) }
    }

    fn dot(&mut self, mut sum: Dual, [a, b]: [Operand; 2], pairs: impl Iterator<Item = (usize, usize)>) -> Dual {
        for (i, j) in pairs {
            let (a, b) = (self.read(a, i), self.read(b, j));
            // A zero in a matrix of data is no link.
            if self.work < MOST_WORK && [a.value, b.value].iter().all(|&own| self.known(own) != Some(0.0)) {
                sum = self.dual(ProductPlus, &[a, b, sum]);
            }
        }
        sum
    }

    fn run(&mut self, op: &Op) {
        let (out, len, [a, b, _], constants) = (op.out as usize, op.len as usize, op.args, &self.program.constants);
        let (position, whole) =
            (|index: usize| constants[b.element(index)] as usize, |own: Operand| Operand { advances: true, ..own });
        let mut write = |count: usize, result: &mut dyn FnMut(&mut Self, usize) -> (usize, Dual)| {
            for index in 0..count {
                let Some((at, dual)) = (self.work < MOST_WORK).then(|| result(self, index)) else { return };
                self.memory.insert(out + at, dual);
            }
        };
        match op.kind {
            Kind::Loop(index) => {
                self.program.loops[index as usize].for_each_turn(|body| body.iter().for_each(|op| self.run(op)))
            }
            Kind::Map(primitive) => write(len, &mut |this, index| {
                let arguments: Vec<Dual> =
                    op.args[..primitive.arity()].iter().map(|&own| this.read(own, index)).collect();
                (index, this.dual(primitive, &arguments))
            }),
            Kind::Gather => write(len, &mut |this, index| (index, this.at(a.at as usize + position(index)))),
            Kind::Scatter => write(len, &mut |this, index| (position(index), this.read(a, index))),
            Kind::Fold { how: how @ (Fold::Sum | Fold::SumProducts), fresh } => write(1, &mut |this, _| {
                let first = if fresh { this.constant(0.0) } else { this.at(out) };
                if how == Fold::SumProducts {
                    return (0, this.dot(first, [whole(a), b], (0..len).map(|index| (index, index))));
                }
                let add = |sum: Dual, index: usize| {
                    let term = this.read(whole(a), index);
                    this.dual(Add, &[sum, term])
                };
                (0, (0..len).fold(first, add))
            }),
            Kind::Multiply { inner, columns } => write(len, &mut |this, index| {
                let (inner, columns, zero) = (inner as usize, columns as usize, this.constant(0.0));
                let pairs = (0..inner).map(|k| (index / columns * inner + k, k * columns + index % columns));
                (index, this.dot(zero, [whole(a), whole(b)], pairs))
            }),
            _ => {
                let mut result = Dual::level(self.node(Node::Unknown));
                op.each_read(constants, &mut |at| {
                    let states = self.memory.get(&at).into_iter().flat_map(|own| own.slopes.keys());
                    result.slopes.extend(states.map(|&state| (state, result.value)));
                    result.is_bent |= self.memory.get(&at).is_some_and(Dual::varies);
                });
                self.work += len * result.slopes.len();
                op.each_written(constants, &mut |at| {
                    self.memory.extend((self.work < MOST_WORK).then(|| (at, result.clone())))
                });
            }
        }
    }

    /// The program that gives some entries, each `at` a node, if they need nothing unknown. The first `moving` nodes
    /// change from step to step.
    fn formulas(&self, moving: usize, results: &[Entry]) -> Option<Formulas> {
        let mut is_needed: Vec<bool> = (0..self.nodes.len()).map(|at| at < moving).collect();
        results.iter().for_each(|own| is_needed[own.at] = true);
        for (at, node) in self.nodes.iter().enumerate().rev() {
            match (node, is_needed[at]) {
                (Node::Apply(_, arguments), true) => arguments.iter().for_each(|&own| is_needed[own] = true),
                (Node::Unknown, true) => return None,
                _ => {}
            }
        }
        let (numbers, copies, setup, body, steps) = Default::default();
        let mut own = Formulas { memory: 0, numbers, copies, setup, body, steps, results: Vec::new() };
        let (mut addresses, mut moves) = (vec![0; self.nodes.len()], vec![false; self.nodes.len()]);
        for (at, node) in self.nodes.iter().enumerate().filter(|(at, _)| is_needed[*at]) {
            (addresses[at], moves[at]) = (own.memory as u32, at < moving);
            match *node {
                Node::Read(address) => own.copies.push((own.memory, address)),
                Node::Number(bits) => own.numbers.push((own.memory, f64::from_bits(bits))),
                Node::Apply(primitive, arguments) => {
                    moves[at] = arguments.iter().any(|&own| moves[own]);
                    let args = arguments.map(|own| Operand::run_from(addresses[own]));
                    let op = Op { kind: Kind::Map(primitive), len: 1, out: addresses[at], args };
                    if moves[at] { own.body.push(op) } else { own.setup.push(op) }
                }
                Node::Unknown => {}
            }
            own.memory += 1;
        }
        own.steps = arithmetic::steps(&own.body, &mut |constant| constant as u32);
        own.results = results.iter().map(|&entry| Entry { at: addresses[entry.at] as usize, ..entry }).collect();
        Some(own)
    }
}

/// It is worked out once, when first needed.
pub fn jacobian<'a>(ode: &'a Ode, program: &Program) -> &'a Jacobian {
    ode.jacobian.get_or_init(|| Box::new(differentiate(ode, program)))
}

fn differentiate(ode: &Ode, program: &Program) -> Jacobian {
    let (n, mut graph) = (ode.uses.len(), Graph { program, nodes: IndexSet::new(), memory: HashMap::new(), work: 0 });
    let moving = (ode.states as usize..).take(n).chain([ode.time as usize]);
    graph.nodes.extend(moving.map(Node::Read));
    let one = graph.number(1.0);
    graph.memory.extend(
        (0..n).map(|state| (ode.states as usize + state, Dual { slopes: [(state, one)].into(), ..Dual::level(state) })),
    );
    ode.body.iter().for_each(|op| graph.run(op));
    let unknown = graph.node(Node::Unknown);
    let mut of_rate = |row: usize| match graph.work < MOST_WORK {
        true => graph.at(ode.rates as usize + row).slopes,
        false => (0..n).map(|column| (column, unknown)).collect(),
    };
    let entries: Vec<_> =
        (0..n).flat_map(|row| of_rate(row).into_iter().map(move |(column, node)| (row, column, node))).collect();
    let (pattern, mut columns) =
        (Pattern::new(n, entries.iter().map(|&(row, column, _)| (row, column))), vec![Vec::new(); n]);
    entries.iter().for_each(|&(row, column, _)| columns[column].push((row, pattern.place(row, column))));
    let results: Vec<Entry> =
        entries.iter().map(|&(row, column, at)| Entry { row, column, at, place: pattern.place(row, column) }).collect();
    let formulas = graph.formulas(n + 1, &results);
    let is_linear = formulas.is_some() && (0..n).all(|row| !graph.at(ode.rates as usize + row).is_bent);
    Jacobian { is_linear, formulas, pattern, columns }
}
