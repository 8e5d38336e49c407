//! Follows the instructions of an `ode` to learn what each value depends on.
//!
//! Whatever depends on the time, data and parameters alone is kept as a graph, however it was written:
//! through `let`, `var`, functions, loops or sums. The graph's jumps are where the solver must stop.

use crate::density::ode::signal::{Node, Signal, Source};
use crate::density::op::{Fold, InPlace, Kind, Op, Operand};
use crate::density::primitive::Primitive::{self, *};
use crate::density::program::Program;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// Past this many nodes a value is only known by what it depends on.
const MOST_NODES: usize = 2_000_000;

/// What a value depends on.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Causes {
    pub states: bool,
    pub parameters: bool,
    pub time: bool,
    /// Whether it changes with the time between jumps too.
    pub smoothly: bool,
}

#[derive(Clone, Copy)]
pub struct Origin {
    pub causes: Causes,
    /// `None` if it reads a state, or passed through something that the graph cannot hold.
    pub source: Option<Source>,
}

pub struct Trace<'a> {
    program: &'a Program,
    time: u32,
    states: Range<u32>,
    written: HashMap<u32, Origin>,
    nodes: Vec<(Node, Causes)>,
    /// The nodes that jump.
    switches: Vec<u32>,
    /// The last table that a lookup read, which the next is likely to share.
    table: Arc<[Source]>,
    pub is_read: Vec<bool>,
    pub reads_time: bool,
    /// Whether anything is on one side or the other of a value, by the states.
    pub compares_states: bool,
}

const NONE: Source = Source::Constant(0.0);

fn constant(value: f64) -> Origin {
    Origin { causes: Causes::default(), source: Some(Source::Constant(value)) }
}

fn opaque(origins: &[Origin]) -> Origin {
    let any = |cause: fn(&Causes) -> bool| origins.iter().any(|origin| cause(&origin.causes));
    let causes = Causes {
        states: any(|own| own.states),
        parameters: any(|own| own.parameters),
        time: any(|own| own.time),
        smoothly: any(|own| own.smoothly),
    };
    Origin { causes, source: None }
}

fn sources_of(origins: &[Origin]) -> Option<Vec<Source>> {
    origins.iter().map(|origin| origin.source).collect()
}

fn for_each_source(node: &mut Node, each: &mut dyn FnMut(&mut Source)) {
    match node {
        Node::Map(_, sources) => sources.iter_mut().for_each(each),
        Node::Interpolate { x: first, heights: rest, .. } | Node::Lookup { position: first, table: rest } => {
            each(first);
            // A table of data stays shared.
            if rest.iter().any(|source| matches!(source, Source::Node(_))) {
                Arc::make_mut(rest).iter_mut().for_each(each);
            }
        }
    }
}

impl<'a> Trace<'a> {
    pub fn new(program: &'a Program, time: u32, states: Range<u32>) -> Trace<'a> {
        let (is_read, (written, nodes, switches, table)) = (vec![false; states.len()], Default::default());
        Trace {
            program,
            time,
            states,
            written,
            nodes,
            switches,
            table,
            is_read,
            reads_time: false,
            compares_states: false,
        }
    }

    /// What is at an address after the instructions so far.
    pub fn at(&mut self, at: u32) -> Origin {
        let none = Causes::default();
        match self.written.get(&at) {
            Some(origin) => *origin,
            None if at == self.time => {
                self.reads_time = true;
                Origin { causes: Causes { time: true, smoothly: true, ..none }, source: Some(Source::Time) }
            }
            None if self.states.contains(&at) => {
                self.is_read[(at - self.states.start) as usize] = true;
                Origin { causes: Causes { states: true, ..none }, source: None }
            }
            None => Origin { causes: Causes { parameters: true, ..none }, source: Some(Source::Parameter(at)) },
        }
    }

    fn read(&mut self, operand: Operand, index: usize) -> Origin {
        let at = operand.address(index, &self.program.constants);
        if operand.constant { constant(self.program.constants[at]) } else { self.at(at as u32) }
    }

    fn read_all(&mut self, operand: Operand, len: usize) -> Vec<Origin> {
        (0..len).map(|index| self.read(operand, index)).collect()
    }

    fn add(&mut self, node: Node, mut causes: Causes, jumps: bool) -> Origin {
        if self.nodes.len() >= MOST_NODES {
            return Origin { causes, source: None };
        }
        let at = self.nodes.len() as u32;
        self.switches.extend((jumps && causes.smoothly).then_some(at));
        causes.smoothly &= !jumps;
        self.nodes.push((node, causes));
        Origin { causes, source: Some(Source::Node(at)) }
    }

    fn map(&mut self, primitive: Primitive, args: &[Origin]) -> Origin {
        let (zero, mut unknown, mut sources) = (constant(0.0), opaque(args), [NONE; 3]);
        self.compares_states |= unknown.causes.states && matches!(primitive, Below | AtMost | Sign);
        for (source, arg) in sources.iter_mut().zip(args) {
            let Some(known) = arg.source else { return unknown };
            *source = known;
        }
        match (primitive, args) {
            (Copy, &[a]) => a,
            _ if unknown.causes == Causes::default() => constant(
                primitive.apply(sources.map(|source| if let Source::Constant(value) = source { value } else { 0.0 })),
            ),
            // Everything with a jump or a corner is built from `Below` and `Floor`.
            (AtMost, &[a, b]) => self.chain(&[Below, Not], &[b, a]),
            (Ceil, &[a]) => self.chain(&[Negate, Floor, Negate], &[a]),
            (Round, &[a]) => self.chain(&[Add, Floor], &[a, constant(0.5)]),
            (Remainder, &[a, b]) => {
                let whole = self.chain(&[Divide, Floor], &[a, b]);
                self.map(MinusProduct, &[whole, b, a])
            }
            (Min | Max, &[a, b]) => {
                let is_below = self.map(Below, &[a, b]);
                self.map(Select, &if primitive == Min { [is_below, a, b] } else { [is_below, b, a] })
            }
            (Abs, &[a]) => {
                let negated = self.map(Negate, &[a]);
                self.map(Max, &[a, negated])
            }
            (Sign, &[a]) => {
                let sides = [self.map(Below, &[zero, a]), self.map(Below, &[a, zero])];
                self.map(Subtract, &sides)
            }
            (ProductPlus | ProductMinus | MinusProduct, &[a, b, c]) => {
                let product = self.map(Multiply, &[a, b]);
                let sum = if primitive == ProductPlus { Add } else { Subtract };
                self.map(sum, &if primitive == MinusProduct { [c, product] } else { [product, c] })
            }
            _ => {
                if primitive == Atan2 {
                    self.map(Below, &[args[0], zero]);
                }
                unknown.causes.smoothly &= !matches!(primitive, Equal | Unequal | Not | And | Or);
                self.add(Node::Map(primitive, sources), unknown.causes, matches!(primitive, Below | Floor))
            }
        }
    }

    /// The first primitive on `args`, and each further one on the result.
    fn chain(&mut self, primitives: &[Primitive], args: &[Origin]) -> Origin {
        let first = self.map(primitives[0], args);
        primitives[1..].iter().fold(first, |origin, &primitive| self.map(primitive, &[origin]))
    }

    fn fold(&mut self, how: Fold, start: Option<Origin>, [a, b]: [&[Origin]; 2]) -> Origin {
        let mut total = start;
        for index in 0..a.len() {
            let (term, primitive) = match how {
                Fold::Sum => (a[index], Add),
                Fold::SumProducts => (self.map(Multiply, &[a[index], b[index]]), Add),
                Fold::Weighed(_) => (opaque(&[a[index]]), Add),
                Fold::Product => (a[index], Multiply),
                Fold::Min => (a[index], Min),
                Fold::Max => (a[index], Max),
            };
            total = Some(total.map_or(term, |total| self.map(primitive, &[total, term])));
        }
        total.unwrap_or(constant(0.0))
    }

    fn interpolate(&mut self, x: Origin, knots: &Arc<[f64]>, heights: &[Origin]) -> Origin {
        let unknown = opaque(&[x, opaque(heights)]);
        let Some(place) = x.source else { return unknown };
        let node = |heights: Vec<Source>| Node::Interpolate { x: place, knots: knots.clone(), heights: heights.into() };
        self.add(node(Vec::new()), x.causes, true);
        sources_of(heights).map_or(unknown, |heights| self.add(node(heights), unknown.causes, false))
    }

    fn look_up(&mut self, position: Origin, table: &[Origin]) -> Origin {
        let unknown = opaque(&[position, opaque(table)]);
        let Some((position, table)) = position.source.zip(sources_of(table)) else { return unknown };
        if *self.table != table[..] {
            self.table = table.into();
        }
        self.add(Node::Lookup { position, table: self.table.clone() }, unknown.causes, false)
    }

    pub fn run(&mut self, ops: &[Op]) {
        let program = self.program;
        for op in ops {
            match op.kind {
                Kind::Loop(index) => program.loops[index as usize].for_each_turn(|body| self.run(body)),
                Kind::Scatter => {
                    for (index, origin) in self.read_all(op.args[0], op.len as usize).into_iter().enumerate() {
                        self.written.insert(op.out + program.constants[op.args[1].element(index)] as u32, origin);
                    }
                }
                _ => {
                    for (at, origin) in (op.out..).zip(self.results(op)) {
                        self.written.insert(at, origin);
                    }
                }
            }
        }
    }

    /// What an instruction writes, from its first address on.
    fn results(&mut self, op: &Op) -> Vec<Origin> {
        let (len, [a, b, c], constants) = (op.len as usize, op.args, &self.program.constants);
        let (own, mut results) = (Operand::run_from(op.out), Vec::new());
        match op.kind {
            Kind::Map(primitive) => {
                for index in 0..len {
                    let args: Vec<Origin> =
                        op.args[..primitive.arity()].iter().map(|&arg| self.read(arg, index)).collect();
                    results.push(self.map(primitive, &args));
                }
            }
            Kind::Fold { how, fresh } => {
                let (start, a, b) = ((!fresh).then(|| self.at(op.out)), self.read_all(a, len), self.read_all(b, len));
                results.push(self.fold(how, start, [&a, &b]));
            }
            Kind::LogSumExp => {
                let terms = self.read_all(a, len);
                results.extend(terms.into_iter().reduce(|total, term| self.map(LogAddExp, &[total, term])));
            }
            Kind::Gather => results.extend((0..len).map(|index| self.read(a, constants[b.element(index)] as usize))),
            Kind::Lookup { size } => {
                let table = self.read_all(a, size as usize);
                results.extend(self.read_all(b, len).into_iter().map(|position| self.look_up(position, &table)));
            }
            Kind::Multiply { inner, columns } => {
                let (inner, columns) = (inner as usize, columns as usize);
                let (a, b) = (self.read_all(a, len / columns * inner), self.read_all(b, inner * columns));
                for index in 0..len {
                    let column: Vec<Origin> = b[index % columns..].iter().step_by(columns).copied().collect();
                    results.push(self.fold(Fold::SumProducts, None, [&a[index / columns * inner..][..inner], &column]));
                }
            }
            Kind::InPlace(InPlace::CumulativeSum) => {
                for term in self.read_all(own, len) {
                    let total = results.last().copied().map_or(term, |total| self.map(Add, &[total, term]));
                    results.push(total);
                }
            }
            Kind::Interpolate { knots } => {
                let (heights, knots) =
                    (self.read_all(c, knots as usize), constants[b.at as usize..][..knots as usize].into());
                results.extend(self.read_all(a, len).into_iter().map(|x| self.interpolate(x, &knots, &heights)));
            }
            Kind::InPlace(_) | Kind::SolveLower { .. } => {
                let matrix = if let Kind::SolveLower { n } = op.kind { (n * n) as usize } else { 0 };
                results = vec![opaque(&[self.read_all(own, len), self.read_all(a, matrix)].concat()); len];
            }
            // None of these can stand within an `ode`, or `run` has dealt with it.
            Kind::Draw { .. }
            | Kind::Ode(_)
            | Kind::Loop(_)
            | Kind::Scatter
            | Kind::Score
            | Kind::Open
            | Kind::Settle => {}
        }
        results
    }

    /// A node with all that it reads, which is marked as `covered`.
    fn extract(&self, last: u32, covered: &mut [bool]) -> Signal {
        let (mut found, mut waiting) = (HashMap::from([(last, 0)]), vec![last]);
        while let Some(at) = waiting.pop() {
            covered[at as usize] = true;
            for_each_source(&mut self.nodes[at as usize].0.clone(), &mut |source| {
                if let Source::Node(read) = *source {
                    waiting.extend(found.insert(read, 0).is_none().then_some(read));
                }
            });
        }
        let mut nodes = Vec::new();
        for at in crate::math::stats::sorted(found.keys().map(|&at| f64::from(at))) {
            let mut node = self.nodes[at as usize].0.clone();
            for_each_source(&mut node, &mut |source| {
                if let Source::Node(read) = source {
                    *read = found[read];
                }
            });
            found.insert(at as u32, nodes.len() as u32);
            nodes.push(node);
        }
        Signal { nodes, has_parameters: self.nodes[last as usize].1.parameters }
    }

    /// A value of the graph as a signal of its own.
    pub fn signal(&self, source: Source) -> Signal {
        match source {
            Source::Node(at) => self.extract(at, &mut vec![false; self.nodes.len()]),
            leaf => Signal {
                nodes: vec![Node::Map(Copy, [leaf, NONE, NONE])],
                has_parameters: matches!(leaf, Source::Parameter(_)),
            },
        }
    }

    /// Signals that between them have every jump.
    pub fn signals(&self) -> Vec<Signal> {
        let (mut covered, mut signals) = (vec![false; self.nodes.len()], Vec::new());
        for &switch in self.switches.iter().rev() {
            if !covered[switch as usize] {
                signals.push(self.extract(switch, &mut covered));
            }
        }
        signals
    }
}
