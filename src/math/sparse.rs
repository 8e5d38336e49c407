//! LU factors of sparse matrices that share one pattern, a matrix in each lane.
//!
//! The pivots are on the diagonal, in an order that is chosen once to keep the factors sparse (Markowitz 1957). That is
//! the practice for I/γ − hJ in chemical kinetics (Sandu and others 1996): a poor pivot shows as a step's error, and
//! the shorter step that follows has a stronger diagonal.

use super::lanes::{Lane, Number};

/// The entries of the factors, row by row in the order of the pivots, and likewise within each row.
pub struct Pattern {
    columns: Vec<u32>,
    rows: Vec<Row>,
    /// The position of each index among the pivots.
    ranks: Vec<usize>,
}

/// A row's index, and where its entries begin, where its diagonal is, and where they end.
#[derive(Clone, Copy, Default)]
struct Row {
    index: usize,
    first: usize,
    diagonal: usize,
    end: usize,
}

#[derive(Clone)]
struct Bits(Vec<u64>);

impl Bits {
    fn set(&mut self, at: usize) {
        self.0[at / 64] |= 1 << (at % 64);
    }

    fn has(&self, at: usize) -> bool {
        self.0[at / 64] >> (at % 64) & 1 == 1
    }

    fn count_outside(&self, done: &Bits) -> u32 {
        self.0.iter().zip(&done.0).map(|(own, done)| (own & !done).count_ones()).sum()
    }
}

/// Each line that meets the pivot gains what the pivot's line has.
fn fill(lines: &mut [Bits], pivot: usize, done: &Bits) {
    let source = lines[pivot].clone();
    for (_, line) in lines.iter_mut().enumerate().filter(|(at, line)| !done.has(*at) && line.has(pivot)) {
        line.0.iter_mut().zip(source.0.iter().zip(&done.0)).for_each(|(own, (new, done))| *own |= new & !done);
    }
}

impl Pattern {
    /// For an n × n matrix with a diagonal and these other entries.
    pub fn new(n: usize, entries: impl IntoIterator<Item = (usize, usize)>) -> Pattern {
        let mut done = Bits(vec![0; n.div_ceil(64)]);
        let (mut across, mut down) = (vec![done.clone(); n], vec![done.clone(); n]);
        for (row, column) in entries.into_iter().chain((0..n).map(|at| (at, at))) {
            across[row].set(column);
            down[column].set(row);
        }
        let mut order = Vec::new();
        let cost =
            |lines: [&Bits; 2], done: &Bits| lines.map(|line| line.count_outside(done) - 1).iter().product::<u32>();
        while let Some(pivot) =
            (0..n).filter(|&at| !done.has(at)).min_by_key(|&at| cost([&across[at], &down[at]], &done))
        {
            done.set(pivot);
            fill(&mut across, pivot, &done);
            fill(&mut down, pivot, &done);
            order.push(pivot);
        }
        let mut pattern = Pattern { columns: Vec::new(), rows: Vec::new(), ranks: vec![0; n] };
        order.iter().enumerate().for_each(|(rank, &index)| pattern.ranks[index] = rank);
        for &index in &order {
            let first = pattern.columns.len();
            pattern
                .columns
                .extend(order.iter().filter(|&&column| across[index].has(column)).map(|&column| column as u32));
            pattern.rows.push(Row { index, first, diagonal: 0, end: pattern.columns.len() });
            pattern.rows[pattern.ranks[index]].diagonal = pattern.place(index, index);
        }
        pattern
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    /// Where an entry is among the values.
    pub fn place(&self, row: usize, column: usize) -> usize {
        let Row { first, end, .. } = self.rows[self.ranks[row]];
        first + self.columns[first..end].partition_point(|&own| self.ranks[own as usize] < self.ranks[column])
    }

    #[inline(always)]
    pub fn diagonal(&self, index: usize) -> usize {
        self.rows[self.ranks[index]].diagonal
    }

    /// Replaces a matrix by its factors, with the reciprocals of the pivots. `spare` has a lane for each column.
    #[inline(always)]
    pub fn factor(&self, values: &mut [Lane], spare: &mut [Lane]) {
        for &Row { first, diagonal, end, .. } in &self.rows {
            if diagonal > first {
                for at in first..end {
                    spare[self.columns[at] as usize] = values[at];
                }
                for &column in &self.columns[first..diagonal] {
                    let above = self.rows[self.ranks[column as usize]];
                    let factor = spare[column as usize] * values[above.diagonal];
                    spare[column as usize] = factor;
                    let factor = Lane::ZERO - factor;
                    for at in above.diagonal + 1..above.end {
                        let own = &mut spare[self.columns[at] as usize];
                        *own = own.plus_product(factor, values[at]);
                    }
                }
                for at in first..end {
                    values[at] = spare[self.columns[at] as usize];
                }
            }
            values[diagonal] = Lane::from(1.0) / values[diagonal];
        }
    }

    #[inline(always)]
    fn dot(&self, entries: std::ops::Range<usize>, factors: &[Lane], vector: &[Lane]) -> Lane {
        let mut sum = Lane::ZERO;
        for at in entries {
            sum = sum.plus_product(factors[at], vector[self.columns[at] as usize]);
        }
        sum
    }

    /// Replaces `vector` by A⁻¹ `vector`, from the factors of A.
    #[inline(always)]
    pub fn solve(&self, factors: &[Lane], vector: &mut [Lane]) {
        for row in self.rows.iter().filter(|row| row.diagonal > row.first) {
            vector[row.index] = vector[row.index] - self.dot(row.first..row.diagonal, factors, vector);
        }
        for row in self.rows.iter().rev() {
            let rest = self.dot(row.diagonal + 1..row.end, factors, vector);
            vector[row.index] = (vector[row.index] - rest) * factors[row.diagonal];
        }
    }
}
