//! Where something stands in a problem's files.

use crate::text::{self, printable};
use crate::{Error, Result, limits};
use std::path::Path;
use std::rc::Rc;

#[derive(Clone, Debug, Default)]
pub struct Place {
    file: Rc<str>,
    line: usize,
}

impl Place {
    pub fn at(&self, line: usize) -> Place {
        Place { file: self.file.clone(), line }
    }

    pub fn error(&self, cause: impl AsRef<str>) -> Error {
        Error::Data(self.says(cause))
    }

    pub fn says(&self, words: impl AsRef<str>) -> String {
        printable(&format!("{}:{}: {}", self.file, self.line, words.as_ref()))
    }

    pub fn too_deep(&self) -> Error {
        self.error(format!("this is nested past the limit of {} levels", limits::MARKUP_DEPTH))
    }

    /// The refusal of something that the formats allow.
    pub fn unsupported(&self, what: impl AsRef<str>) -> Error {
        self.error(format!("vips does not support {}", what.as_ref()))
    }
}

/// A file's text, and the place where it starts.
pub fn read(path: &Path, limit: u64) -> Result<(String, Place)> {
    let place = Place { file: path.display().to_string().into(), line: 1 };
    if path.exists() && !path.is_file() {
        return Err(Error::file("read", path)(std::io::Error::other("it is not a plain file")));
    }
    let text = text::decode(text::read_bytes(path, limit)?).ok_or_else(|| place.error("this is a binary file"))?;
    Ok((text, place))
}
