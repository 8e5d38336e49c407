//! Keeps loops as loops.
//!
//! Every turn of a loop is lowered on its own, since shapes and indices may differ from turn to
//! turn. Turns whose instructions differ only in their addresses are then stored once.

use crate::density::op::{Kind, Op};
use crate::density::program::{Change, Loop};

/// A loop of up to this many instructions runs quicker written out.
const WRITTEN_OUT: usize = 256;

pub struct Roller {
    loop_start: usize,
    turn_start: usize,
    run: Option<Loop>,
}

impl Roller {
    /// Begins a loop whose instructions will follow `ops`.
    pub fn new(ops: &[Op]) -> Roller {
        Roller { loop_start: ops.len(), turn_start: ops.len(), run: None }
    }

    /// Takes the instructions of a turn off `ops` if they can be held in a loop. Returns the bytes that took.
    pub fn end_turn(&mut self, ops: &mut Vec<Op>, loops: &mut Vec<Loop>) -> usize {
        let mut bytes = 0;
        if self.turn_start - self.loop_start >= WRITTEN_OUT && ops.len() > self.turn_start {
            let turn = &mut ops[self.turn_start..];
            if let Some(run) = self.run.as_mut().filter(|run| same_form(&run.body, turn)) {
                bytes = extend(run, turn);
                ops.truncate(self.turn_start);
            } else {
                let body = ops.split_off(self.turn_start);
                bytes = self.finish(ops, loops);
                self.run = Some(Loop { body, turns: 1, changes: Vec::new() });
            }
        }
        self.turn_start = ops.len();
        bytes
    }

    /// Emits the turns held back, and returns the bytes that took. Call it after the last turn.
    pub fn finish(&mut self, ops: &mut Vec<Op>, loops: &mut Vec<Loop>) -> usize {
        let Some(run) = self.run.take() else { return 0 };
        if run.turns == 1 {
            ops.extend(run.body);
            return 0;
        }
        let bytes = size_of_val(&run.body[..]) + size_of::<Loop>() + size_of_val(&run.changes[..]);
        ops.push(Op { kind: Kind::Loop(loops.len() as u32), len: 0, out: 0, args: Default::default() });
        loops.push(run);
        bytes
    }
}

fn same_form(body: &[Op], turn: &[Op]) -> bool {
    let form =
        |op: &Op| (op.kind, op.len, op.args.map(|operand| (operand.constant, operand.advances, operand.is_picked)));
    body.iter().map(form).eq(turn.iter().map(form))
}

/// Adds a turn to a loop, and returns the bytes that it took.
fn extend(run: &mut Loop, turn: &mut [Op]) -> usize {
    // Blank the addresses already known to change; any that still differ are new.
    for change in &mut run.changes {
        let first = *run.body[change.op].address(change.field);
        change.values.push(std::mem::replace(turn[change.op].address(change.field), first));
    }
    for (op, (first, now)) in run.body.iter_mut().zip(turn).enumerate().filter(|(_, (first, now))| first != now) {
        for field in 0..Op::FIELDS {
            if first.address(field) != now.address(field) {
                let mut values = vec![*first.address(field); run.turns];
                values.push(*now.address(field));
                run.changes.push(Change { op, field, values });
            }
        }
    }
    run.turns += 1;
    run.changes.len() * size_of::<u32>()
}
