//! The native half of the Python package. `vips/` holds the typed API that users see.

mod convert;
mod fit;
mod model;
mod query;
mod run;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        convert::VipsError,
        fit::{Fit, check_fit_path, compare, write_page},
        model::{Data, Design, Model, import_petab},
        query::{Predictions, Query},
        run::Run,
    };
}
