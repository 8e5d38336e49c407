//! Finds the rows of a formula that must have the same value, so that each is worked out once.
//!
//! Two rows are alike if they read the same data and the same stored elements.

use super::array::{Array, Node, NodeKind, Numbers};
use super::emit::Emitter;
use crate::density::primitive::Primitive::{Divide, Sqrt};
use std::collections::HashMap;
use std::rc::Rc;

/// The fewest rows that are searched, and the greatest share of them that may be distinct. More would gain too little.
const FEWEST_ROWS: usize = 8;
const MOST_DISTINCT: f64 = 0.75;

/// The kinds of row in some formulas.
#[derive(PartialEq)]
pub struct Repeats {
    /// The first row of each kind, and the kind of each row.
    pub firsts: Vec<usize>,
    pub kinds: Vec<usize>,
}

/// Formulas that have been rewritten, by their old nodes. What was shared then stays shared.
pub type Rewritten = HashMap<*const Node, Array>;

/// Adds the tables that tell a formula's rows apart. Returns false if no two rows can be alike.
fn add_tables<'a>(array: &'a Array, tables: &mut Vec<&'a Rc<Numbers>>) -> bool {
    let own = match array {
        _ if array.len() == 1 => return true,
        Array::Data(values) => Some(values),
        Array::Formula(node) => match &node.kind {
            NodeKind::Gather(_, table) | NodeKind::Product(table, _) => Some(table),
            NodeKind::Map(..) => None,
        },
        Array::Stored(_) | Array::Scalar(_) => return false,
    };
    tables.extend(own.filter(|own| !tables.iter().any(|known| Rc::ptr_eq(known, own))));
    array.recipe().is_none_or(|(_, args)| args.iter().all(|arg| add_tables(arg, tables)))
}

/// A map with `rewrite` applied to each argument.
fn with_arguments(array: &Array, rewrite: &mut dyn FnMut(&Array) -> Array) -> Array {
    let Some((primitive, args)) = array.as_map() else { return array.clone() };
    Array::map(primitive, &Vec::from_iter(&args.iter().map(rewrite).collect::<Vec<Array>>()))
}

/// The rows at some positions.
pub fn picked(array: &Array, rows: &Rc<Numbers>, done: &mut Rewritten) -> Array {
    let (Array::Formula(node), 2..) = (array, array.len()) else { return array.gather(rows) };
    if let Some(known) = done.get(&Rc::as_ptr(node)) {
        return known.clone();
    }
    let new = match node.kind {
        NodeKind::Map(..) => with_arguments(array, &mut |arg| picked(arg, rows, done)),
        _ => array.gather(rows),
    };
    done.entry(Rc::as_ptr(node)).or_insert(new).clone()
}

pub fn positions(rows: &[usize]) -> Rc<Numbers> {
    Numbers::new(rows.iter().map(|&row| row as f64).collect::<Vec<f64>>())
}

impl Repeats {
    /// `None` unless enough of the `len` rows are alike in all the formulas.
    pub fn of(arrays: &[&Array], len: usize) -> Option<Repeats> {
        let mut tables = Vec::new();
        if len < FEWEST_ROWS || !arrays.iter().all(|array| add_tables(array, &mut tables)) {
            return None;
        }
        let cells = |row: usize| {
            tables
                .iter()
                .flat_map(move |table| &table[row * (table.len() / len)..][..table.len() / len])
                .map(|own| own.to_bits())
        };
        let (mut firsts, mut kinds, mut known) = (Vec::new(), Vec::with_capacity(len), HashMap::new());
        for row in 0..len {
            let hash =
                cells(row).fold(0, |hash: u64, bits| (hash ^ bits).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29));
            let kind = *known.entry(hash).or_insert(firsts.len());
            let is_new = firsts.get(kind).is_none_or(|&first| !cells(first).eq(cells(row)));
            kinds.push(if is_new { firsts.len() } else { kind });
            firsts.extend(is_new.then_some(row));
            if firsts.len() as f64 > MOST_DISTINCT * len as f64 {
                return None;
            }
        }
        Some(Repeats { firsts, kinds })
    }

    /// The sum over each kind of a number for each row.
    pub fn sums(&self, of_row: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.firsts.len()];
        self.kinds.iter().enumerate().for_each(|(row, &kind)| sums[kind] += of_row(row));
        sums
    }
}

impl Emitter {
    /// What `settle` makes of a formula. Where rows repeat, it is given one of each kind.
    pub fn by_kinds(&mut self, array: Array, settle: fn(&mut Emitter, Array) -> Array) -> Array {
        self.of_kinds(&array, settle).unwrap_or_else(|| settle(self, array))
    }

    fn of_kinds(&mut self, array: &Array, settle: fn(&mut Emitter, Array) -> Array) -> Option<Array> {
        let is_open = array.size() > 0 && self.solve.is_none();
        let Repeats { firsts, kinds } = is_open.then(|| Repeats::of(&[array], array.len()))??;
        let few = picked(array, &positions(&firsts), &mut Rewritten::new());
        Some(settle(self, few).gather(&positions(&kinds)))
    }

    /// A formula whose dear parts are worked out once for each kind of row.
    pub fn thrifty(&mut self, array: &Array, done: &mut Rewritten) -> Array {
        let (Array::Formula(node), Some((primitive, _)), 2..) = (array, array.as_map(), array.len()) else {
            return array.clone();
        };
        if let Some(known) = done.get(&Rc::as_ptr(node)) {
            return known.clone();
        }
        let is_dear = !primitive.is_arithmetic() || matches!(primitive, Divide | Sqrt);
        let stored = is_dear.then(|| self.of_kinds(array, Emitter::settled)).flatten();
        let new = stored.unwrap_or_else(|| with_arguments(array, &mut |arg| self.thrifty(arg, done)));
        done.entry(Rc::as_ptr(node)).or_insert(new).clone()
    }
}
