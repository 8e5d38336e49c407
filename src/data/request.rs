//! What a model asks of a file.

/// One column or key, and all that the model says of it.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub header: String,
    /// Its labels in the order of their codes, and further cells that are missing. Both are normalised.
    pub levels: Option<Vec<String>>,
    pub missing: Vec<String>,
    /// Whether those labels are a fit's, which no model can add to.
    pub is_fitted: bool,
    /// Whether it serves as an index, is compared with a label, and reaches the density as a number.
    pub is_index: bool,
    pub is_compared: bool,
    pub is_measured: bool,
    /// Whether other data indexes it, so that the labels of its rows matter.
    pub is_looked_up: bool,
}

impl Request {
    pub fn named(header: &str) -> Request {
        Request { header: header.to_owned(), ..Request::default() }
    }

    /// Whether cells such as `2D3` and `1:10` are labels.
    pub fn wants_text(&self) -> bool {
        self.is_index || self.is_compared || self.levels.is_some()
    }

    pub fn lists(&self, cell: &str) -> bool {
        self.levels.iter().flatten().chain(&self.missing).any(|listed| listed == cell)
    }
}
