//! The derivative of the log density by each address of working memory.

use crate::math::lanes::{Lane, each};

#[derive(Default)]
pub struct Adjoints {
    /// One that is not live is zero, whatever stands here. That spares clearing them.
    pub lanes: Vec<Lane>,
    pub is_live: Vec<bool>,
}

/// `a × b`, but 0 if either is, so that the side of a branch that is not taken adds no NaN.
#[inline(always)]
pub fn weigh(a: Lane, b: Lane) -> Lane {
    #[inline(always)]
    fn mask(factor: f64) -> u64 {
        u64::from(factor != 0.0).wrapping_neg()
    }
    each!(l => f64::from_bits((a.0[l] * b.0[l]).to_bits() & mask(a.0[l]) & mask(b.0[l])))
}

impl Adjoints {
    #[inline(always)]
    pub fn add(&mut self, at: usize, amount: Lane) {
        let is_live = std::mem::replace(&mut self.is_live[at], true);
        self.lanes[at] = if is_live { self.lanes[at] + amount } else { amount };
    }

    /// Gives up the adjoint of a value that is being undone. Its number stays until the address is used again.
    #[inline(always)]
    pub fn take(&mut self, at: usize) -> Option<Lane> {
        if std::mem::replace(&mut self.is_live[at], false) { Some(self.lanes[at]) } else { None }
    }

    /// Gives up a run of adjoints, whose numbers stay in place. Returns whether any was live.
    #[inline(always)]
    pub fn release(&mut self, first: usize, len: usize) -> bool {
        let (flags, lanes) = (&mut self.is_live[first..][..len], &mut self.lanes[first..][..len]);
        let live = flags.iter().map(|&is_live| usize::from(is_live)).sum::<usize>();
        if live > 0 && live < len {
            lanes.iter_mut().zip(&*flags).filter(|(_, is_live)| !**is_live).for_each(|(lane, _)| *lane = Lane::ZERO);
        }
        flags.iter_mut().for_each(|is_live| *is_live = false);
        live > 0
    }

    /// Copies a run of numbers to the spare addresses, which begin at `is_live.len()`.
    pub fn set_aside(&mut self, first: usize, len: usize) -> usize {
        self.lanes.truncate(self.is_live.len());
        self.lanes.extend_from_within(first..first + len);
        self.is_live.len()
    }

    /// Takes a run of adjoints into a list. Returns 1 in the lanes where any is other than zero.
    #[inline(always)]
    pub fn take_all(&mut self, first: usize, len: usize, into: &mut Vec<Lane>) -> Lane {
        let mut any = Lane::ZERO;
        into.clear();
        for at in first..first + len {
            let own = self.take(at).unwrap_or(Lane::ZERO);
            any = each!(l => if own.0[l] != 0.0 { 1.0 } else { any.0[l] });
            into.push(own);
        }
        any
    }
}
