//! Lays out a program's working memory. A slot is free again once no value refers to it.

use crate::density::op::Operand;
use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

#[derive(Default)]
struct Heap {
    top: usize,
    /// Free addresses, by size.
    free: BTreeMap<usize, Vec<usize>>,
}

#[derive(Default)]
pub struct Memory(Rc<RefCell<Heap>>);

struct Slot {
    at: usize,
    len: usize,
    changes: bool,
    /// The solve whose solution it holds, and what rounding took from that.
    solution: Cell<Option<usize>>,
    remainders: OnceCell<View>,
    /// What else is known of its numbers, in terms that memory knows nothing of.
    note: RefCell<Option<Rc<dyn Any>>>,
    /// Whether it has been changed in place.
    is_variable: Cell<bool>,
    heap: Rc<RefCell<Heap>>,
}

/// Rounds a size up by at most a quarter, so that slots of like size can replace one another.
fn size_class(len: usize) -> usize {
    len.next_multiple_of((len.next_power_of_two() / 8).max(1))
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.heap.borrow_mut().free.entry(size_class(self.len)).or_default().push(self.at);
    }
}

impl Memory {
    /// A slot. `changes` marks one that is written during an ODE solve.
    pub fn allocate(&self, len: usize, changes: bool) -> View {
        let reused = self.0.borrow_mut().free.get_mut(&size_class(len)).and_then(Vec::pop);
        self.slot(reused, len, changes)
    }

    /// A slot that no instruction so far has touched.
    pub fn allocate_untouched(&self, len: usize) -> View {
        self.slot(None, len, false)
    }

    fn slot(&self, at: Option<usize>, len: usize, changes: bool) -> View {
        let at = at.unwrap_or_else(|| {
            let top = &mut self.0.borrow_mut().top;
            std::mem::replace(top, *top + size_class(len))
        });
        View {
            slot: Rc::new(Slot {
                at,
                len,
                changes,
                solution: Cell::new(None),
                remainders: OnceCell::new(),
                note: RefCell::new(None),
                is_variable: Cell::new(false),
                heap: self.0.clone(),
            }),
            start: 0,
            len,
        }
    }

    /// The place for what rounding takes from a part of a solution. It lives as long as the solution.
    pub fn remainders(&self, part: &View) -> View {
        part.slot.remainders.get_or_init(|| self.allocate_untouched(part.slot.len)).slice(part.start, part.len)
    }

    pub fn size(&self) -> usize {
        self.0.borrow().top
    }
}

/// A run of elements in a slot.
#[derive(Clone)]
pub struct View {
    slot: Rc<Slot>,
    start: usize,
    pub len: usize,
}

impl View {
    pub fn at(&self) -> u32 {
        (self.slot.at + self.start) as u32
    }

    pub fn addresses(&self) -> impl Iterator<Item = u32> + use<> {
        let at = self.at();
        (0..self.len as u32).map(move |offset| at.wrapping_add(offset))
    }

    pub fn operand(&self) -> Operand {
        Operand { advances: self.len > 1, ..Operand::run_from(self.at()) }
    }

    pub fn slice(&self, start: usize, len: usize) -> View {
        View { slot: self.slot.clone(), start: self.start + start, len }
    }

    pub fn changes(&self) -> bool {
        self.slot.changes
    }

    pub fn solution(&self) -> Option<usize> {
        self.slot.solution.get()
    }

    pub fn mark_solution(&self, solve: usize) {
        self.slot.solution.set(Some(solve));
    }

    /// Whether no other value refers to the slot, so that it can be written in place.
    pub fn is_unique(&self) -> bool {
        Rc::strong_count(&self.slot) == 1 && self.solution().is_none()
    }

    pub fn is_whole(&self) -> bool {
        self.len == self.slot.len
    }

    /// Its place in its slot.
    pub fn start(&self) -> usize {
        self.start
    }

    pub fn note(&self) -> Option<Rc<dyn Any>> {
        self.slot.note.borrow().clone()
    }

    pub fn set_note(&self, note: Option<Rc<dyn Any>>) {
        self.slot.note.replace(note);
    }

    pub fn is_variable(&self) -> bool {
        self.slot.is_variable.get()
    }

    pub fn mark_variable(&self) {
        self.slot.is_variable.set(true);
    }

    /// Whether the two are the same elements.
    pub fn is(&self, other: &View) -> bool {
        self.shares_slot(other) && (self.start, self.len) == (other.start, other.len)
    }

    pub fn shares_slot(&self, other: &View) -> bool {
        Rc::ptr_eq(&self.slot, &other.slot)
    }
}
