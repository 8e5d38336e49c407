//! The data that reaches a value, and in what state.

use std::collections::BTreeSet;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Flow {
    /// Data whose elements it holds unchanged; and that with the data that it is worked out from.
    pub cells: BTreeSet<usize>,
    pub numbers: BTreeSet<usize>,
    /// Data whose rows its elements follow.
    pub rows: BTreeSet<usize>,
    /// Dates that it is a sum of, and how many more of them are added than taken away. With 0 it is a length of time.
    pub dates: BTreeSet<usize>,
    pub date_count: i32,
    /// Whether it depends on parameters.
    pub is_fitted: bool,
}

impl Flow {
    pub fn of_data(id: usize, is_date: bool) -> Flow {
        let own = BTreeSet::from([id]);
        let dates = if is_date { own.clone() } else { BTreeSet::new() };
        Flow {
            cells: own.clone(),
            numbers: own.clone(),
            rows: own,
            dates,
            date_count: is_date.into(),
            is_fitted: false,
        }
    }

    /// Makes it a value that may be either.
    pub fn join(&mut self, other: &Flow) {
        self.cells.extend(&other.cells);
        self.numbers.extend(&other.numbers);
        self.rows.extend(&other.rows);
        self.dates.extend(&other.dates);
        self.date_count = if self.date_count == 0 { other.date_count } else { self.date_count };
        self.is_fitted |= other.is_fitted;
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
