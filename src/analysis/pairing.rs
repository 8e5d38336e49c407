//! Matches the observations of several fits: by their places in the data, or failing that, by their values.
//!
//! Each observed element gets a slot, a number that it shares with its match in every other fit. Slots that any fit
//! observes as one multivariate row are then joined into a fold.

use super::plan::Plan;
use crate::compile::observed::{Observed, Step};
use crate::data::Variable;
use crate::math::stats;
use crate::model::Design;
use indexmap::IndexSet;
use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};

/// Values on another scale are the same if they differ by less than this share.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, PartialEq)]
pub enum Match {
    Paired,
    /// The values are the same, but equal ones cannot be told apart.
    Unpaired,
    Different,
}

/// What is left out together.
pub struct Folds {
    /// For each fit, the fold of each of its observed elements, and how many folds it has.
    pub of: Vec<(Vec<usize>, usize)>,
    pub matching: Match,
}

/// A column is known by what it holds, whatever a model calls it and however it codes its labels.
pub fn fingerprint(variable: &Variable) -> u64 {
    let mut hasher = DefaultHasher::new();
    for (element, value) in variable.values.iter().enumerate() {
        match variable.text_at(element) {
            Some(text) => text.hash(&mut hasher),
            None => (if value.is_nan() { f64::NAN } else { value + 0.0 }).to_bits().hash(&mut hasher),
        }
    }
    hasher.finish()
}

/// A column, which of several equal ones it is, and an element.
type Place = (u64, usize, usize);

fn places(design: &Design, plan: &Plan) -> Option<Vec<Place>> {
    let (observed, mut columns) = (plan.observed(), BTreeMap::<usize, (u64, usize)>::new());
    let cells = observed.all.iter().map(|own| observed.cell(own)).collect::<Option<Vec<_>>>()?;
    for id in cells.iter().map(|cell| cell.variable).collect::<std::collections::BTreeSet<usize>>() {
        let print = fingerprint(design.variable(id)?);
        columns.insert(id, (print, columns.values().filter(|(other, _)| *other == print).count()));
    }
    Some(cells.iter().map(|cell| (columns[&cell.variable].0, columns[&cell.variable].1, cell.element)).collect())
}

/// For each slot, the observation that says most of its cell: one of the cell itself before a test of it.
fn finest(plan: &Plan, slots: &[usize], count: usize) -> Vec<Option<Observed>> {
    let is_test = |own: &Observed| plan.observed().places.steps(own.place).any(Step::is_test);
    let mut finest: Vec<Option<Observed>> = vec![None; count];
    for (own, &slot) in plan.observed().all.iter().zip(slots) {
        finest[slot] = finest[slot].filter(|earlier| !is_test(earlier)).or(Some(*own));
    }
    finest
}

/// Whether two fits observe the same of each cell. A density changes with its scale, but a probability only needs its
/// values to tell the same cells apart, as codes under other `levels` do.
fn are_alike(ours: &[Option<Observed>], theirs: &[Option<Observed>], places: &IndexSet<Place>) -> bool {
    let (mut forth, mut back) = (HashMap::new(), HashMap::new());
    ours.iter().zip(theirs).zip(places).all(|((a, b), &(print, twin, _))| {
        let (Some(a), Some(b)) = (a, b) else { return false };
        let is_scaled = |own: &Observed| !own.is_discrete && own.place < 0.0;
        let [x, y] = [a, b].map(|own| (print, twin, own.place < 0.0, own.value.to_bits()));
        a.censoring == b.censoring
            && match is_scaled(a) || is_scaled(b) || !(a.is_discrete || b.is_discrete) {
                true => (a.value - b.value).abs() <= ROUNDING * a.value.abs(),
                false => *forth.entry(x).or_insert(y) == y && *back.entry(y).or_insert(x) == x,
            }
    })
}

/// A slot for each observed element of one fit. Those that stand in several branches share one.
fn own_slots(plan: &Plan) -> Vec<usize> {
    let (observed, mut seen) = (plan.observed(), IndexSet::new());
    let rows = observed.all.chunk_by(|a, b| a.unit == b.unit).flat_map(|row| row.iter().enumerate());
    rows.map(|(within, own)| seen.insert_full(observed.cell(own).ok_or((own.series, own.element, within))).0).collect()
}

/// The bits of a value, and how it is censored.
type Reading = (u64, Option<i8>);

/// The observations of a fit, whole and each once: their values, and their slots.
fn rows(plan: &Plan, slots: &[usize]) -> Vec<(Vec<Reading>, Vec<usize>)> {
    let (mut all, mut first, mut next) = (Vec::new(), 0, 0);
    for row in plan.observed().all.chunk_by(|a, b| a.unit == b.unit) {
        let own = &slots[first..first + row.len()];
        first += row.len();
        if own.iter().any(|&slot| slot >= next) {
            next = own.iter().max().map_or(next, |last| last + 1);
            all.push((row.iter().map(|own| ((own.value + 0.0).to_bits(), own.censoring)).collect(), own.to_vec()));
        }
    }
    all
}

/// Slots that all the fits share, where their values leave no doubt.
fn by_values(plans: &[&Plan], own: &[Vec<usize>]) -> (Option<Vec<Vec<usize>>>, Match) {
    let mut lists: Vec<_> = plans.iter().zip(own).map(|(plan, slots)| rows(plan, slots)).collect();
    let values = |k: usize| lists[k].iter().flat_map(|(values, _)| values);
    if !(1..lists.len()).all(|k| values(k).eq(values(0))) {
        lists.iter_mut().for_each(|list| list.sort());
        let keys = |k: usize| lists[k].iter().map(|(values, _)| values);
        if !(1..lists.len()).all(|k| keys(k).eq(keys(0))) {
            return (None, Match::Different);
        }
        if lists[0].windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return (None, Match::Unpaired);
        }
    }
    let shared = |(list, own): (&Vec<(_, Vec<usize>)>, &Vec<usize>)| {
        let positions: HashMap<usize, usize> = list.iter().flat_map(|(_, slots)| slots).copied().zip(0..).collect();
        own.iter().map(|slot| positions[slot]).collect()
    };
    (Some(lists.iter().zip(own).map(shared).collect()), Match::Paired)
}

fn by_places(plans: &[&Plan], places: &[Vec<Place>]) -> Option<(Option<Vec<Vec<usize>>>, Match)> {
    let columns =
        |own: &[Place]| own.iter().map(|(print, twin, _)| (*print, *twin)).collect::<std::collections::BTreeSet<_>>();
    if places.iter().any(|own| columns(own) != columns(&places[0])) {
        return None;
    }
    let mut all = IndexSet::new();
    let slots: Vec<Vec<usize>> =
        places.iter().map(|own| own.iter().map(|place| all.insert_full(*place).0).collect()).collect();
    let seen: Vec<_> = plans.iter().zip(&slots).map(|(plan, slots)| finest(plan, slots, all.len())).collect();
    Some(if seen.iter().all(|own| are_alike(&seen[0], own, &all)) {
        (Some(slots), Match::Paired)
    } else {
        (None, Match::Different)
    })
}

/// Joins the slots that any multivariate row holds together, and numbers what is left.
fn joined(fits: &[(&Plan, &Vec<usize>)]) -> Vec<(Vec<usize>, usize)> {
    let count = fits.iter().flat_map(|(_, slots)| slots.iter()).max().map_or(0, |last| last + 1);
    let mut parents = Vec::from_iter(0..count);
    let root = |parents: &mut [usize], mut slot: usize| {
        while parents[slot] != slot {
            parents[slot] = parents[parents[slot]];
            slot = parents[slot];
        }
        slot
    };
    for (plan, slots) in fits {
        for (_, pair) in
            plan.observed().all.windows(2).zip(slots.windows(2)).filter(|(own, _)| own[0].unit == own[1].unit)
        {
            let [a, b] = [pair[0], pair[1]].map(|slot| root(&mut parents, slot));
            parents[a.max(b)] = a.min(b);
        }
    }
    let roots: Vec<f64> = (0..count).map(|slot| root(&mut parents, slot) as f64).collect();
    let mut distinct = stats::sorted(roots.iter().copied());
    distinct.dedup();
    let fold = |&slot: &usize| distinct.partition_point(|own| *own < roots[slot]);
    fits.iter().map(|(_, slots)| (slots.iter().map(fold).collect(), distinct.len())).collect()
}

pub fn folds(fits: &[(Design, Plan)]) -> Folds {
    let plans: Vec<&Plan> = fits.iter().map(|(_, plan)| plan).collect();
    let own = || plans.iter().map(|plan| own_slots(plan)).collect::<Vec<_>>();
    let places = fits.iter().map(|(design, plan)| places(design, plan)).collect::<Option<Vec<_>>>();
    let (shared, matching) =
        places.and_then(|places| by_places(&plans, &places)).unwrap_or_else(|| by_values(&plans, &own()));
    let of = match shared {
        Some(slots) => joined(&plans.iter().copied().zip(&slots).collect::<Vec<_>>()),
        None => plans.iter().zip(&own()).flat_map(|(plan, slots)| joined(&[(plan, slots)])).collect(),
    };
    Folds { of, matching }
}
