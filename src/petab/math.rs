//! A formula, with only the operators and functions of the `.vips` language, and its text there.

use crate::text::number;

#[derive(Clone, Debug, PartialEq)]
pub enum Math {
    Number(f64),
    Symbol(Symbol),
    /// `-` or `not`
    Prefix(&'static str, Box<Math>),
    /// Operators that bind alike, from left to right.
    Chain(Box<Math>, Vec<(&'static str, Math)>),
    Builtin(&'static str, Vec<Math>),
    /// The element of a vector at a position.
    Choice(Vec<Math>, String),
    /// A call of one of the model's own functions.
    Call(String, Vec<Math>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Symbol {
    Time,
    /// A quantity of the model: as it is, and as the period before left it.
    Now(String),
    Before(String),
    /// A row of the parameter table.
    Given(String),
    /// Text of the importer's own, which binds as tightly as a name.
    Code(String),
}

/// How tightly a part binds in the language, on the scale of [`level`].
const NEGATION: u8 = 7;
const ATOM: u8 = 9;

fn level(operator: &str) -> u8 {
    match operator {
        "or" => 1,
        "and" => 2,
        "not" => 3,
        "+" | "-" => 5,
        "*" | "/" => 6,
        "^" => 8,
        _ => 4,
    }
}

fn can_chain(operator: &str) -> bool {
    matches!(operator, "or" | "and" | "+" | "-" | "*" | "/")
}

impl From<f64> for Math {
    fn from(number: f64) -> Math {
        Math::Number(number)
    }
}

impl Math {
    pub fn now(id: &str) -> Math {
        Math::Symbol(Symbol::Now(id.to_owned()))
    }

    pub fn code(text: impl Into<String>) -> Math {
        Math::Symbol(Symbol::Code(text.into()))
    }

    pub fn prefixed(self, operator: &'static str) -> Math {
        match (operator, self) {
            ("-", Math::Number(number)) => Math::Number(0.0 - number),
            (_, other) => Math::Prefix(operator, Box::new(other)),
        }
    }

    pub fn apply(self, function: &'static str) -> Math {
        Math::Builtin(function, vec![self])
    }

    /// This and another under an operator. Factors of 1 are dropped, and chains are joined where that keeps the meaning.
    pub fn with(self, operator: &'static str, other: impl Into<Math>) -> Math {
        let is_alike = |math: &Math| can_chain(operator) && math.level() == level(operator);
        let rest = match (operator, other.into()) {
            ("*" | "/", Math::Number(1.0)) => return self,
            ("*", other) if self == Math::Number(1.0) => return other,
            ("+" | "*" | "and" | "or", Math::Chain(first, rest)) if level(rest[0].0) == level(operator) => {
                std::iter::once((operator, *first)).chain(rest).collect()
            }
            (_, other) => vec![(operator, other)],
        };
        match (is_alike(&self), self) {
            (true, Math::Chain(first, mut own)) => {
                own.extend(rest);
                Math::Chain(first, own)
            }
            (_, first) => Math::Chain(Box::new(first), rest),
        }
    }

    fn level(&self) -> u8 {
        match self {
            Math::Number(number) if number.is_sign_negative() => NEGATION,
            Math::Prefix("-", _) => NEGATION,
            Math::Prefix(operator, _) => level(operator),
            Math::Chain(_, rest) => level(rest[0].0),
            _ => ATOM,
        }
    }

    /// Visits itself and all its parts.
    fn each<'m>(&'m self, visit: &mut dyn FnMut(&'m Math)) {
        visit(self);
        match self {
            Math::Number(_) | Math::Symbol(_) => {}
            Math::Prefix(_, inner) => inner.each(visit),
            Math::Chain(first, rest) => {
                first.each(visit);
                rest.iter().for_each(|(_, own)| own.each(visit));
            }
            Math::Builtin(_, arguments) | Math::Call(_, arguments) | Math::Choice(arguments, _) => {
                arguments.iter().for_each(|own| own.each(visit))
            }
        }
    }

    pub fn size(&self) -> usize {
        let mut size = 0;
        self.each(&mut |_| size += 1);
        size
    }

    pub fn symbols(&self) -> Vec<&Symbol> {
        let mut all = Vec::new();
        self.each(&mut |math| all.extend(if let Math::Symbol(symbol) = math { Some(symbol) } else { None }));
        all
    }

    /// The ids of the model's own functions that it calls.
    pub fn calls(&self) -> Vec<&str> {
        let mut all = Vec::new();
        self.each(&mut |math| all.extend(if let Math::Call(id, _) = math { Some(id.as_str()) } else { None }));
        all
    }

    /// The quantities whose present values it reads.
    pub fn reads(&self) -> impl Iterator<Item = &str> {
        self.symbols().into_iter().filter_map(|own| if let Symbol::Now(id) = own { Some(id.as_str()) } else { None })
    }

    /// The same with a formula in the place of each symbol.
    pub fn replaced<E>(&self, put: &mut dyn FnMut(&Symbol) -> Result<Math, E>) -> Result<Math, E> {
        let mut all = |parts: &[Math]| parts.iter().map(|own| own.replaced(put)).collect::<Result<Vec<Math>, E>>();
        Ok(match self {
            Math::Builtin(name, arguments) => Math::Builtin(name, all(arguments)?),
            Math::Call(name, arguments) => Math::Call(name.clone(), all(arguments)?),
            Math::Choice(items, position) => Math::Choice(all(items)?, position.clone()),
            Math::Number(_) => self.clone(),
            Math::Symbol(symbol) => put(symbol)?,
            Math::Prefix(operator, inner) => inner.replaced(put)?.prefixed(operator),
            Math::Chain(first, rest) => rest
                .iter()
                .try_fold(first.replaced(put)?, |left, (operator, own)| Ok(left.with(operator, own.replaced(put)?)))?,
        })
    }

    /// The same where `put` gives one.
    pub fn with_symbols(&self, put: &dyn Fn(&Symbol) -> Option<Math>) -> Math {
        let mut kept = |own: &Symbol| Ok::<_, std::convert::Infallible>(put(own).unwrap_or(Math::Symbol(own.clone())));
        let Ok(math) = self.replaced(&mut kept);
        math
    }

    /// Its text, once every symbol is code. `function` gives the name for a function's id.
    pub fn text(&self, function: &dyn Fn(&str) -> String) -> String {
        let within = |math: &Math, least: u8| match math.text(function) {
            text if math.level() < least => format!("({text})"),
            text => text,
        };
        let listed = |all: &[Math]| all.iter().map(|own| within(own, 0)).collect::<Vec<String>>().join(", ");
        match self {
            Math::Number(value) if value.is_nan() => "(0 / 0)".to_owned(),
            Math::Number(value) if *value == std::f64::consts::PI => "pi".to_owned(),
            Math::Number(value) => number(*value),
            Math::Symbol(Symbol::Code(text)) => text.clone(),
            Math::Symbol(symbol) => unreachable!("{symbol:?} was given no name"),
            Math::Prefix("-", inner) => format!("-{}", within(inner, NEGATION + 1)),
            Math::Prefix(operator, inner) => format!("{operator} {}", within(inner, ATOM)),
            Math::Chain(first, rest) => {
                let (own, gap) = (self.level(), if rest[0].0 == "^" { "" } else { " " });
                let others =
                    rest.iter().map(|(operator, math)| format!("{gap}{operator}{gap}{}", within(math, own + 1)));
                within(first, own + u8::from(!can_chain(rest[0].0))) + &others.collect::<String>()
            }
            Math::Builtin(name, arguments) => format!("{name}({})", listed(arguments)),
            Math::Choice(items, position) => format!("[{}][{position}]", listed(items)),
            Math::Call(id, arguments) => format!("{}({})", function(id), listed(arguments)),
        }
    }
}
