//! Adds to the log density, which has a term for each statement.

use super::Lowering;
use crate::compile::array::Array;
use crate::compile::sums::Sink;
use crate::compile::{Output, missing, shortfall};
use crate::density::program::Term;
use crate::syntax::{Checked, Span};

impl Lowering<'_> {
    /// The number of the term of the statement at `site`, and the way to add to it.
    fn sink(&mut self, site: Span) -> (usize, Sink) {
        let (index, total) = self.sites.entry(site).or_insert_with(|| {
            let total = self.emitter.memory.allocate_untouched(1);
            self.emitter.program.terms.push(Term { at: total.at(), constant: 0.0 });
            self.layout.sites.push(site);
            (self.layout.sites.len() - 1, total)
        });
        (*index, Sink { term: total.clone(), mask: self.masks.last().cloned() })
    }

    /// Whether only another part of the density is wanted than the one that the statement in hand adds to.
    fn is_left_out(&self) -> bool {
        self.context.part.is_some_and(|wanted| wanted != self.part)
    }

    /// Adds a scalar to the term of the statement at `site`.
    pub(super) fn add_to_target(&mut self, amount: Array, site: Span) -> Checked<()> {
        if self.is_left_out() {
            return Ok(());
        }
        match (amount, self.sink(site)) {
            (Array::Scalar(amount), (index, Sink { mask: None, .. })) => match missing::origin(amount) {
                Some(cell) => return Err(self.context.missing(cell, site)),
                None => self.emitter.program.terms[index].constant += amount,
            },
            (amount, (_, sink)) => self.emitter.score(&amount, &sink),
        }
        Ok(())
    }

    /// Adds terms to the target, each summed over `len` elements. Returns the part of the sum that did not go in
    /// tile by tile, which holds all that depends on data alone.
    pub(super) fn add_terms(&mut self, terms: &[Array], len: usize, site: Span) -> Checked<Array> {
        if self.is_left_out() {
            return Ok(0.0.into());
        }
        let (_, sink) = self.sink(site);
        let rest = match self.output {
            Output::Shortfall => {
                self.emitter.sum_terms(&terms.iter().map(shortfall::of_term).collect::<Vec<Array>>(), len, Some(&sink))
            }
            _ => self.emitter.sum_terms(terms, len, Some(&sink)),
        };
        self.add_to_target(rest.clone(), site)?;
        Ok(rest)
    }
}
