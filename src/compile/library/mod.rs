//! The language's functions and distributions, each declared once. Name checking, lowering,
//! drawing, completion and help all read these tables.

mod arrays;
mod chains;
pub mod distribution;
pub mod families;
pub mod functions;
pub mod guide;
pub mod matrices;
pub mod multivariate;
mod peaked;
mod residual;
pub mod univariate;
pub mod weights;

/// The signature and description of every function and distribution.
pub fn manual() -> impl Iterator<Item = (&'static str, String, &'static str)> {
    let functions = functions::FUNCTIONS.iter().map(|f| (f.name, format!("{}({})", f.name, f.arguments), f.about));
    functions.chain(families::FAMILIES.iter().map(|family| (family.name, family.signature(), family.about)))
}
