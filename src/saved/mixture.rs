//! The learned mixture, and how its coordinates map to the parameters.

use super::numbers::{LONGEST_LIST, Numbers};
use crate::compile::Parameter;
use crate::compile::sites::Sites;
use crate::engine::{Gaussian, LowRank, Mixture, pick};
use crate::limits;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Serialize, Deserialize)]
pub struct SavedMixture {
    /// These three repeat the rest in the form that other programs find easiest.
    #[serde(skip_deserializing)]
    coordinates: Vec<Coordinate>,
    #[serde(skip_deserializing)]
    weights: Vec<f64>,
    #[serde(skip_deserializing)]
    covariances: Option<Vec<Vec<Vec<f64>>>>,
    maps: Vec<Map>,
    log_weights: Numbers<'static>,
    means: Vec<Numbers<'static>>,
    shapes: Vec<Shape>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sites: Option<SavedSites>,
}

/// The coordinates that are placed by their priors, counted from 0, and the site of each.
#[derive(Serialize, Deserialize)]
struct SavedSites {
    coordinates: Vec<usize>,
    precisions: Numbers<'static>,
    centres: Numbers<'static>,
}

#[derive(Serialize)]
struct Coordinate {
    name: String,
    support: String,
}

/// How a run of coordinates gives one parameter.
#[derive(Serialize, Deserialize)]
struct Map {
    parameter: String,
    shape: Vec<usize>,
    coordinates: usize,
    map: String,
    /// `None` where there is no such bound, or it depends on other parameters.
    lower: Option<Numbers<'static>>,
    upper: Option<Numbers<'static>>,
}

/// A component's covariance, in one of three forms.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Shape {
    /// L Lᵀ: the lower triangle of L, row by row.
    #[serde(skip_serializing_if = "Option::is_none")]
    cholesky: Option<Numbers<'static>>,
    /// diag(scales)² + Σ v vᵀ, over the directions v, which stand one after another.
    #[serde(skip_serializing_if = "Option::is_none")]
    scales: Option<Numbers<'static>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    directions: Option<Numbers<'static>>,
    /// With these, it is S (I + Σ (variance − 1) v vᵀ) S instead, where S is diag(scales) and the v are orthonormal.
    #[serde(skip_serializing_if = "Option::is_none")]
    variances: Option<Numbers<'static>>,
}

impl Shape {
    fn of(gaussian: &Gaussian) -> Shape {
        let (root, n) = (&gaussian.root, gaussian.dimension());
        if (0..n).all(|j| root.view_range(j + 1.., j).iter().all(|&value| value == 0.0)) {
            Shape { scales: Some(Vec::from(root.diagonal().data).into()), ..Shape::default() }
        } else {
            Shape { cholesky: Some(gaussian.lower_triangle().into()), ..Shape::default() }
        }
    }

    fn of_low_rank(own: &LowRank) -> Shape {
        let [scales, directions, variances] =
            [&own.scales[..], own.directions.as_slice(), &own.variances].map(|own| Some(own.to_vec().into()));
        Shape { cholesky: None, scales, directions, variances }
    }

    fn low_rank(&self, mean: &[f64]) -> Option<LowRank> {
        let [scales, directions, variances] =
            [&self.scales, &self.directions, &self.variances].map(|own| Some(own.as_ref()?.0.to_vec()));
        LowRank::new(mean.to_vec(), scales?, directions?, variances?)
    }

    fn about(&self, mean: &[f64]) -> Option<Gaussian> {
        let (n, centre) = (mean.len(), DVector::from_column_slice(mean));
        let directions = self.directions.as_ref().map_or(&[][..], |directions| &directions.0);
        match (&self.cholesky, &self.scales) {
            (Some(lower), None) => Gaussian::from_lower_triangle(mean, &lower.0),
            (None, Some(scales)) if scales.0.len() == n && directions.len().is_multiple_of(n) => {
                let entry = |i: usize, j: usize| match j.checked_sub(n) {
                    Some(direction) => directions[direction * n + i],
                    None if i == j => scales.0[i],
                    None => 0.0,
                };
                let frame = DMatrix::from_fn(n, n + directions.len() / n, entry);
                if directions.is_empty() { Gaussian::new(centre, frame) } else { Gaussian::from_frame(centre, &frame) }
            }
            _ => None,
        }
    }
}

impl SavedMixture {
    /// An optimizer on its own has no `parameters`.
    pub fn new(mixture: &Mixture, parameters: &[Parameter], sites: Option<&Sites>) -> SavedMixture {
        let (mut coordinates, mut maps) = (Vec::new(), Vec::new());
        for own in parameters {
            let coordinate = |name: &String| Coordinate { name: name.clone(), support: own.support.clone() };
            coordinates.extend(own.coordinates.iter().map(coordinate));
            let [lower, upper] = own.bounds.clone().map(|bound| bound.map(Numbers::from));
            maps.push(Map {
                parameter: own.quantity.name.clone(),
                shape: own.quantity.shape.clone(),
                coordinates: own.coordinates.len(),
                map: own.map.to_owned(),
                lower,
                upper,
            });
        }
        SavedMixture {
            coordinates,
            weights: mixture.weights(),
            covariances: (mixture.len() * mixture.dimension().pow(2) <= LONGEST_LIST).then(|| mixture.covariances()),
            maps,
            log_weights: mixture.log_weights.clone().into(),
            means: mixture.means().into_iter().map(Numbers::from).collect(),
            shapes: mixture
                .components
                .iter()
                .map(|component| Shape::of(component))
                .chain(mixture.low_rank.iter().map(|own| Shape::of_low_rank(own)))
                .collect(),
            sites: sites.map(|sites| {
                let coordinates: Vec<usize> = (0..sites.is_placed.len()).filter(|&at| sites.is_placed[at]).collect();
                let [precisions, centres] =
                    [&sites.precisions, &sites.centres].map(|own| pick(own, &coordinates).into());
                SavedSites { coordinates, precisions, centres }
            }),
        }
    }

    /// Whether the coordinates are those of these parameters, whatever their maps.
    pub fn is_of(&self, parameters: &[Parameter]) -> bool {
        let ours = parameters.iter().map(|own| (&own.quantity.name, &own.quantity.shape));
        self.maps.iter().map(|map| (&map.parameter, &map.shape)).eq(ours)
    }

    /// The first parameter whose map is not the one that the model gives it, and that map's name.
    pub fn foreign_map(&self, parameters: &[Parameter]) -> Option<(&str, &str)> {
        let (map, _) = self.maps.iter().zip(parameters).find(|(map, own)| map.map != own.map)?;
        Some((&map.parameter, &map.map))
    }

    /// Its sites, if it has any; or `None` unless they are for just the coordinates that the model places.
    pub fn sites(&self, is_placed: &[bool]) -> Option<Option<Sites>> {
        let Some(SavedSites { coordinates, precisions, centres }) = &self.sites else { return Some(None) };
        let mut sites = Sites::vague(is_placed.to_vec());
        let is_sound = (0..is_placed.len()).filter(|&at| is_placed[at]).eq(coordinates.iter().copied())
            && [precisions.0.len(), centres.0.len()] == [coordinates.len(); 2]
            && precisions
                .0
                .iter()
                .zip(centres.0.iter())
                .all(|(precision, centre)| *precision >= 0.0 && (precision + centre).is_finite());
        for (k, &at) in is_sound.then_some(coordinates)?.iter().enumerate() {
            (sites.precisions[at], sites.centres[at]) = (precisions.0[k], centres.0[k]);
        }
        Some(Some(sites))
    }

    /// `None` if the parts do not make a mixture.
    pub fn mixture(&self) -> Option<Mixture> {
        let dimension = self.means.first()?.0.len();
        let are_alike =
            self.means.len() == self.shapes.len() && self.means.iter().all(|mean| mean.0.len() == dimension);
        if !(1..=limits::PARAMETERS).contains(&dimension) || !are_alike {
            return None;
        }
        let mut mixture =
            Mixture { components: Vec::new(), low_rank: Vec::new(), log_weights: self.log_weights.0.to_vec() };
        for (mean, shape) in self.means.iter().zip(&self.shapes) {
            match shape.variances {
                Some(_) => mixture.low_rank.push(Arc::new(shape.low_rank(&mean.0)?)),
                None if mean.0.len() > limits::PARAMETERS_WITHOUT_GRADIENTS => return None,
                None => mixture.components.push(Arc::new(shape.about(&mean.0)?)),
            }
        }
        mixture.fits(dimension).then_some(mixture)
    }
}
