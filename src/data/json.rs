//! Stan's JSON: an object of numbers and rectangular nested arrays.

use super::nested::Nested;
use crate::limits;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Formatter;

/// Puts quotes around the bare `NaN` and `Infinity` that Stan and Python write.
fn with_quoted_words(text: &str) -> Cow<'_, str> {
    let (mut quoted, mut copied, mut at, mut in_string) = (String::new(), 0, 0, false);
    while let Some(&byte) = text.as_bytes().get(at) {
        match byte {
            b'\\' if in_string => at += 1,
            b'"' => in_string = !in_string,
            b'N' | b'I' if !in_string => {
                let end = at + text[at..].bytes().take_while(u8::is_ascii_alphabetic).count();
                if ["NaN", "NA", "Inf", "Infinity"].contains(&&text[at..end]) {
                    let start = at - usize::from(text[..at].ends_with(['-', '+']));
                    quoted.extend([&text[copied..start], "\"", &text[start..end], "\""]);
                    copied = end;
                }
                at = end - 1;
            }
            _ => {}
        }
        at += 1;
    }
    if copied == 0 { Cow::Borrowed(text) } else { Cow::Owned(quoted + &text[copied..]) }
}

/// Every key, with its array if it is wanted and can be read.
pub fn read(text: &str, is_wanted: &dyn Fn(&str) -> bool) -> Result<BTreeMap<String, Result<Nested, String>>, String> {
    let text = with_quoted_words(text);
    let mut reader = serde_json::Deserializer::from_str(&text);
    let entries = reader.deserialize_map(Entries).and_then(|entries| reader.end().map(|()| entries));
    let mut variables = BTreeMap::new();
    for (key, value) in entries.map_err(|error| format!("it is not valid JSON data: {}", excerpt_error(&error)))? {
        let variable = match (variables.contains_key(&key), is_wanted(&key)) {
            (true, _) => Err("it is given twice".to_owned()),
            (false, true) => nested(value),
            (false, false) => Err("it was not asked for".to_owned()),
        };
        variables.insert(key, variable);
    }
    Ok(variables)
}

fn excerpt_error(error: &serde_json::Error) -> String {
    crate::text::printable(&error.to_string().chars().take(200).collect::<String>())
}

struct Entries;

impl<'de> Visitor<'de> for Entries {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, formatter: &mut Formatter) -> std::fmt::Result {
        formatter.write_str("one object, such as {\"y\": [1, 2]}")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// A nested array, flattened as it is read.
#[derive(Default)]
struct Flat {
    values: Vec<f64>,
    /// The length of the arrays at each depth.
    shape: Vec<Option<usize>>,
    depth: usize,
    /// The depth at which the numbers stand.
    leaves: Option<usize>,
    /// Elements given as text, with their positions.
    texts: Vec<(usize, String)>,
}

fn nested(value: &RawValue) -> Result<Nested, String> {
    let mut flat = Flat::default();
    let outcome = (&mut flat).deserialize(&mut serde_json::Deserializer::from_str(value.get()));
    outcome.map_err(|error| excerpt_error(&error).split(" at line").next().unwrap_or_default().to_owned())?;
    let shape: Vec<usize> = flat.shape.into_iter().flatten().collect();
    if shape.iter().try_fold(1usize, |count, &size| count.checked_mul(size)) != Some(flat.values.len()) {
        return Err("its rows differ in length".to_owned());
    }
    Ok(Nested { shape, values: flat.values.into(), texts: flat.texts, levels: None })
}

impl Flat {
    fn push<E: Error>(&mut self, value: f64) -> Result<(), E> {
        if *self.leaves.get_or_insert(self.depth) != self.depth {
            return Err(E::custom("it mixes numbers and arrays"));
        }
        self.values.push(value);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut Flat {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Flat {
    type Value = ();

    fn expecting(&self, formatter: &mut Formatter) -> std::fmt::Result {
        formatter.write_str("a number or an array of numbers")
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<(), E> {
        self.push(value)
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<(), E> {
        self.push(value as f64)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<(), E> {
        self.push(value as f64)
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<(), E> {
        self.push(f64::from(value))
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        self.push(f64::NAN)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.texts.push((self.values.len(), text.to_owned()));
        self.push(f64::NAN)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let axis = self.depth;
        if axis == limits::NESTING {
            return Err(A::Error::custom(format!("it is nested past the limit of {} levels", limits::NESTING)));
        }
        self.shape.resize(self.shape.len().max(axis + 1), None);
        self.depth += 1;
        let mut length = 0;
        while items.next_element_seed(&mut *self)?.is_some() {
            length += 1;
        }
        self.depth -= 1;
        match *self.shape[axis].get_or_insert(length) {
            first if first != length => {
                Err(A::Error::custom(format!("its rows differ in length: {first}, then {length}")))
            }
            _ => Ok(()),
        }
    }
}
