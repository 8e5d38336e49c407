//! A list of floats: as JSON's numbers if it is short, and packed if it is long.

use crate::floats::{self, Float};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::borrow::Cow;

/// A longer list is packed, which halves its size and spares turning each number into digits and back.
pub const LONGEST_LIST: usize = 1_000_000;

#[derive(Clone, Default)]
pub struct Numbers<'a>(pub Cow<'a, [f64]>);

impl From<Vec<f64>> for Numbers<'_> {
    fn from(values: Vec<f64>) -> Self {
        Numbers(Cow::Owned(values))
    }
}

impl<'a> From<&'a [f64]> for Numbers<'a> {
    fn from(values: &'a [f64]) -> Self {
        Numbers(Cow::Borrowed(values))
    }
}

impl From<Numbers<'_>> for Vec<f64> {
    fn from(numbers: Numbers) -> Vec<f64> {
        numbers.0.into_owned()
    }
}

impl Serialize for Numbers<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.len() <= LONGEST_LIST {
            return floats::serialize(&self.0, serializer);
        }
        let bytes: Vec<[u8; 8]> = self.0.iter().map(|value| value.to_le_bytes()).collect();
        serializer.serialize_str(&STANDARD.encode(bytes.as_flattened()))
    }
}

impl<'de> Deserialize<'de> for Numbers<'_> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Reader).map(Numbers::from)
    }
}

struct Reader;

impl<'de> Visitor<'de> for Reader {
    type Value = Vec<f64>;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("a list of numbers")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<f64>, A::Error> {
        let mut values = Vec::new();
        while let Some(Float(value)) = list.next_element()? {
            values.push(value);
        }
        Ok(values)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Vec<f64>, E> {
        match STANDARD.decode(text).as_deref().map(<[u8]>::as_chunks) {
            Ok((words, [])) => Ok(words.iter().copied().map(f64::from_le_bytes).collect()),
            _ => Err(E::custom("expected packed numbers")),
        }
    }
}
