//! The text of one column's cells, and what comes of reading it.

#[derive(Default)]
pub struct Column {
    text: String,
    ends: Vec<u32>,
}

impl Column {
    pub fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.ends.push(self.text.len() as u32);
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        self.ends.iter().scan(0, |start, &end| Some(&self.text[std::mem::replace(start, end as usize)..end as usize]))
    }
}

/// The values of a column, with NaN where one is missing.
pub struct Reading {
    pub values: Vec<f64>,
    /// How they were read, if they were not plain numbers.
    pub note: Option<String>,
    /// Whether they stand for text or dates.
    pub is_coded: bool,
}

impl Reading {
    pub fn numbers(values: Vec<f64>, note: Option<String>) -> Reading {
        Reading { values, note, is_coded: false }
    }

    pub fn codes(values: Vec<f64>, note: String) -> Reading {
        Reading { values, note: Some(note), is_coded: true }
    }
}

/// A cell that cannot be read.
pub struct Fault {
    pub row: usize,
    pub cause: String,
}
