//! The gradient of a program's terms, in reverse mode and over the same lanes.
//!
//! Going forward, each instruction leaves on a tape the slopes that are not plain from the instruction itself. So
//! the way back reads no working memory, which has long been reused. The tiles of a long sum are undone as soon as
//! they are scored, which keeps the tape in cache.

mod adjoints;
mod elements;
mod matrices;
pub mod solves;

use super::machine::{self, Machine};
use super::op::{Kind, Op};
use super::primitive::{Primitive, Slope};
use super::program::Program;
use crate::math::lanes::Lane;
use crate::math::simd;
use adjoints::Adjoints;
use solves::Input;

/// An instruction that has run, and where its records begin.
struct Step {
    op: Op,
    /// Those of a map.
    slopes: [Slope; 3],
    values: usize,
    displaced: usize,
}

#[derive(Default)]
pub struct Tape {
    adjoints: Adjoints,
    steps: Vec<Step>,
    values: Vec<Lane>,
    /// Adjoints from settled tiles, set aside while their address holds a later value.
    displaced: Vec<(usize, Lane)>,
    /// The step at which the tile in hand began, and whether any has been settled.
    open: usize,
    has_settled: bool,
    scratch: Vec<Lane>,
}

impl Tape {
    /// Runs the whole program, forward and back. `inputs` has those of each ODE.
    pub fn run(&mut self, machine: &mut Machine, memory: &mut [Lane], inputs: &[Vec<Input>]) {
        let adjoints = &mut self.adjoints;
        adjoints.lanes.resize(memory.len(), Lane::ZERO);
        adjoints.is_live.clear();
        adjoints.is_live.resize(memory.len(), false);
        self.has_settled = false;
        let program = machine.program;
        forward(self, machine, &program.ops, memory, inputs);
        backward(self, machine, 0, inputs);
    }

    /// The derivative by an input.
    pub fn slope(&self, at: u32) -> &Lane {
        if self.adjoints.is_live[at as usize] { &self.adjoints.lanes[at as usize] } else { &Lane::ZERO }
    }

    /// The derivative by an address that was written last before any read, and cleared by [`Tape::forget`].
    pub fn slope_when_written(&self, at: u32) -> &Lane {
        &self.adjoints.lanes[at as usize]
    }

    pub fn forget(&mut self) {
        self.adjoints.lanes.fill(Lane::ZERO);
    }

    #[inline(always)]
    fn displace(&mut self, machine: &Machine, op: &Op) {
        let (adjoints, displaced) = (&mut self.adjoints, &mut self.displaced);
        if matches!(op.kind, Kind::Map(_) | Kind::Gather)
            && !adjoints.is_live[op.out as usize..][..op.len as usize].iter().fold(false, |any, live| any | live)
        {
            return;
        }
        let mut each = |at: usize| displaced.extend(adjoints.take(at).map(|own| (at, own)));
        match op.kind {
            Kind::Ode(index) => solves::results(&machine.program.odes[index as usize]).for_each(each),
            _ => op.each_written(&machine.program.constants, &mut each),
        }
    }
}

/// About the most lanes that a tape of these instructions holds.
pub fn tape_length(program: &Program, ops: &[Op], inputs: &[Vec<Input>]) -> usize {
    let mut is_open = false;
    let kept = ops.iter().filter(|op| {
        is_open = op.kind == Kind::Open || is_open && op.kind != Kind::Settle;
        !is_open && op.kind != Kind::Settle
    });
    let length = |op: &Op| match op.kind {
        Kind::Loop(index) => {
            let own = &program.loops[index as usize];
            own.turns.saturating_mul(tape_length(program, &own.body, inputs))
        }
        Kind::Ode(index) => 1 + solves::results(&program.odes[index as usize]).count() * inputs[index as usize].len(),
        Kind::Map(primitive) => {
            1 + op.len as usize * elements::slopes(primitive, op).iter().filter(|own| **own == Slope::Varies).count()
        }
        Kind::Gather | Kind::Scatter | Kind::Score => 1,
        _ => 1 + op.len as usize,
    };
    kept.map(length).fold(0, usize::saturating_add)
}

#[inline(never)]
fn repeat(tape: &mut Tape, machine: &mut Machine, index: usize, memory: &mut [Lane], inputs: &[Vec<Input>]) {
    machine.program.loops[index].for_each_turn(|body| forward(tape, machine, body, memory, inputs));
}

simd! {
    fn forward(tape: &mut Tape, machine: &mut Machine, ops: &[Op], memory: &mut [Lane], inputs: &[Vec<Input>]) {
        // Instructions that leave nothing on the tape wait, and then run together.
        let (program, mut waiting) = (machine.program, 0);
        for (at, op) in ops.iter().enumerate() {
            let slopes = if let Kind::Map(primitive) = op.kind { elements::slopes(primitive, op) } else { [Slope::Level; 3] };
            let varies = [slopes[0] == Slope::Varies, slopes[1] == Slope::Varies, slopes[2] == Slope::Varies];
            let factors = [elements::shared_factor(slopes[0], op), elements::shared_factor(slopes[1], op)];
            match op.kind {
                Kind::Open => tape.open = tape.steps.len(),
                Kind::Settle => {
                    backward(tape, machine, tape.open, inputs);
                    tape.has_settled = true;
                }
                Kind::Loop(_) => {}
                _ => {
                    tape.steps.push(Step { op: *op, slopes, values: tape.values.len(), displaced: tape.displaced.len() });
                    if tape.has_settled {
                        tape.displace(machine, op);
                    }
                }
            }
            match op.kind {
                Kind::Map(_) if varies == [false; 3] && factors == [None; 2] => continue,
                Kind::Gather | Kind::Scatter | Kind::Score | Kind::Open | Kind::Settle => continue,
                _ if waiting < at => machine::run(machine, &ops[waiting..at], memory),
                _ => {}
            }
            waiting = at + 1;
            match op.kind {
                Kind::Loop(index) => repeat(tape, machine, index as usize, memory, inputs),
                Kind::Map(primitive) => {
                    if matches!(primitive, Primitive::HastyLog | Primitive::HastyLog1p) {
                        machine::object(machine, op, memory);
                    }
                    for factor in factors.into_iter().flatten() {
                        tape.values.push(memory[factor]);
                    }
                    let place = (op.out as usize, op.len as usize, op.args);
                    primitive.apply_with_slopes(place, (memory, &program.constants), (varies, &mut tape.values));
                }
                Kind::Fold { .. } | Kind::LogSumExp => elements::record_fold(machine, op, memory, &mut tape.values),
                Kind::Ode(index) => solves::record(machine, op, &inputs[index as usize], memory, &mut tape.values),
                _ => matrices::record(machine, op, memory, &mut tape.values),
            }
        }
        machine::run(machine, &ops[waiting..], memory);
    }
}

simd! {
    /// Undoes the steps from `first` on.
    fn backward(tape: &mut Tape, machine: &Machine, first: usize, inputs: &[Vec<Input>]) {
        let (program, Tape { adjoints, steps, values, displaced, scratch, .. }) = (machine.program, tape);
        let constants = &program.constants[..];
        for step in steps[first..].iter().rev() {
            let (op, own) = (&step.op, &values[step.values..]);
            match op.kind {
                Kind::Map(_) => elements::undo_map(step.slopes, op, constants, own, adjoints),
                Kind::Fold { .. } | Kind::LogSumExp => elements::undo_fold(op, constants, own, adjoints),
                Kind::Gather | Kind::Scatter => elements::undo_move(op, constants, adjoints),
                Kind::Score => adjoints.add(op.args[0].at as usize, 1.0.into()),
                Kind::Ode(index) => solves::undo(&program.odes[index as usize], &inputs[index as usize], own, adjoints, scratch),
                _ => matrices::undo(op, constants, own, adjoints, scratch),
            }
            values.truncate(step.values);
            while displaced.len() > step.displaced && let Some((at, pending)) = displaced.pop() {
                adjoints.add(at, pending);
            }
        }
        steps.truncate(first);
    }
}
