//! YAML as a tree of texts. An alias shares its anchor's node, and is never copied out.

use super::place::{self, Place};
use crate::text::excerpt;
use crate::{Result, limits};
use indexmap::IndexMap;
use saphyr_parser::{Event, Parser};
use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;

#[derive(Clone)]
pub struct Node {
    pub place: Place,
    value: Rc<Value>,
    depth: usize,
}

enum Value {
    Text(String),
    List(Vec<Node>),
    Map(IndexMap<String, Node>),
}

impl Node {
    fn new(place: Place, value: Value, inner: usize) -> Result<Node> {
        if inner >= limits::MARKUP_DEPTH {
            return Err(place.too_deep());
        }
        Ok(Node { place, value: Rc::new(value), depth: inner + 1 })
    }

    fn is_null(&self) -> bool {
        matches!(&*self.value, Value::Text(text) if matches!(text.as_str(), "" | "~" | "null"))
    }

    pub fn text(&self) -> Result<&str> {
        if let Value::Text(text) = &*self.value { Ok(text) } else { Err(self.place.error("this must be one value")) }
    }

    /// The items of a list. One value counts as a list of one.
    pub fn items(&self) -> &[Node] {
        if let Value::List(items) = &*self.value { items } else { std::slice::from_ref(self) }
    }

    pub fn entries(&self) -> Result<&IndexMap<String, Node>> {
        match &*self.value {
            Value::Map(entries) => Ok(entries),
            _ => Err(self.place.error("this must be a mapping, with lines of the form `key: value`")),
        }
    }

    pub fn get(&self, key: &str) -> Result<Option<&Node>> {
        Ok(self.entries()?.get(key).filter(|node| !node.is_null()))
    }

    pub fn need(&self, key: &str) -> Result<&Node> {
        self.get(key)?.ok_or_else(|| self.place.error(format!("`{key}` is missing")))
    }
}

fn mapping(items: Vec<Node>) -> Result<Value> {
    let mut entries = IndexMap::new();
    for pair in items.chunks_exact(2) {
        if entries.insert(pair[0].text()?.to_owned(), pair[1].clone()).is_some() {
            return Err(pair[0].place.error(format!("`{}` is given twice", excerpt(pair[0].text()?))));
        }
    }
    Ok(Value::Map(entries))
}

pub fn read(path: &Path) -> Result<Node> {
    let (text, start) = place::read(path, limits::MARKUP_BYTES)?;
    let (mut anchors, mut open, mut items) = (HashMap::<usize, Node>::new(), Vec::new(), Vec::<Node>::new());
    for event in Parser::new_from_str(&text) {
        let (event, span) = event
            .map_err(|error| start.at(error.marker().line()).error(format!("this is not YAML: {}", error.info())))?;
        let place = start.at(span.start.line());
        let (anchor, node) = match event {
            Event::Scalar(text, _, anchor, _) => (anchor, Node::new(place, Value::Text(text.into_owned()), 0)?),
            Event::Alias(anchor) => (
                0,
                anchors.get(&anchor).cloned().ok_or_else(|| place.error("this alias lies within its own anchor"))?,
            ),
            Event::SequenceStart(..) | Event::MappingStart(..) if open.len() == limits::MARKUP_DEPTH => {
                return Err(place.too_deep());
            }
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                open.push((anchor, place, std::mem::take(&mut items)));
                continue;
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let Some((anchor, place, outer)) = open.pop() else { continue };
                let own = std::mem::replace(&mut items, outer);
                let inner = own.iter().map(|node| node.depth).max().unwrap_or(0);
                let value = if event == Event::MappingEnd { mapping(own)? } else { Value::List(own) };
                (anchor, Node::new(place, value, inner)?)
            }
            _ => continue,
        };
        anchors.extend((anchor > 0).then(|| (anchor, node.clone())));
        items.push(node);
    }
    match &items[..] {
        [root] => Ok(root.clone()),
        [] => Err(start.error("this file is empty")),
        [_, second, ..] => Err(second.place.error("a problem is one YAML document, but this is a second")),
    }
}
