//! XML as a tree, less its notes and annotations. No entity is expanded but XML's own five.

use super::place::{self, Place};
use crate::text::excerpt;
use crate::{Result, limits};
use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event};
use std::path::Path;

#[derive(Default)]
pub struct Element {
    /// Without its prefix.
    pub name: String,
    pub place: Place,
    /// With theirs.
    pub attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    /// Its own text, with a space where each child stands.
    pub text: String,
}

impl Element {
    fn new(start: &BytesStart, place: Place) -> Result<Element> {
        let attribute = |attribute: std::result::Result<quick_xml::events::attributes::Attribute, _>| {
            let attribute = attribute.map_err(quick_xml::Error::InvalidAttr)?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
            Ok((attribute.key.as_ref().to_owned(), value.trim().to_owned()))
        };
        let attributes = start.attributes().map(attribute).collect::<quick_xml::Result<_>>();
        let attributes = attributes.map_err(|error| place.error(format!("this is not plain XML: {error}")))?;
        Ok(Element { name: start.local_name().as_ref().to_owned(), place, attributes, ..Element::default() })
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.attributes.iter().find(|(own, _)| own == key).map(|(_, value)| value.as_str())
    }

    pub fn need(&self, key: &str) -> Result<&str> {
        self.get(key).ok_or_else(|| self.place.error(format!("this `{}` has no `{key}`", self.name)))
    }

    /// `None` for NaN too.
    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        let wrong = |text: &str| self.place.error(format!("`{key}` is `{}`, which is not a number", excerpt(text)));
        let number = self.get(key).map(|text| text.parse::<f64>().map_err(|_| wrong(text))).transpose()?;
        Ok(number.filter(|number| !number.is_nan()))
    }

    pub fn flag(&self, key: &str, usual: bool) -> Result<bool> {
        match self.get(key) {
            None => Ok(usual),
            Some("true" | "1") => Ok(true),
            Some("false" | "0") => Ok(false),
            Some(text) => Err(self.place.error(format!("`{key}` is `{}`, and not true or false", excerpt(text)))),
        }
    }

    pub fn child(&self, name: &str) -> Option<&Element> {
        self.children.iter().find(|child| child.name == name)
    }

    /// The members of a `listOf…`.
    pub fn list<'e>(&'e self, name: &'e str) -> impl Iterator<Item = &'e Element> + Clone {
        self.children.iter().filter(move |child| child.name == name).flat_map(|list| &list.children)
    }
}

pub fn read(path: &Path) -> Result<Element> {
    let (text, start) = place::read(path, limits::MARKUP_BYTES)?;
    let (mut reader, mut open) = (quick_xml::Reader::from_str(&text), vec![Element::default()]);
    reader.config_mut().expand_empty_elements = true;
    let (mut line, mut counted) = (1, 0);
    loop {
        let position = (reader.buffer_position() as usize).clamp(counted, text.len());
        line += text.as_bytes()[std::mem::replace(&mut counted, position)..position]
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count();
        let (place, last) = (start.at(line), open.len() - 1);
        match reader.read_event().map_err(|error| place.error(format!("this is not XML: {error}")))? {
            Event::Start(_) if last == limits::MARKUP_DEPTH => return Err(place.too_deep()),
            Event::Start(tag) => open.push(Element::new(&tag, place)?),
            Event::End(_) if last > 0 => {
                let ended =
                    open.pop().filter(|own| !matches!(own.name.as_str(), "notes" | "annotation" | "annotation-xml"));
                open[last - 1].children.extend(ended);
                open[last - 1].text.push(' ');
            }
            Event::Text(own) => open[last].text += &own.xml10_content(),
            Event::CData(own) => open[last].text += &own.xml10_content(),
            Event::GeneralRef(own) => match own.resolve_char_ref().ok().flatten() {
                Some(letter) => open[last].text.push(letter),
                // No name or number has one, so it is refused wherever it would matter.
                None => open[last].text += &format!("&{};", own.xml10_content()),
            },
            Event::Eof if last > 0 => {
                return Err(place.error(format!("the file ends within `{}`", excerpt(&open[last].name))));
            }
            Event::Eof => return open[0].children.pop().ok_or_else(|| start.error("this is not XML")),
            _ => {}
        }
    }
}
