//! The data that reaches a value, and in what state.

use crate::syntax::Span;
use std::collections::BTreeSet;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Flow {
    /// Data whose elements it holds unchanged; and that with the data that it is worked out from.
    pub cells: BTreeSet<usize>,
    pub numbers: BTreeSet<usize>,
    /// The same with data that it only tests.
    pub data: BTreeSet<usize>,
    /// The calls of `unique` that it depends on.
    pub numberings: BTreeSet<Span>,
    /// Data whose rows its elements follow.
    pub rows: BTreeSet<usize>,
    /// Dates that it is a sum of, and how many more of them are added than taken away. With 0 it is a length of time.
    pub dates: BTreeSet<usize>,
    pub date_count: i32,
    /// Whether it depends on parameters.
    pub is_fitted: bool,
    /// Whether any of those is a scalar or has a prior, so that a `~` on this is hardly meant as its prior.
    pub is_anchored: bool,
    /// Whether it is a sum with a term of data alone, and with one of data times such a parameter.
    pub has_bare_data: bool,
    pub has_scaled_data: bool,
    /// Whether it is made of parameters that have priors, and of nothing else that could be an observation.
    pub priors: Priors,
    /// A `draw` that it depends on.
    pub random: Option<Span>,
}

/// How a value stands to parameters that have priors. A later one overrules an earlier.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Priors {
    #[default]
    None,
    /// It is such parameters, rearranged or scaled.
    Own,
    /// It is some other function of them alone.
    Derived,
    /// It has data, a constant term or an unknown without a prior too.
    Mixed,
}

impl Flow {
    pub fn of_data(id: usize, is_date: bool) -> Flow {
        let own = BTreeSet::from([id]);
        let dates = if is_date { own.clone() } else { BTreeSet::new() };
        Flow {
            cells: own.clone(),
            numbers: own.clone(),
            data: own.clone(),
            rows: own,
            dates,
            date_count: is_date.into(),
            has_bare_data: true,
            priors: Priors::Mixed,
            ..Flow::default()
        }
    }

    /// An unknown that has no prior of its own.
    pub fn unknown() -> Flow {
        Flow { is_fitted: true, priors: Priors::Mixed, ..Flow::default() }
    }

    /// After several values have been made one.
    pub fn combined(self) -> Flow {
        Flow { priors: if self.priors == Priors::Own { Priors::Derived } else { self.priors }, ..self }
    }

    /// Makes it a value that may be either.
    pub fn join(&mut self, other: &Flow) {
        self.cells.extend(&other.cells);
        self.numbers.extend(&other.numbers);
        self.data.extend(&other.data);
        self.numberings.extend(&other.numberings);
        self.rows.extend(&other.rows);
        self.dates.extend(&other.dates);
        self.date_count = if self.date_count == 0 { other.date_count } else { self.date_count };
        self.is_fitted |= other.is_fitted;
        self.is_anchored |= other.is_anchored;
        self.has_bare_data |= other.has_bare_data;
        self.has_scaled_data |= other.has_scaled_data;
        self.priors = self.priors.max(other.priors);
        self.random = self.random.or(other.random);
    }

    pub fn of_all<'f>(flows: impl IntoIterator<Item = &'f Flow>) -> Flow {
        let mut all = Flow::default();
        flows.into_iter().for_each(|flow| all.join(flow));
        all
    }

    /// After arithmetic that leaves a date a date.
    pub fn changed(self) -> Flow {
        Flow { cells: BTreeSet::new(), ..self }
    }

    /// After any other.
    pub fn computed(self) -> Flow {
        Flow { dates: BTreeSet::new(), date_count: 0, ..self.changed() }
    }

    /// After a test, whose result shows no number.
    pub fn tested(self) -> Flow {
        Flow { numbers: BTreeSet::new(), ..self.computed() }
    }

    /// After its rows are merged or moved.
    pub fn pooled(self) -> Flow {
        Flow { rows: BTreeSet::new(), ..self }
    }
}
