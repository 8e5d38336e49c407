//! Places parameters by their priors and [sites](crate::compile::sites).
//!
//! A parameter with no prior of its own is placed element by element, by the `~` statements that have it on their
//! left. That is sound if nothing has read an element before, and it shows that those statements are a proper prior.
//!
//! Effects that are written as `tau * z` have a funnel too, where the data is strong. It is that product which is placed.

use super::law::{Law, ScalarLaw, VectorLaw};
use super::start::Declared;
use super::{Bound, Lowering, order};
use crate::compile::affine::Affine;
use crate::compile::array::{Array, NodeKind, Numbers};
use crate::compile::declaration::Declaration;
use crate::compile::emit::Emitter;
use crate::compile::library::distribution::{Rule, any_broken, draws, unbounded};
use crate::compile::library::guide::{Form, Guide};
use crate::compile::library::matrices::diagonal;
use crate::compile::library::univariate::NORMAL;
use crate::compile::memory::View;
use crate::compile::sites::{Sites, Siting};
use crate::compile::tails;
use crate::compile::transform::Constraint;
use crate::compile::value::Arg;
use crate::compile::{Input, Output};
use crate::density::primitive::Primitive::*;
use crate::math::LN_2PI;
use crate::syntax::ast::{Name, Observation};
use crate::syntax::{Checked, Span};
use std::collections::HashMap;
use std::rc::Rc;

/// One parameter's coordinates.
#[derive(Clone)]
pub struct Slot {
    id: usize,
    /// The number of its first coordinate.
    first: usize,
    plain: View,
    sited: View,
    /// If `plain` holds the coordinates times a multiplier: that, and the coordinates themselves.
    multiplied: Option<(Array, View)>,
    /// The slope of each plain coordinate by its sited one, if that is wanted.
    slopes: Option<View>,
    /// How many of its elements a `~` may yet place.
    open: usize,
}

/// Some elements of a slot, by the slot's number and their positions.
#[derive(Clone)]
struct Elements(usize, Rc<Numbers>);

/// What placing some elements gives.
struct Placement {
    value: Array,
    /// The value less the prior's location, over its scale.
    standard: Array,
    /// The log of the slope, over the prior's scale.
    ln_shrinkage: Array,
}

/// Calls `each` with the position of every element of a slot that a formula reads.
fn each_read(array: &Array, slot: &View, each: &mut dyn FnMut(usize)) {
    let (view, positions) = match array {
        Array::Stored(view) => (view, None),
        Array::Formula(node) => match &node.kind {
            NodeKind::Map(_, args) => return args.iter().for_each(|arg| each_read(arg, slot, each)),
            NodeKind::Gather(view, positions) => (view, Some(positions)),
            NodeKind::Product(_, view) => (view, None),
        },
        _ => return,
    };
    match positions {
        _ if !view.shares_slot(slot) => {}
        Some(positions) => positions.iter().for_each(|&at| each(view.start() + at as usize)),
        None => (view.start()..view.start() + view.len).for_each(each),
    }
}

fn reads(array: &Array, slot: &View) -> bool {
    let mut any = false;
    each_read(array, slot, &mut |_| any = true);
    any
}

/// A left side as some elements of a slot, less the rest of it.
fn isolated(array: &Array, slot: &View) -> Option<(Vec<f64>, Array)> {
    let (first, rest) = match array.as_map() {
        Some((Subtract, [a, b])) => (a, b.clone()),
        Some((Add, [a, b])) => (a, -b),
        Some((MinusProduct, [a, b, c])) => (c, a * b),
        Some((ProductPlus, [a, b, c])) => (c, -(a * b)),
        _ => {
            let mut positions = Vec::new();
            tails::note::source(array).filter(|view| view.shares_slot(slot))?;
            each_read(array, slot, &mut |at| positions.push(at as f64));
            return Some((positions, 0.0.into()));
        }
    };
    isolated(first, slot).map(|(positions, own)| (positions, own + rest))
}

impl<'a> Lowering<'a> {
    /// A parameter's plain coordinates from those `given`, and whether its prior has gone into the density.
    pub(super) fn place_declared(
        &mut self,
        given: Array,
        name: &Name,
        declared: &Declared<'a>,
        site: Span,
    ) -> Checked<(Array, bool)> {
        let (Array::Stored(view), false) = (&given, matches!(self.context.siting, Siting::None)) else {
            return Ok((given, false));
        };
        let interval = match &declared.transform.constraint {
            Constraint::Interval(interval) if declared.truncation.is_none() => Some(interval),
            _ => None,
        };
        let is_chain = interval.is_some() && self.chains.contains(&name.id);
        let multiplier =
            interval.and_then(|_| self.multiplier(name, declared.prior.as_ref()?)).filter(|_| view.len > 1);
        let is_guided = interval.is_some()
            && declared.prior.as_ref().is_some_and(|prior| match prior {
                Law::Scalar(law) => {
                    Guide::of(&law.distribution).is_some() && (!prior.is_fixed() || multiplier.is_some())
                }
                Law::Vector(law) => law.form.factor.is_some() && !prior.is_fixed(),
            });
        let made = if is_chain || is_guided { self.emitter.memory.allocate_untouched(view.len) } else { view.clone() };
        let slopes = (self.output == Output::Plain).then(|| self.emitter.copy(&1.0.into(), view.len));
        let (mut plain, sited) =
            if self.output == Output::Sited { (view.clone(), made.clone()) } else { (made.clone(), view.clone()) };
        let multiplied = multiplier.map(|own| (own, self.emitter.memory.allocate_untouched(view.len)));
        if let (Some((multiplier, product)), Output::Sited) = (&multiplied, self.output) {
            self.emitter.write(&(multiplier * &given), product);
            plain = product.clone();
        }
        let (first, open) = (self.layout.placed.len(), if is_chain { view.len } else { 0 });
        let is_wholly_placed = self.will_place(view.len);
        self.layout.placed.resize(first + view.len, false);
        self.slots.push(Slot {
            id: name.id,
            first,
            plain: plain.clone(),
            sited,
            multiplied: multiplied.clone(),
            slopes,
            open,
        });
        let all = Elements(self.slots.len() - 1, Numbers::new((0..view.len).map(|at| at as f64).collect::<Vec<f64>>()));
        match declared.prior.as_ref().filter(|_| is_guided) {
            Some(Law::Scalar(law)) => self.place_scalars(&all, law, &0.0.into(), site)?,
            Some(Law::Vector(law)) => self.place_rows(&all, law, &declared.blank, site)?,
            None if is_chain && !is_wholly_placed => {
                self.emitter.write(&given, &made);
                if let Siting::Discover = self.context.siting {
                    self.emitter.watched.extend(plain.addresses().map(|at| (at as usize, false)));
                }
            }
            None => {}
        }
        Ok(match multiplied {
            Some(_) if self.output == Output::Sited => (given, is_guided),
            Some((multiplier, own)) => {
                self.emitter.write(&(Array::Stored(plain) * (1.0 / multiplier)), &own);
                (Array::Stored(own), is_guided)
            }
            None => (Array::Stored(plain), is_guided),
        })
    }

    /// The one positive number that multiplies a parameter wherever it is used, if that has a fixed prior about 0. The
    /// model is then a hierarchy of those products. Any other use would hold the parameter itself, and make a new funnel.
    fn multiplier(&self, name: &Name, prior: &Law) -> Option<Array> {
        let Declaration { mentions, multipliers, .. } = &self.context.declarations[name.id];
        let (Law::Scalar(law), &id) = (prior, multipliers.first()?) else { return None };
        // One that a later `~` places must not be read yet.
        let (Bound::Value(value), false) = (&self.bound[id], self.chains.contains(&id)) else { return None };
        let parameter =
            self.layout.parameters.iter().find(|own| own.quantity.name == self.context.declarations[id].name)?;
        let is_scale = value.is_scalar() && parameter.bounds[0].as_ref()?.iter().all(|low| *low >= 0.0);
        let is_standard =
            prior.is_fixed() && law.distribution.is_on_line() && Guide::of(&law.distribution)?.location.is(0.0);
        (is_scale && is_standard && *multipliers == vec![id; *mentions]).then(|| value.array.clone())
    }

    /// Whether the next so many coordinates will all be placed.
    pub(super) fn will_place(&self, count: usize) -> bool {
        let first = self.layout.placed.len();
        matches!(self.context.siting, Siting::Use(sites) if !sites.is_placed[first..first + count].contains(&false))
    }

    /// Whether a formula reads a parameter that is not yet wholly placed, and so must not be worked out yet.
    pub(super) fn awaits_placing(&self, array: &Array) -> bool {
        self.slots.iter().any(|slot| slot.open > 0 && reads(array, &slot.plain))
    }

    /// Takes a `~` as the prior of some elements of a parameter, if it can be.
    pub(super) fn place_observed(&mut self, observation: &'a Observation, site: Span) -> Checked<bool> {
        let is_plain = self.masks.is_empty() && observation.bounds.is_none() && observation.censored.is_none();
        let subject = order::subject(&observation.variate).filter(|_| is_plain);
        let Some(index) = self.slots.iter().position(|slot| slot.open > 0 && Some(slot.id) == subject) else {
            return Ok(false);
        };
        let (variate, law, slot) =
            (self.arg(&observation.variate)?, self.law(&observation.distribution)?, self.slots[index].clone());
        let Some((positions, rest)) =
            isolated(&variate.array, &slot.plain).filter(|(own, _)| own.len() == variate.len())
        else {
            return Ok(false);
        };
        let turns: HashMap<usize, usize> =
            positions.iter().enumerate().map(|(turn, &at)| (at as usize, turn)).collect();
        let is_free = |&at: &usize| {
            !self.layout.placed[slot.first + at]
                && match self.context.siting {
                    Siting::Use(sites) => sites.is_placed[slot.first + at],
                    _ => self.emitter.watched.get(&(slot.plain.at() as usize + at)) == Some(&false),
                }
        };
        // Each element's prior may read only those before it.
        let is_in_order = |array: &Array, is_stepwise: bool| {
            let mut is_sound = true;
            let steps = if is_stepwise && reads(array, &slot.plain) { turns.len() } else { 1 };
            for turn in 0..steps {
                let own = if steps > 1 { array.element(turn) } else { array.clone() };
                each_read(&own, &slot.plain, &mut |at| is_sound &= turns.get(&at).is_none_or(|&other| other < turn));
            }
            is_sound
        };
        if turns.len() < positions.len() || !turns.keys().all(is_free) {
            return Ok(false);
        }
        let elements = Elements(index, Numbers::new(positions));
        match &law {
            Law::Scalar(own)
                if Guide::of(&own.distribution).is_some()
                    && own.distribution.is_on_line()
                    && own.elementwise().map(|arg| &arg.array).chain([&rest]).all(|array| is_in_order(array, true)) =>
            {
                self.place_scalars(&elements, own, &rest, site)?
            }
            Law::Vector(own)
                if own.form.factor.is_some()
                    && rest.is(0.0)
                    && own.arguments.iter().all(|argument| is_in_order(&argument.arg.array, false)) =>
            {
                self.place_rows(&elements, own, &variate, site)?
            }
            _ => return Ok(false),
        }
        self.slots[index].open -= turns.len();
        Ok(true)
    }

    fn place_scalars(&mut self, elements: &Elements, law: &ScalarLaw<'a>, offset: &Array, site: Span) -> Checked<()> {
        let Some(Guide { location, scale, form }) = Guide::of(&law.distribution) else { return Ok(()) };
        if let (Input::Prior, Form::Standard(standard)) = (self.input, &form) {
            let draws = standard.draw(&mut self.emitter, &unbounded(), elements.1.len());
            self.emitter.write_at(&draws, &self.slots[elements.0].sited, &elements.1);
        }
        let placement = self.place(elements, &(location + offset), &scale);
        if self.output != Output::Density {
            return Ok(());
        }
        let mut rules = self.checked_arguments(law, &None)?;
        let mut terms = match form {
            Form::Standard(standard) => {
                rules.push(Rule { broken: tails::signed(&scale).with(AtMost, 0.0), need: "" });
                self.density_terms(&standard, &placement.standard, None, rules)
            }
            Form::Through(link) => {
                let (u, x) = (&placement.value, placement.value.apply(link));
                let slope = if link == Exp { u.clone() } else { tails::ln(&x) + tails::ln_1m(&x) };
                [self.density_terms(&law.distribution, &x, None, rules), vec![slope, scale.ln()]].concat()
            }
        };
        terms.push(placement.ln_shrinkage);
        self.add_terms(&terms, elements.1.len(), site).map(drop)
    }

    /// Each column of a normal matrix is placed given those before it.
    fn place_rows(&mut self, elements: &Elements, law: &VectorLaw<'a>, variate: &Arg<'a>, site: Span) -> Checked<()> {
        let (rows, _) = self.rows(law, variate)?;
        let Some([factor, broken]) = law.form.factor.map(|factor| factor(&mut self.emitter, &rows)) else {
            return Ok(());
        };
        let (n, count, means) = (rows.n, rows.count, self.emitter.settled(rows.arguments[0].clone()));
        let white = self.emitter.allocate(n * count);
        if self.input == Input::Prior {
            let draws = draws(&mut self.emitter, &NORMAL, &[0.0.into(), 1.0.into()], n * count);
            self.emitter.write_at(&draws, &self.slots[elements.0].sited, &elements.1);
        }
        for k in 0..n {
            let column = || (0..count).map(|row| row * n + k);
            let earlier = Array::Stored(white.clone()).slice(0, k * count);
            let location =
                means.pick(column()) + self.emitter.multiply(&factor.slice(k * n, k), &earlier, [1, k, count]);
            let own = Elements(elements.0, Numbers::new(column().map(|at| elements.1[at]).collect::<Vec<f64>>()));
            let placement = self.place(&own, &location, &factor.element(k * n + k));
            self.emitter.write(&placement.standard, &white.slice(k * count, count));
            if self.output == Output::Density {
                self.add_terms(&[placement.ln_shrinkage], count, site)?;
            }
        }
        if self.output == Output::Density {
            let faults = self.emitter.sum(&diagonal(&factor, n).with(AtMost, 0.0), n) + broken;
            let broken = any_broken(&mut self.emitter, [Rule { broken: faults, need: "" }]);
            let terms = [Array::Stored(white).square() * -0.5, broken.select(f64::NAN, -0.5 * LN_2PI)];
            self.add_terms(&terms, n * count, site)?;
        }
        Ok(())
    }

    /// A formula with all that does not read a slot worked out.
    fn frozen(&mut self, array: &Array, slot: &View) -> Array {
        match array.as_map() {
            _ if !reads(array, slot) => self.emitter.by_kinds(array.clone(), Emitter::settled),
            Some((primitive, args)) => {
                let args: Vec<Array> = args.iter().map(|arg| self.frozen(arg, slot)).collect();
                Array::map(primitive, &args.iter().collect::<Vec<&Array>>())
            }
            None => array.clone(),
        }
    }

    fn place(&mut self, Elements(index, positions): &Elements, location: &Array, scale: &Array) -> Placement {
        let (slot, len) = (self.slots[*index].clone(), positions.len());
        let coordinates = || positions.iter().map(|&at| slot.first + at as usize);
        coordinates().for_each(|at| self.layout.placed[at] = true);
        self.layout.funnelled += if scale.known().is_none() { len } else { 0 };
        self.layout.multiplied += if slot.multiplied.is_some() { len } else { 0 };
        let multiplier = slot.multiplied.as_ref().map_or(1.0.into(), |(own, _)| own.clone());
        let [precision, centre] =
            [|sites: &Sites, at: usize| sites.precisions[at], |sites: &Sites, at: usize| sites.centres[at]].map(
                |of: fn(&Sites, usize) -> f64| match self.context.siting {
                    Siting::Use(sites) => Array::data(coordinates().map(|at| of(sites, at)).collect::<Vec<f64>>()),
                    _ => 0.0.into(),
                },
            );
        let (location, own_scale) = (self.frozen(location, &slot.plain), self.frozen(scale, &slot.plain));
        let scale = self.frozen(&(&own_scale * multiplier), &slot.plain);
        let sited = Array::Stored(slot.sited.clone()).gather(positions);
        // The share of the prior's scale that its product with the site has, and the site's pull on the location.
        let (shrinkage, pull) = if precision.all(|own| own == 0.0) {
            (1.0.into(), 0.0.into())
        } else {
            let shrinkage = self.frozen(&precision.with(Shrinkage, &scale), &slot.plain);
            let pull = self.frozen(&(precision.with(Weigh, &scale) * shrinkage.square()), &slot.plain);
            (shrinkage, pull)
        };
        let pulled = |by: Array| if pull.is(0.0) { pull.clone() } else { &pull * by };
        let (ln_shrinkage, lean) = (shrinkage.ln(), pulled(&centre - &location));
        if self.output == Output::Sited {
            let value = Array::Stored(slot.plain.clone()).gather(positions);
            let standard = (&value - location) / scale;
            self.emitter.write_at(&((&standard - lean) / shrinkage), &slot.sited, positions);
            return Placement { value, standard, ln_shrinkage };
        }
        let mut standard = &shrinkage * &sited + lean;
        let value = if len > 1 && (reads(&location, &slot.plain) || reads(&scale, &slot.plain)) {
            let offset = &scale * (&shrinkage * sited + pulled(centre));
            let step = shrinkage.square() * location + offset;
            // All that can be is worked out for the whole chain at once.
            let step = Affine::of(&step, &|own| reads(own, &slot.plain)).map_or(step, Affine::joined);
            let step = self.frozen(&step, &slot.plain);
            for (turn, &at) in positions.iter().enumerate() {
                self.emitter.write(&step.element(turn), &slot.plain.slice(at as usize, 1));
            }
            step
        } else {
            standard = self.emitter.settled(standard);
            let value = &scale * &standard + location;
            self.emitter.write_at(&value, &slot.plain, positions);
            value
        };
        if let Some(slopes) = &slot.slopes {
            self.emitter.write_at(&(&scale * shrinkage), slopes, positions);
            let own = self.emitter.sum_terms(&[tails::ln(&own_scale), ln_shrinkage.clone()], len, None);
            self.log_jacobian = self.emitter.settled(&self.log_jacobian + own);
        }
        Placement { value, standard, ln_shrinkage }
    }

    pub(super) fn finish_placing(&mut self) {
        let addresses = |of: fn(&Slot) -> Option<&View>| {
            self.slots.iter().filter_map(of).flat_map(View::addresses).collect::<Vec<u32>>()
        };
        let (plain, sited, slopes) = (
            addresses(|slot| Some(&slot.plain)),
            addresses(|slot| Some(&slot.sited)),
            addresses(|slot| slot.slopes.as_ref()),
        );
        match self.output {
            Output::Plain => {
                let own = addresses(|slot| slot.multiplied.as_ref().map(|(_, own)| own).or(Some(&slot.plain)));
                self.emitter.program.outputs =
                    if own == plain { [plain, slopes].concat() } else { [own, plain, slopes].concat() };
                self.put_out(&self.log_jacobian.clone(), 1);
            }
            Output::Sited => self.emitter.program.outputs = sited,
            _ => self.emitter.program.placed = plain,
        }
    }
}
