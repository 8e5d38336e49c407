//! An array of any shape whose elements may be numbers or text, as JSON and R's dumps hold them.

use super::cells;
use super::column::{Cell, Column, Storage};
use super::numbers::Marks;
use super::request::Request;
use super::variable::Variable;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Nested {
    pub shape: Vec<usize>,
    /// Row by row, with NaN in the place of text.
    pub values: Arc<Vec<f64>>,
    /// Elements given as text, with their rising positions.
    pub texts: Vec<(usize, String)>,
    /// The order of its labels, if the file gives one.
    pub levels: Option<Vec<String>>,
}

impl Nested {
    /// Data as it might have been written.
    pub fn of(variable: &Variable) -> Nested {
        let texts = (0..variable.values.len()).filter_map(|at| Some((at, variable.text_at(at)?))).collect();
        let listed = variable.labels().filter(|labels| labels.is_listed);
        let levels = listed.map(|labels| labels.names.iter().cloned().collect());
        Nested { shape: variable.shape.clone(), values: variable.values.clone(), texts, levels }
    }

    pub fn of_texts(texts: &[String]) -> Nested {
        let (shape, values) = (vec![texts.len()], Arc::new(vec![f64::NAN; texts.len()]));
        Nested { shape, values, texts: texts.iter().cloned().enumerate().collect(), levels: None }
    }

    pub fn column(&self) -> Column {
        let (mut column, mut texts) = (Column::default(), self.texts.iter().peekable());
        for (at, value) in self.values.iter().enumerate() {
            match texts.next_if(|(position, _)| *position == at) {
                Some((_, text)) => column.push(Cell::of_text(text)),
                None => column.push(Cell { text: &crate::text::number(*value), storage: Storage::Number }),
            }
        }
        column
    }

    pub fn variable(&self, request: &Request) -> Result<Variable, String> {
        let request = Request { levels: request.levels.clone().or_else(|| self.levels.clone()), ..request.clone() };
        let variable = match self.texts.is_empty() && request.levels.is_none() && request.missing.is_empty() {
            true => Variable { values: self.values.clone(), ..Variable::default() },
            false => cells::read(&self.column(), &request, Marks::default())
                .map_err(|fault| format!("element {}: {}", fault.row + 1, fault.cause))?,
        };
        Ok(Variable { shape: self.shape.clone(), column: request.header, ..variable })
    }
}
