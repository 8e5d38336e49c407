//! Writes a value that differs between periods as one expression.

use super::{Section, When};
use crate::petab::math::{Math, Symbol};
use crate::petab::periods::Period;
use indexmap::IndexMap;
use std::collections::BTreeSet;

/// More cases than this are parted in halves, since a chain of `ifelse` would soon pass the limit of nesting.
const LONGEST_CHAIN: usize = 16;

pub fn vector(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<String>>().join(", "))
}

impl Section<'_> {
    /// An expression for a value that each period has. Those that need nothing of the period go into a vector, which is
    /// written now.
    pub(super) fn by_period(&mut self, name: &str, values: &[Math]) -> String {
        let is_plain = |math: &Math| {
            math.symbols().into_iter().all(|symbol| match symbol {
                Symbol::Now(id) => self.starts.is_global[self.index(id)],
                Symbol::Before(id) => self.is_constant(self.index(id)),
                _ => true,
            })
        };
        let (plain, p): (Vec<bool>, String) = (values.iter().map(is_plain).collect(), self.naming.words.p.clone());
        let texts: Vec<String> = values.iter().map(|math| self.text(math, When::AtStart)).collect();
        let listed = || texts.iter().zip(&plain).map(|(text, is_plain)| is_plain.then_some(text));
        let table =
            (listed().flatten().collect::<BTreeSet<_>>().len() > 1).then(|| self.names.claim(&format!("{name}_each")));
        if let Some(table) = &table {
            self.page.line(&format!(
                "let {table} = {}",
                vector(listed().map(|own| own.map_or("0".to_owned(), String::clone)))
            ));
        }
        let mut cases = IndexMap::<String, Vec<usize>>::new();
        for (k, text) in texts.into_iter().enumerate() {
            cases
                .entry(table.as_ref().filter(|_| plain[k]).map_or(text, |table| format!("{table}[{p}]")))
                .or_default()
                .push(k);
        }
        let firsts: Vec<usize> = (0..values.len()).filter(|&k| self.periods[k].parent.is_none()).collect();
        cases.sort_by_key(|_, own| (*own != firsts, own.len()));
        self.chosen(&Vec::from_iter(cases), &firsts)
    }

    /// Chooses among some texts, each with its periods. `firsts` are the periods that go on from none.
    fn chosen(&mut self, cases: &[(String, Vec<usize>)], firsts: &[usize]) -> String {
        if cases.len() < 2 {
            return cases.first().map(|(text, _)| text.clone()).unwrap_or_default();
        }
        let (these, others) = cases.split_at(if cases.len() > LONGEST_CHAIN { cases.len() / 2 } else { 1 });
        let periods: Vec<usize> = these.iter().flat_map(|(_, own)| own).copied().collect();
        let p = self.naming.words.p.clone();
        let condition = match &periods[..] {
            own if own == firsts => format!("{}[{p}] == 0", self.extra("follows")),
            [only] => format!("{p} == {}", only + 1),
            own => format!("sum({p} == {}) > 0", vector(own.iter().map(|k| (k + 1).to_string()))),
        };
        format!("ifelse({condition}, {}, {})", self.chosen(these, firsts), self.chosen(others, firsts))
    }

    pub(super) fn numbers_by_period(&mut self, name: &str, value: &dyn Fn(&Period) -> f64) -> String {
        self.by_period(name, &self.periods.iter().map(|period| value(period).into()).collect::<Vec<Math>>())
    }
}
