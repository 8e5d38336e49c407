//! Writes a value that differs between periods as one expression.

use super::{Section, When};
use crate::petab::math::{Math, Symbol};
use crate::petab::periods::Period;
use indexmap::IndexMap;
use std::collections::BTreeSet;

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
        let last = cases.pop().map(|(text, _)| text).unwrap_or_default();
        cases.into_iter().rfold(last, |otherwise, (text, own)| {
            let condition = match &own[..] {
                _ if own == firsts => format!("{}[{p}] == 0", self.extra("follows")),
                [only] => format!("{p} == {}", only + 1),
                _ => format!("sum({p} == {}) > 0", vector(own.iter().map(|k| (k + 1).to_string()))),
            };
            format!("ifelse({condition}, {text}, {otherwise})")
        })
    }

    pub(super) fn numbers_by_period(&mut self, name: &str, value: &dyn Fn(&Period) -> f64) -> String {
        self.by_period(name, &self.periods.iter().map(|period| value(period).into()).collect::<Vec<Math>>())
    }
}
