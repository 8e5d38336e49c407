//! The syntax tree.

use super::Span;

/// A name where it is declared or used.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
    /// The number of its declaration, once names are resolved.
    pub id: usize,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64),
    /// Text in quotes, normalised.
    Label(String),
    Name(Name),
    Array(Vec<Expr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    /// Operators applied from left to right. A list, so that a long sum is not a deep tree.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Call(Name, Callee, Vec<Expr>),
    /// `None` stands for `:`.
    Index(Box<Expr>, Vec<Option<Expr>>),
    /// A state of a solved ODE.
    Field(Name, Name),
}

/// What the name in a call refers to, once names are resolved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Callee {
    Unresolved,
    User,
    Function(usize),
    Distribution(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Power,
    Multiply,
    Divide,
    Remainder,
    MatrixProduct,
    Add,
    Subtract,
    Range,
    Below,
    AtMost,
    Above,
    AtLeast,
    Equal,
    Unequal,
    And,
    Or,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
    /// The place of each item that a `data` or `param` declares.
    pub items: Vec<Span>,
}

pub type Block = Vec<Statement>;

#[derive(Clone, Debug)]
pub enum StatementKind {
    Data(Vec<DataItem>, DataSource),
    Param(Box<Param>),
    Bind(Binding, Name, Expr),
    Assign(Place, Option<Operator>, Expr),
    Observe(Box<Observation>),
    Target(Expr),
    For(Name, Expr, Block),
    If(Vec<(Expr, Block)>, Block),
    Function(Name, Vec<Name>, Block),
    Return(Expr),
    Ode(Box<Ode>),
    State(Name, Expr),
    Derivative(Place, Expr),
    Event(Expr, Option<Name>, Block),
    Trigger(Expr, Block),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binding {
    Let,
    Var,
    Report,
}

#[derive(Clone, Debug)]
pub struct DataItem {
    /// The column or key to read: the name itself, unless `as` is used.
    pub header: String,
    pub name: Name,
    pub levels: Option<Vec<String>>,
    pub missing: Vec<String>,
    pub since: Option<(String, Span)>,
}

#[derive(Clone, Debug)]
pub enum DataSource {
    Supplied,
    File(String, Span),
    Inline(Expr),
    /// A list of labels in the model itself.
    Labels(Vec<String>),
}

#[derive(Clone, Debug)]
pub struct Param {
    /// Each name with its sizes.
    pub items: Vec<(Name, Vec<Expr>)>,
    pub ordered: bool,
    pub prior: Option<Expr>,
    pub bounds: Option<[Expr; 2]>,
    /// Where the word `periodic` stands, if it does.
    pub periodic: Option<Span>,
    pub start: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Observation {
    pub variate: Expr,
    pub distribution: Expr,
    pub bounds: Option<[Expr; 2]>,
    pub censored: Option<Expr>,
}

/// A variable or part of one, such as `m[i][2:3]`.
#[derive(Clone, Debug)]
pub struct Place {
    pub name: Name,
    pub indices: Vec<Vec<Option<Expr>>>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Ode {
    pub name: Name,
    /// The declaration of `t` inside the block.
    pub time: Name,
    pub options: Vec<(Name, Expr)>,
    pub solver: Option<(String, Span)>,
    pub body: Block,
}

impl Expr {
    /// The text of a label, or of a list of nothing else.
    pub fn labels(&self) -> Option<Vec<&str>> {
        match &self.kind {
            ExprKind::Array(items) if !items.is_empty() => items.iter().map(Expr::label).collect(),
            _ => Some(vec![self.label()?]),
        }
    }

    pub fn name(&self) -> Option<&Name> {
        if let ExprKind::Name(name) = &self.kind { Some(name) } else { None }
    }

    pub fn label(&self) -> Option<&str> {
        if let ExprKind::Label(text) = &self.kind { Some(text) } else { None }
    }
}

impl Operator {
    pub fn is_comparison(self) -> bool {
        use Operator::*;
        matches!(self, Below | AtMost | Above | AtLeast | Equal | Unequal)
    }
}

impl Statement {
    /// The names that the statement declares for those after it.
    pub fn declared(&self) -> Vec<&Name> {
        match &self.kind {
            StatementKind::Data(items, _) => items.iter().map(|item| &item.name).collect(),
            StatementKind::Param(param) => param.items.iter().map(|(name, _)| name).collect(),
            StatementKind::Bind(_, name, _) | StatementKind::Function(name, ..) | StatementKind::State(name, _) => {
                vec![name]
            }
            StatementKind::Ode(ode) => vec![&ode.name],
            _ => Vec::new(),
        }
    }
}
