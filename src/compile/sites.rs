//! Coordinates in which a hierarchy has no funnel.
//!
//! An element with prior location m and scale τ gets a site: a Gaussian of precision I about c, which stands in for
//! all that the rest of the model says of it. Its coordinate is its distance from the product of the two, in that
//! product's standard deviations. With no data that is the non-centred form, and with much the centred one. Any site
//! gives the exact posterior.

/// One of each for every coordinate.
#[derive(Clone, Debug, PartialEq)]
pub struct Sites {
    pub is_placed: Vec<bool>,
    pub precisions: Vec<f64>,
    pub centres: Vec<f64>,
}

impl Sites {
    /// The non-centred form.
    pub fn vague(is_placed: Vec<bool>) -> Sites {
        Sites { precisions: vec![0.0; is_placed.len()], centres: vec![0.0; is_placed.len()], is_placed }
    }
}

#[derive(Clone, Copy)]
pub enum Siting<'a> {
    /// The model's plain coordinates.
    None,
    /// Only finds out which elements can be placed.
    Discover,
    Use(&'a Sites),
}
