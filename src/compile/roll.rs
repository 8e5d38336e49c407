//! Keeps loops as loops.
//!
//! Every turn of a loop is lowered on its own, since shapes and indices may differ from turn to
//! turn. Turns whose instructions differ only in their addresses are then stored once.

use super::emit::Emitter;
use crate::density::program::{Change, Kind, Loop, Op};

/// A loop of up to this many instructions runs quicker written out.
const WRITTEN_OUT: usize = 256;

pub struct Roller {
    loop_start: usize,
    turn_start: usize,
    run: Option<Loop>,
}

impl Roller {
    pub fn new(emitter: &Emitter) -> Roller {
        Roller { loop_start: emitter.ops.len(), turn_start: emitter.ops.len(), run: None }
    }

    pub fn end_turn(&mut self, emitter: &mut Emitter) {
        if self.turn_start - self.loop_start >= WRITTEN_OUT && emitter.ops.len() > self.turn_start {
            let turn = &mut emitter.ops[self.turn_start..];
            if let Some(run) = self.run.as_mut().filter(|run| same_form(&run.body, turn)) {
                emitter.stored_bytes += extend(run, turn);
                emitter.ops.truncate(self.turn_start);
            } else {
                let body = emitter.ops.split_off(self.turn_start);
                self.finish(emitter);
                self.run = Some(Loop { body, turns: 1, changes: Vec::new() });
            }
        }
        self.turn_start = emitter.ops.len();
    }

    /// Emits the turns held back. Call it after the last turn.
    pub fn finish(&mut self, emitter: &mut Emitter) {
        match self.run.take() {
            Some(run) if run.turns == 1 => emitter.ops.extend(run.body),
            Some(run) => {
                emitter.stored_bytes += size_of_val(&run.body[..]) + size_of::<Loop>() + size_of_val(&run.changes[..]);
                emitter.push(Kind::Loop(emitter.program.loops.len() as u32), 0, 0, &[]);
                emitter.program.loops.push(run);
            }
            None => {}
        }
    }
}

fn same_form(body: &[Op], turn: &[Op]) -> bool {
    let form = |op: &Op| (op.kind, op.len, op.args.map(|operand| (operand.constant, operand.advances)));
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
