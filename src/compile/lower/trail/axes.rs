//! Finds the labels of axes. Where codes index an array, they label it and all that it was made from, element by element.

use super::{Operation, with_trail};
use crate::compile::array::Array;
use crate::compile::library::functions::Handling;
use crate::compile::lower::Lowering;
use crate::compile::value::{Arg, Strand, Trail, Value};
use crate::compile::{Axis, Output};
use crate::data::{Labels, Meaning};
use crate::syntax::ast::{Expr, Name, Operator};
use crate::syntax::{Checked, Span};
use crate::text::{excerpt, listed, suggestion};
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// Labels that have indexed an axis, with the position of its first element among them.
type Labelling = (Arc<Labels>, usize);

#[derive(Default)]
pub struct Findings<'a> {
    /// Those of each axis of each array.
    labels: HashMap<(usize, usize), Vec<Labelling>>,
    /// The parameters and reports.
    shown: Vec<(String, Value)>,
    /// Labels that serve as indices, which can be looked up only at the end.
    asked: BTreeMap<Span, Vec<Question<'a>>>,
}

#[derive(PartialEq)]
struct Question<'a> {
    labels: Vec<&'a str>,
    array: Span,
    strands: Vec<Strand>,
    len: usize,
}

fn strands(value: &Value) -> impl Iterator<Item = Strand> {
    value.trail.iter().flat_map(|trail| trail.strands.iter().copied())
}

fn strands_along(value: &Value, axis: usize) -> impl Iterator<Item = Strand> {
    strands(value).filter(move |strand| strand.along == axis)
}

fn moved(value: &Value, from: usize, along: usize) -> impl Iterator<Item = Strand> {
    strands_along(value, from).map(move |strand| Strand { along, ..strand })
}

fn distinct(strands: impl IntoIterator<Item = Strand>) -> Vec<Strand> {
    strands.into_iter().fold(Vec::new(), |mut all, strand| {
        all.extend((!all.contains(&strand)).then_some(strand));
        all
    })
}

impl Findings<'_> {
    fn note(&mut self, value: &Value, axis: usize, labels: &Arc<Labels>) {
        for strand in strands_along(value, axis) {
            let known = self.labels.entry((strand.array, strand.axis)).or_default();
            if !known.iter().any(|(own, at)| *at == strand.offset && (Arc::ptr_eq(own, labels) || own == labels)) {
                known.push((labels.clone(), strand.offset));
            }
        }
    }

    /// The labels of an axis that these strands lie along. A position that two would label differently has none.
    fn axis(&self, strands: &[Strand], len: usize) -> Option<Axis> {
        let label = |position: usize| {
            let within = strands.iter().filter(|own| (own.offset..own.offset + own.len).contains(&position));
            let mut all = within.flat_map(|strand| {
                let known = self.labels.get(&(strand.array, strand.axis)).into_iter().flatten();
                known.filter_map(move |(labels, first)| labels.names.get_index(first + position - strand.offset))
            });
            all.next().filter(|first| all.all(|other| other == *first)).cloned()
        };
        let is_labelled = strands.iter().any(|strand| self.labels.contains_key(&(strand.array, strand.axis)));
        is_labelled.then(|| (0..len).map(label).collect::<Axis>()).filter(|axis| axis.iter().any(Option::is_some))
    }
}

impl<'a> Lowering<'a> {
    /// A value that is being given a name, with a strand for each of its axes.
    pub(in crate::compile::lower) fn named(&mut self, name: &Name, value: Value, is_shown: bool) -> Value {
        if self.output != Output::Survey || value.is_scalar() {
            return value;
        }
        let own = |(axis, &len): (usize, &usize)| Strand { array: name.id, axis, len, along: axis, offset: 0 };
        // A name in a loop or a function stands for another array each time.
        let is_global = self.context.declarations[name.id].is_global;
        let new = value.shape.iter().enumerate().map(own).filter(|_| is_global);
        self.layout.survey.shapes.extend(is_global.then(|| value.shape.to_vec()));
        let labels = value.trail.as_ref().and_then(|trail| trail.labels.clone());
        let trail = Trail { strands: distinct(new.chain(strands(&value))), labels, places: None };
        let value = with_trail(value, trail);
        if is_shown {
            self.findings.shown.push((name.text.clone(), Value { array: 0.0.into(), ..value.clone() }));
        }
        value
    }

    /// A value whose elements are codes of these labels.
    pub(in crate::compile::lower) fn coded(&self, value: Value, labels: impl FnOnce() -> Option<Arc<Labels>>) -> Value {
        match self.output {
            Output::Survey => with_trail(value, Trail { labels: labels(), ..Trail::default() }),
            _ => value,
        }
    }

    /// A loop's counter, which stands for a code if the loop tests a text column to equal it.
    pub(in crate::compile::lower) fn counter(&self, name: &Name, value: Value) -> Value {
        let text = |id: &usize| match &self.context.data.get(&self.context.declarations[*id].name)?.meaning {
            Meaning::Codes(labels) => Some(labels.clone()),
            _ => None,
        };
        if value.cells.is_some() || value.trail.is_some() {
            return value;
        }
        self.coded(value, || self.context.uses.counters.get(&name.id)?.iter().find_map(text))
    }

    /// Notes that `codes` choose along an axis of a value.
    pub(in crate::compile::lower) fn note_choice(&mut self, value: &Value, axis: usize, codes: &Value) {
        if let Some(labels) = self.labels_of(codes).or_else(|| codes.trail.as_ref()?.labels.clone()) {
            self.findings.note(value, axis, &labels);
        }
    }

    pub(super) fn along_axes(&mut self, operation: Operation<'_, 'a>, operands: &[&Arg<'a>], result: &Value) -> Trail {
        let (Some(&first), rank) = (operands.first(), result.shape.len()) else { return Trail::default() };
        let mut labels = None;
        let found: Vec<Strand> = match operation {
            Operation::Index(_, indices) => {
                let (mut kept, mut along) = (Vec::new(), 0);
                for axis in 0..first.shape.len() {
                    let index = indices.get(axis).and_then(Option::as_ref);
                    match index {
                        Some(index) => {
                            self.note_choice(first, axis, index);
                            kept.extend(moved(index, 0, along));
                        }
                        None => kept.extend(moved(first, axis, along)),
                    }
                    along += index.map_or(1, |index| index.shape.len());
                }
                labels = first.trail.as_ref().and_then(|trail| trail.labels.clone());
                kept
            }
            // An item with no strand along an axis may lie in any order there.
            Operation::Array => operands
                .iter()
                .flat_map(|item| strands(item))
                .filter(|own| operands.iter().all(|item| strands_along(item, own.along).next().is_some()))
                .map(|own| Strand { along: own.along + 1, ..own })
                .collect(),
            Operation::Binary(Operator::MatrixProduct) => {
                let rows = moved(first, 0, 0).filter(|_| first.shape.len() == 2);
                rows.chain(moved(operands[1], 1, rank.saturating_sub(1))).collect()
            }
            Operation::Call(function) => match (function.name, function.handling()) {
                ("concat", _) => {
                    let starts = operands.iter().scan(0, |at, part| Some(std::mem::replace(at, *at + part.len())));
                    let shifted = |(part, start): (&&Arg, usize)| {
                        strands(part).map(|own| Strand { offset: own.offset + start, ..own }).collect::<Vec<_>>()
                    };
                    operands.iter().zip(starts).flat_map(shifted).collect()
                }
                ("transpose", _) => moved(first, 0, 1).chain(moved(first, 1, 0)).collect(),
                ("rep_rows", _) => moved(first, 0, 1).collect(),
                ("rep_cols" | "row_sums" | "row_log_sum_exp", _) => moved(first, 0, 0).collect(),
                ("col_sums", _) => moved(first, 1, 0).collect(),
                ("outer", _) => moved(first, 0, 0).chain(moved(operands[1], 0, 1)).collect(),
                ("pick", _) => {
                    (0..2).for_each(|axis| self.note_choice(first, axis, operands[axis + 1]));
                    Vec::new()
                }
                ("sum_by", _) => {
                    // Its result has no name, so its place in the text stands for one.
                    let own = Strand { array: !first.span.start, axis: 0, len: result.len(), along: 0, offset: 0 };
                    let totals = with_trail(result.clone(), Trail { strands: vec![own], ..Trail::default() });
                    self.note_choice(&totals, 0, operands[1]);
                    vec![own]
                }
                ("ifelse" | "floor" | "ceil" | "round" | "min" | "max", _) | (_, Handling::Computes) => {
                    alike(operands, result)
                }
                _ => Vec::new(),
            },
            _ => alike(operands, result),
        };
        Trail { strands: distinct(found), labels, places: None }
    }

    /// The positions that labels in quotes stand for, along an axis of an array.
    pub(in crate::compile::lower) fn label_index(
        &mut self,
        index: &'a Expr,
        labels: Vec<&'a str>,
        (whole, array): (Option<&Value>, Span),
        axis: usize,
    ) -> Checked<Arg<'a>> {
        let shape = if index.label().is_some() { vec![] } else { vec![labels.len()] };
        let positions = match (self.context.label_indices.get(&index.span), whole) {
            (Some(positions), _) => positions.clone(),
            (None, Some(whole)) if self.output == Output::Survey => {
                let (strands, len) =
                    (strands_along(whole, axis).collect(), whole.shape.get(axis).copied().unwrap_or(0));
                let (stand_in, question) = (vec![1.0; labels.len()], Question { labels, array, strands, len });
                let asked = self.findings.asked.entry(index.span).or_default();
                asked.extend((!asked.contains(&question)).then_some(question));
                stand_in
            }
            _ => return Err(index.span.error("a label cannot pick this element").help("write its number")),
        };
        Ok(Arg { value: Value::new(&shape, Array::data(positions)), span: index.span, context: self.context })
    }

    fn answer(&self, span: Span, question: &Question) -> Checked<Vec<f64>> {
        let name = excerpt(self.context.source.at(question.array));
        let axis = self.findings.axis(&question.strands, question.len).ok_or_else(|| {
            span.error(format!("`{name}` has no labels along this axis"))
                .help("an axis gets them where a text column indexes it, as in `rate[shift]`")
        })?;
        let known = || axis.iter().flatten().map(String::as_str);
        let position = |label: &&str| match axis.iter().position(|own| own.as_deref() == Some(*label)) {
            Some(at) => Ok(at as f64 + 1.0),
            None => Err(span
                .error(format!("`{name}` has no label `{}`{}", excerpt(label), suggestion(label, known())))
                .help(format!("it has {}", listed(known())))),
        };
        question.labels.iter().map(position).collect()
    }

    pub(in crate::compile::lower) fn finish_axes(&mut self) -> Checked<()> {
        for (name, value) in &self.findings.shown {
            let axis = |(axis, &len): (usize, &usize)| {
                self.findings.axis(&strands_along(value, axis).collect::<Vec<Strand>>(), len)
            };
            let axes: Vec<Option<Axis>> = value.shape.iter().enumerate().map(axis).collect();
            if axes.iter().any(Option::is_some) {
                self.layout.survey.axes.insert(name.clone(), axes);
            }
        }
        for (&span, questions) in &self.findings.asked {
            let mut answers = questions.iter().map(|own| self.answer(span, own)).collect::<Checked<Vec<_>>>()?;
            answers.dedup();
            if answers.len() > 1 {
                return Err(span
                    .error("this label has different positions in the arrays that it indexes")
                    .help("give their text columns the same `levels`"));
            }
            self.layout.survey.label_indices.extend(answers.pop().map(|positions| (span, positions)));
        }
        Ok(())
    }
}

/// The strands of the operands that have the result's shape.
fn alike(operands: &[&Arg], result: &Value) -> Vec<Strand> {
    operands.iter().filter(|own| own.shape == result.shape).flat_map(|own| strands(own)).collect()
}
