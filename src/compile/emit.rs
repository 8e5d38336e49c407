//! Turns formulas into instructions, a tile at a time so that temporaries stay in cache.

use super::array::{Array, Node, NodeKind, Numbers};
use super::memory::{Memory, View};
use super::roll::Roller;
use super::tails::note::{Demand, Keepers};
use crate::density::op::{Kind, Op, Operand};
use crate::density::primitive::Primitive;
use crate::density::program::Program;
use crate::limits;
use crate::syntax::{Checked, Span};
use crate::text::grouped;
use smallvec::SmallVec;
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

/// Elements in a tile: 6 kB of lanes, and a multiple of the matrix kernel's three rows.
const TILE: usize = 48;
/// The longest array that a name stores. A longer one is worked out afresh at each use.
const LONGEST_STORED: usize = 20_000;
/// The largest formula that is left unevaluated.
const LARGEST_FORMULA: usize = 48;
/// Steps at compile time that count as one operation. They are taken once, not at each evaluation.
const STEPS_PER_OPERATION: usize = 8;

#[derive(Default)]
pub struct Emitter {
    pub ops: Vec<Op>,
    pub program: Program,
    pub memory: Memory,
    /// Operations so far, with loops counted out.
    pub work: u64,
    /// Bytes of instructions held outside `ops`.
    pub stored_bytes: usize,
    /// Set while the equations of an ODE are lowered.
    pub solve: Option<Surroundings>,
    /// The statement being lowered.
    pub site: Span,
    /// The statements that keep their tails. Until those are known, the `demand` for them is gathered.
    pub keepers: Option<Keepers>,
    pub demand: Rc<RefCell<Demand>>,
    /// While it matters, whether each of some addresses has been read.
    pub watched: HashMap<usize, bool>,
    /// Long arrays already among the constants. Holding them keeps their addresses unique.
    pooled: HashMap<*const Numbers, (Rc<Numbers>, u32)>,
    /// Scalars lately added to the constants, by a hash of their bits.
    recent: HashMap<u8, u32>,
}

/// The code before an ODE solve, which takes whatever the equations need not work out at each step.
#[derive(Default)]
pub struct Surroundings {
    pub ops: Vec<Op>,
    pub kept: Vec<View>,
}

/// An operand, with the slot that must live until it is used.
#[derive(Clone)]
pub struct Held {
    pub operand: Operand,
    _slot: Option<View>,
}

impl From<View> for Held {
    fn from(view: View) -> Held {
        Held { operand: view.operand(), _slot: Some(view) }
    }
}

/// The part of a formula being emitted, and the nodes already worked out.
pub struct Tile {
    pub start: usize,
    pub len: usize,
    done: Vec<(*const Node, Held)>,
    /// Scalars and hoisted nodes, which serve every tile.
    whole: Vec<(*const Node, View)>,
}

impl Emitter {
    pub fn keeping(keepers: Option<Keepers>, demand: Rc<RefCell<Demand>>) -> Emitter {
        Emitter { keepers, demand, ..Emitter::default() }
    }

    pub fn push(&mut self, kind: Kind, len: usize, out: u32, operands: &[Operand]) {
        let mut args = [Operand::default(); 3];
        args[..operands.len()].copy_from_slice(operands);
        self.spend(len);
        let op = Op { kind, len: len as u32, out, args };
        if !self.watched.is_empty() {
            op.each_read(&self.program.constants, &mut |at| {
                self.watched.get_mut(&at).into_iter().for_each(|is_read| *is_read = true)
            });
        }
        self.ops.push(op);
    }

    pub fn spend(&mut self, operations: usize) {
        self.work = self.work.saturating_add(operations as u64);
    }

    /// Counts work that is done only at compile time, such as arithmetic on data.
    pub fn spend_once(&mut self, steps: usize) {
        self.spend(steps / STEPS_PER_OPERATION);
    }

    pub fn allocate(&self, len: usize) -> View {
        self.memory.allocate(len, self.solve.is_some())
    }

    /// Refuses to go on if a limit is passed, or would be by `more` numbers.
    pub fn afford(&self, more: usize, span: Span) -> Checked<()> {
        let numbers = (Numbers::held() + self.program.constants.len()).saturating_add(more);
        let bytes = numbers.saturating_mul(8).saturating_add(self.stored_bytes + 2 * size_of_val(&self.ops[..]));
        if self.work > limits::OPERATIONS {
            Err(too_much_work(span))
        } else if self.memory.size() > limits::WORKING_VALUES {
            let limit = grouped(limits::WORKING_VALUES);
            Err(span
                .limit_error(format!("this passes the limit of {limit} stored values that depend on parameters"))
                .help("work on the data in parts, with a loop"))
        } else if bytes > limits::PROGRAM_BYTES {
            let limit = limits::PROGRAM_BYTES >> 20;
            Err(span
                .limit_error(format!("this passes the limit of {limit} MB for a model's arrays and operations"))
                .help("use smaller arrays, or fewer of them"))
        } else {
            Ok(())
        }
    }

    /// A run of known numbers as an operand.
    pub fn constants(&mut self, values: &Rc<Numbers>, start: usize, len: usize) -> Operand {
        let pool = &mut self.program.constants;
        let mut append = |values: &[f64]| {
            pool.extend_from_slice(values);
            (pool.len() - values.len()) as u32
        };
        let at = if values.len() <= TILE {
            append(&values[start..][..len])
        } else {
            self.pooled.entry(Rc::as_ptr(values)).or_insert_with(|| (values.clone(), append(values))).1 + start as u32
        };
        Operand { constant: true, ..Operand::run_from(at) }
    }

    /// Lets go of pooled arrays that nothing can use again.
    pub fn tidy(&mut self) {
        self.pooled.retain(|_, (values, _)| Rc::strong_count(values) > 1);
    }

    fn scalar(&mut self, value: f64) -> Operand {
        let pool = &mut self.program.constants;
        let at =
            self.recent.entry((value.to_bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8).or_insert(u32::MAX);
        if pool.get(*at as usize).is_none_or(|found| found.to_bits() != value.to_bits()) {
            *at = pool.len() as u32;
            pool.push(value);
        }
        Operand { at: *at, constant: true, ..Operand::default() }
    }

    /// Calls `each` on every tile of an array of `len` elements.
    pub fn tiles(&mut self, len: usize, mut each: impl FnMut(&mut Emitter, &mut Tile)) {
        let mut tile = Tile { start: 0, len: 0, done: Vec::new(), whole: Vec::new() };
        let mut roller = Roller::new(&self.ops);
        for start in (0..len).step_by(TILE) {
            // Past the limit the program will be refused, so spare the time.
            if self.work > limits::OPERATIONS {
                break;
            }
            (tile.start, tile.len) = (start, TILE.min(len - start));
            each(self, &mut tile);
            tile.done.clear();
            self.end_turn(&mut roller);
        }
        self.end_loop(roller);
    }

    pub fn end_turn(&mut self, roller: &mut Roller) {
        self.stored_bytes += roller.end_turn(&mut self.ops, &mut self.program.loops);
    }

    pub fn end_loop(&mut self, mut roller: Roller) {
        self.stored_bytes += roller.finish(&mut self.ops, &mut self.program.loops);
    }

    /// One tile of an array as an operand.
    pub fn operand(&mut self, array: &Array, tile: &mut Tile) -> Held {
        let part = |view: &View, tile: &Tile| {
            Held::from(if view.len == 1 { view.clone() } else { view.slice(tile.start, tile.len) })
        };
        match array {
            Array::Scalar(value) => Held { operand: self.scalar(*value), _slot: None },
            Array::Data(values) if values.len() == 1 => Held { operand: self.scalar(values[0]), _slot: None },
            Array::Data(values) => Held { operand: self.constants(values, tile.start, tile.len), _slot: None },
            Array::Stored(view) => part(view, tile),
            Array::Formula(node) => {
                let key = Rc::as_ptr(node);
                if let Some((_, held)) = tile.done.iter().find(|(done, _)| *done == key) {
                    held.clone()
                } else if let Some((_, view)) = tile.whole.iter().find(|(done, _)| *done == key) {
                    part(view, tile)
                } else if self.hoists(array) || node.len == 1 && (tile.len > 1 || tile.start > 0) {
                    let view = self.store(array, node.len);
                    tile.whole.push((key, view.clone()));
                    part(&view, tile)
                } else {
                    let held = Held::from(self.evaluate(node, tile, None));
                    if Rc::strong_count(node) > 1 {
                        tile.done.push((key, held.clone()));
                    }
                    held
                }
            }
        }
    }

    /// The same for a map or a fold, which can pick elements for itself.
    pub fn argument(&mut self, array: &Array, tile: &mut Tile) -> Held {
        if let (Array::Formula(node), None) = (array, &self.solve)
            && let NodeKind::Gather(source, positions) = &node.kind
        {
            let picks = self.constants(positions, tile.start, tile.len).at;
            return Held { operand: Operand { is_picked: true, picks, ..Operand::run_from(source.at()) }, _slot: None };
        }
        self.operand(array, tile)
    }

    /// Emits one tile of a node, into `out` if given.
    fn evaluate(&mut self, node: &Node, tile: &mut Tile, out: Option<View>) -> View {
        let (kind, operands): (Kind, SmallVec<[Operand; 3]>) = match &node.kind {
            NodeKind::Map(primitive, args) => {
                // The arguments' slots are free once this ends, so the result may take one.
                let held: SmallVec<[Held; 3]> = args.iter().map(|arg| self.argument(arg, tile)).collect();
                (Kind::Map(*primitive), held.iter().map(|held| held.operand).collect())
            }
            NodeKind::Gather(source, positions) => (
                Kind::Gather,
                [source.operand(), self.constants(positions, tile.start, tile.len)].into_iter().collect(),
            ),
            NodeKind::Product(matrix, vector) => {
                self.spend(tile.len * vector.len);
                let rows = self.constants(matrix, tile.start * vector.len, tile.len * vector.len);
                (
                    Kind::Multiply { inner: vector.len as u32, columns: 1 },
                    [rows, vector.operand()].into_iter().collect(),
                )
            }
        };
        let out = out.unwrap_or_else(|| self.allocate(tile.len));
        self.push(kind, tile.len, out.at(), &operands);
        out
    }

    fn hoists(&self, array: &Array) -> bool {
        self.solve.is_some() && matches!(array, Array::Formula(node) if !node.changes)
    }

    /// Writes an array into `out`, which it may read only element for element.
    pub fn write(&mut self, array: &Array, out: &View) {
        self.tiles(out.len, |emitter, tile| {
            let out = out.slice(tile.start, tile.len);
            match array {
                Array::Formula(node)
                    if (node.len > 1 || tile.len == 1 && tile.start == 0) && !emitter.hoists(array) =>
                {
                    emitter.evaluate(node, tile, Some(out));
                }
                _ => {
                    let source = emitter.operand(array, tile);
                    emitter.push(Kind::Map(Primitive::Copy), tile.len, out.at(), &[source.operand]);
                }
            }
        });
    }

    /// A copy of an array in a slot of its own.
    pub fn copy(&mut self, array: &Array, len: usize) -> View {
        let out = self.allocate(len);
        self.write(array, &out);
        out
    }

    /// All `len` elements in working memory.
    pub fn store(&mut self, array: &Array, len: usize) -> View {
        if let Array::Stored(view) = array
            && view.len == len
        {
            return view.clone();
        }
        let Some(mut before) = self.solve.take_if(|_| !array.changes()) else { return self.copy(array, len) };
        // The equations' own instructions run later, so no slot that they have used will do.
        let out = self.memory.allocate_untouched(len);
        std::mem::swap(&mut self.ops, &mut before.ops);
        self.write(array, &out);
        std::mem::swap(&mut self.ops, &mut before.ops);
        before.kept.push(out.clone());
        self.solve = Some(before);
        out
    }

    /// All `len` elements as one operand, among the constants if they are known.
    pub fn whole(&mut self, array: &Array, len: usize) -> Held {
        match array.expanded(len) {
            Some(values) => Held { operand: self.constants(&values, 0, len), _slot: None },
            None => self.store(array, len).into(),
        }
    }

    pub fn is_too_large(array: &Array) -> bool {
        array.size() > LARGEST_FORMULA
    }

    pub fn would_settle(array: &Array) -> bool {
        matches!(array, Array::Formula(node) if node.len <= LONGEST_STORED) || Emitter::is_too_large(array)
    }

    /// The array, evaluated if its formula has grown large.
    pub fn bounded(&mut self, array: Array) -> Array {
        if Emitter::is_too_large(&array) { Array::Stored(self.store(&array, array.len())) } else { array }
    }

    /// The array in a form that is cheap to use many times.
    pub fn settled(&mut self, array: Array) -> Array {
        if Emitter::would_settle(&array) { Array::Stored(self.store(&array, array.len())) } else { array }
    }

    /// Arrays of the given lengths, end to end.
    pub fn join(&mut self, parts: &[(Array, usize)]) -> Array {
        let mut filled = parts.iter().filter(|(_, len)| *len > 0);
        let total = filled.clone().map(|(_, len)| len).sum();
        if filled.clone().all(|(array, _)| array.known().is_some()) {
            let mut values = Vec::with_capacity(total);
            for (array, len) in filled {
                values.extend(array.known().unwrap_or_default().iter().cycle().take(*len));
            }
            return Array::data(values);
        }
        if let Some((only, _)) = filled.find(|(_, len)| *len == total) {
            return only.clone();
        }
        let (out, mut start) = (self.allocate(total), 0);
        for (array, len) in parts {
            self.write(array, &out.slice(start, *len));
            start += len;
        }
        Array::Stored(out)
    }
}

pub fn too_much_work(span: Span) -> crate::syntax::Diagnostic {
    span.limit_error("this passes the limit of 1 billion operations in one evaluation")
        .help("shorten the loops, or work on whole vectors")
}
