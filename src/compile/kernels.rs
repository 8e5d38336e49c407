//! Operations on whole arrays. On data they run at once; otherwise they become instructions.

use super::array::{Array, NodeKind, Numbers, is_run};
use super::emit::Emitter;
use super::memory::View;
use super::sums::Folded;
use crate::density::machine;
use crate::density::op::{Fold, InPlace, Kind};
use crate::density::primitive::Primitive::{self, *};
use crate::density::program::Sampler;
use crate::limits;
use crate::math::{small, stats};
use std::rc::Rc;

impl Emitter {
    /// Reduces `len` elements by `Multiply`, `Min` or `Max`.
    pub fn reduce(&mut self, primitive: Primitive, array: &Array, len: usize) -> Array {
        let (how, identity) = match primitive {
            Min => (Fold::Min, f64::INFINITY),
            Max => (Fold::Max, f64::NEG_INFINITY),
            _ => (Fold::Product, 1.0),
        };
        match array.known() {
            _ if len == 0 => identity.into(),
            _ if array.len() == 1 && how == Fold::Product => array.with(Power, len as f64),
            _ if array.len() == 1 => array.clone(),
            Some(values) => values.iter().fold(identity, |a, &b| super::missing::apply(primitive, [a, b, 0.0])).into(),
            None => {
                let fold = Folded { scale: 1.0.into(), how, operands: vec![array.clone()] };
                self.fold_all(0.0.into(), vec![fold], len, None)
            }
        }
    }

    pub fn log_sum_exp(&mut self, array: &Array, len: usize) -> Array {
        match array.known() {
            _ if array.len() == 1 => array + (len as f64).ln(),
            Some(values) => {
                values.iter().copied().find(|value| value.is_nan()).unwrap_or_else(|| stats::log_sum_exp(values)).into()
            }
            None => {
                let (values, out) = (self.store(array, len), self.allocate(1));
                self.push(Kind::LogSumExp, len, out.at(), &[values.operand()]);
                Array::Stored(out)
            }
        }
    }

    /// Writes an array to some positions of a slot.
    pub fn write_at(&mut self, array: &Array, into: &View, positions: &Rc<Numbers>) {
        if is_run(positions) {
            return self
                .write(array, &into.slice(positions.first().map_or(0, |&first| first as usize), positions.len()));
        }
        let (source, list) = (self.store(array, array.len()), self.constants(positions, 0, positions.len()));
        self.push(Kind::Scatter, positions.len(), into.at(), &[source.operand(), list]);
    }

    /// The sum of each row of a matrix.
    pub fn row_sums(&mut self, array: &Array, rows: usize, columns: usize) -> Array {
        if rows == 1 { self.sum(array, columns) } else { self.multiply(array, &1.0.into(), [rows, columns, 1]) }
    }

    /// The log of the sum of the exponentials in each row of a matrix.
    pub fn row_log_sum_exp(&mut self, array: &Array, rows: usize, columns: usize) -> Array {
        let array = self.settled(array.clone());
        if rows < columns {
            let of_row = |row: usize| (self.log_sum_exp(&array.slice(row * columns, columns), columns), 1);
            let sums: Vec<(Array, usize)> = (0..rows).map(of_row).collect();
            return self.join(&sums);
        }
        let column = |k: usize| array.pick((0..rows).map(|row| row * columns + k));
        let sums = (0..columns).map(column).reduce(|sum, column| self.bounded(sum).with(LogAddExp, column));
        self.settled(sums.unwrap_or(f64::NEG_INFINITY.into()))
    }

    /// Each element less the log sum of its row.
    pub fn log_softmax(&mut self, array: &Array, rows: usize, columns: usize) -> Array {
        let array = self.settled(array.clone());
        let sums = self.row_log_sum_exp(&array, rows, columns);
        array - sums.pick((0..rows * columns).map(|at| at / columns))
    }

    /// Each row of `n` elements in rising order. With parameters it is by Batcher's network, which has a gradient.
    pub fn sorted(&mut self, array: &Array, rows: usize, n: usize) -> Array {
        if let Some(values) = array.known() {
            let gap = values.iter().copied().find(|value| value.is_nan());
            let sorted =
                || values.chunks(n.max(1)).flat_map(|row| stats::sorted(row.iter().copied())).collect::<Vec<f64>>();
            return gap.map_or_else(|| Array::data(sorted()), Array::from);
        }
        let (mut array, levels) = (self.settled(array.clone()), n.next_power_of_two().ilog2());
        for flip in (1..=levels)
            .flat_map(|level| [(1 << level) - 1].into_iter().chain((0..level - 1).rev().map(|bit| 1 << bit)))
        {
            let partner = |at: usize| if (at % n) ^ flip < n { at - at % n + ((at % n) ^ flip) } else { at };
            let is_low = Array::data((0..rows * n).map(|at| f64::from(at < partner(at))).collect::<Vec<f64>>());
            let other = array.pick((0..rows * n).map(partner));
            array = self.settled(is_low.select(array.with(Min, &other), array.with(Max, &other)));
        }
        array
    }

    /// Counts the cost of a kernel, and says whether it is within the limit.
    fn affords(&mut self, sizes: [usize; 3], share: usize) -> bool {
        self.spend(sizes.into_iter().fold(1, usize::saturating_mul) / share);
        self.work <= limits::OPERATIONS
    }

    pub fn multiply(&mut self, a: &Array, b: &Array, sizes @ [rows, inner, columns]: [usize; 3]) -> Array {
        let len = rows * columns;
        match (a.known().is_some(), b.known().is_some()) {
            _ if len == 0 => Array::data(Vec::new()),
            _ if inner == 0 => 0.0.into(),
            _ if len == 1 => self.sum(&(a * b), inner),
            (true, false) if columns == 1 => {
                let (matrix, vector) = (a.expanded(rows * inner), self.store(b, inner));
                matrix.map_or(0.0.into(), |matrix| Array::node(rows, NodeKind::Product(matrix, vector)))
            }
            _ if !self.affords(sizes, 1) => 0.0.into(),
            (true, true) => {
                let mut out = vec![0.0; len];
                if let (Some(a), Some(b)) = (a.expanded(rows * inner), b.expanded(inner * columns)) {
                    small::multiply(&a, &b, inner, &mut out);
                }
                Array::data(out)
            }
            _ => {
                let (a, b) = (self.whole(a, rows * inner), self.whole(b, inner * columns));
                let out = self.allocate(len);
                self.push(
                    Kind::Multiply { inner: inner as u32, columns: columns as u32 },
                    len,
                    out.at(),
                    &[a.operand, b.operand],
                );
                Array::Stored(out)
            }
        }
    }

    /// The result of a kernel that rewrites `len` elements.
    pub fn rewritten(&mut self, kernel: InPlace, array: &Array, len: usize) -> Array {
        let affordable = match kernel {
            InPlace::CumulativeSum => true,
            InPlace::Cholesky { n } => self.affords([len, n as usize, 1], 6),
            InPlace::Solve { n } => self.affords([len, n as usize, 1], 2),
        };
        if !affordable || len == 0 {
            return array.clone();
        }
        if let Some(values) = array.expanded(len) {
            let mut values = values.to_vec();
            machine::rewrite(kernel, &mut values);
            return Array::data(values);
        }
        let out = self.copy(array, len);
        self.push(Kind::InPlace(kernel), len, out.at(), &[]);
        Array::Stored(out)
    }

    /// L⁻¹b for each of `rows` vectors b.
    pub fn solve_lower(&mut self, lower: &Array, n: usize, vectors: &Array, rows: usize) -> Array {
        if !self.affords([rows, n, n], 2) || rows * n == 0 {
            return vectors.clone();
        }
        if let (Some(values), Some(lower)) = (vectors.expanded(rows * n), lower.expanded(n * n)) {
            let mut values = values.to_vec();
            small::solve_lower(&lower, n, &mut values);
            return Array::data(values);
        }
        let (lower, out) = (self.whole(lower, n * n), self.copy(vectors, rows * n));
        self.push(Kind::SolveLower { n: n as u32 }, out.len, out.at(), &[lower.operand]);
        Array::Stored(out)
    }

    pub fn interpolate(&mut self, x: &Array, knots: &[f64], heights: &Array) -> Array {
        if let (Some(points), Some(heights)) = (x.known(), heights.expanded(knots.len())) {
            return Array::data(
                points.iter().map(|&x| machine::interpolate(x, knots, |k| heights[k])).collect::<Vec<f64>>(),
            );
        }
        let operands = [
            self.whole(x, x.len()),
            self.whole(&Array::data(knots.to_vec()), knots.len()),
            self.whole(heights, knots.len()),
        ];
        let out = self.allocate(x.len());
        self.push(
            Kind::Interpolate { knots: knots.len() as u32 },
            out.len,
            out.at(),
            &operands.each_ref().map(|held| held.operand),
        );
        Array::Stored(out)
    }

    /// `len` independent draws.
    pub fn draw(&mut self, sampler: &'static dyn Sampler, arguments: &[Array], len: usize) -> Array {
        let samplers = &mut self.program.samplers;
        let index = samplers.iter().position(|&known| std::ptr::addr_eq(known, sampler)).unwrap_or_else(|| {
            samplers.push(sampler);
            samplers.len() - 1
        });
        let out = self.allocate(len);
        self.tiles(len, |emitter, tile| {
            let packed = emitter.allocate(arguments.len() * tile.len);
            for (k, argument) in arguments.iter().enumerate() {
                let source = emitter.operand(argument, tile);
                emitter.push(Kind::Map(Copy), tile.len, packed.slice(k * tile.len, tile.len).at(), &[source.operand]);
            }
            let kind = Kind::Draw { sampler: index as u32, arity: arguments.len() as u32 };
            emitter.push(kind, tile.len, out.slice(tile.start, tile.len).at(), &[packed.operand()]);
        });
        if len == 0 { Array::data(Vec::new()) } else { Array::Stored(out) }
    }
}
