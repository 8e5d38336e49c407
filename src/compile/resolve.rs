//! Ties each name to its declaration, and checks all that needs no data: scopes, what may stand
//! where, and calls. Branches that never run are checked too.

use super::library::families::{FAMILIES, Form};
use super::library::functions::{Body, FUNCTIONS};
use super::spelling;
use crate::limits;
use crate::syntax::ast::{
    Binding, Block, Callee, DataSource, Expr, ExprKind, Name, Ode, Operator, Param, Place, Statement, StatementKind,
};
use crate::syntax::{Checked, Diagnostic, Source, Span};
use crate::text::{counted, listed, suggestion};
use std::collections::HashMap;

/// The warning for a parameter that only its prior mentions.
pub const UNUSED: &str = "is never used, so no data can inform it";

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Data,
    Parameter,
    Constant,
    Variable,
    State,
    Solution,
    Function,
}

/// How a value depends on the parameters.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Eq, Ord)]
enum Degree {
    #[default]
    Constant,
    Linear,
    Nonlinear,
}

impl Degree {
    fn bent(self) -> Degree {
        if self == Degree::Constant { self } else { Degree::Nonlinear }
    }
}

pub struct Declaration {
    pub name: String,
    pub role: Role,
    /// Whether it stands at the top level.
    pub is_global: bool,
    span: Span,
    used: bool,
    degree: Degree,
    /// The states of a solution, or the arguments of a function.
    members: Vec<String>,
    /// What one call of a function costs.
    effort: Effort,
}

#[derive(Clone, Copy, Default)]
struct Effort {
    operations: u64,
    calls_deep: usize,
    levels_deep: usize,
}

/// The declarations that a top-level statement reads, and those that it declares or changes.
#[derive(Default)]
pub struct Footprint {
    pub reads: Vec<usize>,
    pub writes: Vec<usize>,
}

#[derive(Default)]
pub struct Resolved {
    pub declarations: Vec<Declaration>,
    pub footprints: Vec<Footprint>,
    pub warnings: Vec<Diagnostic>,
}

/// What surrounds a statement.
#[derive(Clone, Copy, Default)]
struct Setting {
    in_block: bool,
    in_function: bool,
    in_ode: bool,
    in_event: bool,
    /// Directly inside an `ode`, with no block between.
    at_ode_level: bool,
    /// Declarations before this one may not be changed.
    first_own: usize,
}

struct Resolver<'a> {
    source: &'a Source,
    out: Resolved,
    visible: HashMap<String, usize>,
    /// Names to restore when a block ends.
    hidden: Vec<(String, Option<usize>)>,
    functions: HashMap<String, usize>,
    defining: Option<String>,
    footprint: Footprint,
    effort: Effort,
    level: usize,
}

pub fn resolve(statements: &mut [Statement], source: &Source) -> Checked<Resolved> {
    let mut resolver = Resolver {
        source,
        out: Resolved::default(),
        visible: HashMap::new(),
        hidden: Vec::new(),
        functions: HashMap::new(),
        defining: None,
        footprint: Footprint::default(),
        effort: Effort::default(),
        level: 0,
    };
    for statement in statements {
        resolver.statement(statement, Setting::default())?;
        resolver.out.footprints.push(std::mem::take(&mut resolver.footprint));
    }
    let mut out = resolver.out;
    let unused = out.declarations.iter().filter(|declaration| declaration.role == Role::Parameter && !declaration.used);
    let warn =
        |unused: &Declaration| unused.span.error(format!("`{}` {UNUSED}", unused.name)).help("use it, or remove it");
    out.warnings.extend(unused.map(warn));
    out.warnings.sort_by_key(|warning| warning.span);
    Ok(out)
}

fn always_returns(block: &Block) -> bool {
    block.last().is_some_and(|last| match &last.kind {
        StatementKind::If(branches, otherwise) => {
            branches.iter().all(|(_, body)| always_returns(body)) && always_returns(otherwise)
        }
        kind => matches!(kind, StatementKind::Return(_)),
    })
}

/// Refuses a statement that may not stand where it does.
fn check_setting(statement: &Statement, setting: Setting) -> Checked<()> {
    use StatementKind::*;
    let (message, help) = match statement.kind {
        Data(..) | Param(_) | Function(..) | Bind(Binding::Report, ..) if setting.in_block => (
            "`data`, `param`, `fn` and `report` stand at the top level",
            "move it out of the block; for one in each turn of a loop, declare a vector",
        ),
        Observe(_) | Target(_) if setting.in_function => (
            "a function cannot change the target",
            "return the value, and add it with `target +=`; `logpdf` gives a log density",
        ),
        Observe(_) | Target(_) if setting.in_ode => {
            ("an `ode` cannot change the target", "move this below the `ode`, and use its solution, as in `name.x`")
        }
        Ode(_) if setting.in_ode => ("an `ode` cannot stand inside another", "put all the states in one `ode`"),
        Return(_) if !setting.in_function || setting.in_ode => {
            ("`return` stands only in a function", "to show a value, write `report name = ...`")
        }
        State(..) | Event(..) if !setting.at_ode_level => {
            ("`state` and `at` stand directly inside an `ode`", "move it there")
        }
        Derivative(..) if !setting.in_ode || setting.in_event => (
            "a derivative stands only among the equations of an `ode`",
            "write `ode name(times = ...) { state x = 1; x' = -x }`",
        ),
        _ => return Ok(()),
    };
    Err(statement.span.error(message).help(help))
}

impl Resolver<'_> {
    fn add(&mut self, name: &mut Name, role: Role, degree: Degree) {
        name.id = self.out.declarations.len();
        let (members, effort) = Default::default();
        self.out.declarations.push(Declaration {
            name: name.text.clone(),
            role,
            is_global: self.level == 0,
            span: name.span,
            used: false,
            degree,
            members,
            effort,
        });
        self.footprint.writes.push(name.id);
    }

    /// Declares a name that may hide an outer one.
    fn shadow(&mut self, name: &mut Name, role: Role, degree: Degree) {
        self.add(name, role, degree);
        self.hidden.push((name.text.clone(), self.visible.insert(name.text.clone(), name.id)));
    }

    fn already_declared(&self, name: &Name, earlier: usize) -> Diagnostic {
        let earlier = &self.out.declarations[earlier];
        let help = if earlier.role == Role::Variable {
            format!("to change it, write `{} = ...`", name.text)
        } else {
            "choose another name".to_owned()
        };
        name.span
            .error(format!("`{}` is already declared, on line {}", name.text, self.source.line(earlier.span)))
            .help(help)
    }

    fn declare(&mut self, name: &mut Name, role: Role, degree: Degree) -> Checked<()> {
        if let Some(&earlier) = self.visible.get(&name.text) {
            return Err(self.already_declared(name, earlier));
        }
        self.shadow(name, role, degree);
        Ok(())
    }

    fn look_up(&mut self, name: &mut Name) -> Checked<&mut Declaration> {
        let Some(&id) = self.visible.get(&name.text) else {
            let ended = self.out.declarations.iter().any(|old| old.name == name.text && old.role != Role::Function);
            let is_function = self.functions.contains_key(&name.text);
            return Err(spelling::unknown_name(name, self.visible.keys().map(String::as_str), ended, is_function));
        };
        name.id = id;
        self.footprint.reads.push(id);
        self.out.declarations[id].used = true;
        Ok(&mut self.out.declarations[id])
    }

    /// Resolves a block, after `open` has declared any names of its own.
    fn block(
        &mut self,
        block: &mut Block,
        setting: Setting,
        open: impl FnOnce(&mut Self) -> Checked<()>,
    ) -> Checked<()> {
        let outer = self.hidden.len();
        self.level += 1;
        open(self)?;
        block.iter_mut().try_for_each(|statement| self.statement(statement, Setting { in_block: true, ..setting }))?;
        for (name, earlier) in self.hidden.split_off(outer).into_iter().rev() {
            match earlier {
                Some(id) => self.visible.insert(name, id),
                None => self.visible.remove(&name),
            };
        }
        self.level -= 1;
        Ok(())
    }

    fn statement(&mut self, statement: &mut Statement, setting: Setting) -> Checked<()> {
        check_setting(statement, setting)?;
        let inner = Setting { at_ode_level: false, ..setting };
        match &mut statement.kind {
            StatementKind::Data(items, source) => {
                if let DataSource::Inline(value) = source {
                    self.expr(value)?;
                }
                items.iter_mut().try_for_each(|item| self.declare(&mut item.name, Role::Data, Degree::Constant))
            }
            StatementKind::Param(param) => self.param(param),
            StatementKind::Bind(binding, name, value) => {
                let degree = self.expr(value)?;
                self.declare(name, if *binding == Binding::Var { Role::Variable } else { Role::Constant }, degree)
            }
            StatementKind::Assign(place, operator, value) => {
                let degree = self.expr(value)?;
                self.assignment(place, *operator, degree, setting)
            }
            StatementKind::Observe(observation) => {
                if self.expr(&mut observation.variate)? == Degree::Nonlinear {
                    let warning = observation
                        .variate
                        .span
                        .error("the left of `~` is a nonlinear function of parameters, and no Jacobian is added");
                    self.out.warnings.push(
                        warning.help("if it is meant as a prior on that quantity, make the quantity the parameter"),
                    );
                }
                self.distribution(&mut observation.distribution)?;
                self.all(observation.bounds.iter_mut().flatten()).map(drop)
            }
            StatementKind::Target(value) => self.expr(value).map(drop),
            StatementKind::Return(value) => {
                let degree = self.expr(value)?;
                let function = &mut self.out.declarations[setting.first_own - 1];
                function.degree = function.degree.max(degree);
                Ok(())
            }
            StatementKind::For(counter, values, body) => {
                self.expr(values)?;
                self.block(body, inner, |this| this.declare(counter, Role::Constant, Degree::Constant))
            }
            StatementKind::If(branches, otherwise) => {
                for (condition, body) in branches {
                    self.expr(condition)?;
                    self.block(body, inner, |_| Ok(()))?;
                }
                self.block(otherwise, inner, |_| Ok(()))
            }
            StatementKind::Function(name, arguments, body) => self.function(name, arguments, body),
            StatementKind::Ode(ode) => self.ode(ode, setting),
            StatementKind::State(name, value) => {
                self.expr(value)?;
                self.declare(name, Role::State, Degree::Nonlinear)
            }
            StatementKind::Derivative(place, value) => {
                if self.place(place)? != Role::State {
                    let name = &place.name.text;
                    return Err(place
                        .name
                        .span
                        .error(format!("`{name}` is not a state, so it has no derivative"))
                        .help(format!("declare it in the `ode` with `state {name} = ...`")));
                }
                self.expr(value).map(drop)
            }
            StatementKind::Event(times, counter, body) => {
                self.expr(times)?;
                let open = |this: &mut Self| {
                    counter.iter_mut().try_for_each(|counter| this.declare(counter, Role::Constant, Degree::Constant))
                };
                self.block(body, Setting { in_event: true, ..inner }, open)
            }
        }
    }

    fn param(&mut self, param: &mut Param) -> Checked<()> {
        self.all(param.items.iter_mut().flat_map(|(_, sizes)| sizes).chain(param.bounds.iter_mut().flatten()))?;
        param.prior.iter_mut().chain(&mut param.start).try_for_each(|law| self.distribution(law).map(drop))?;
        param.items.iter_mut().try_for_each(|(name, _)| self.declare(name, Role::Parameter, Degree::Linear))
    }

    fn place(&mut self, place: &mut Place) -> Checked<Role> {
        self.all(place.indices.iter_mut().flatten().flatten())?;
        Ok(self.look_up(&mut place.name)?.role)
    }

    fn assignment(
        &mut self,
        place: &mut Place,
        operator: Option<Operator>,
        degree: Degree,
        setting: Setting,
    ) -> Checked<()> {
        let text = place.name.text.clone();
        let role = self.place(place).map_err(|error| {
            match error.span == place.name.span && !error.message.contains("did you mean") {
                true => error.help(format!("declare it with `let {text} = ...`, or with `var` if it is to change")),
                false => error,
            }
        })?;
        let (message, help) = match role {
            Role::State if !setting.in_event => {
                ("is a state, which changes only by its derivative or inside `at`", format!("write `{text}' = ...`"))
            }
            Role::Variable if place.name.id < setting.first_own => {
                ("is declared outside, so this function or `ode` cannot change it", "declare a `var` inside".to_owned())
            }
            Role::State | Role::Variable => {
                self.footprint.writes.push(place.name.id);
                let old = &mut self.out.declarations[place.name.id].degree;
                *old = if operator == Some(Operator::Multiply) {
                    combined(Operator::Multiply, *old, degree)
                } else {
                    degree.max(*old)
                };
                return Ok(());
            }
            Role::Constant => ("is a constant, so it cannot be changed", format!("declare it with `var {text} = ...`")),
            _ => ("is not a `var`, so it cannot be changed", format!("copy it first: `var copy = {text}`")),
        };
        Err(place.name.span.error(format!("`{text}` {message}")).help(help))
    }

    fn function(&mut self, name: &mut Name, arguments: &mut [Name], body: &mut Block) -> Checked<()> {
        if let Some(&earlier) = self.functions.get(&name.text) {
            return Err(self.already_declared(name, earlier));
        }
        self.add(name, Role::Function, Degree::Constant);
        (self.defining, self.effort) = (Some(name.text.clone()), Effort::default());
        let setting = Setting { in_function: true, first_own: name.id + 1, ..Setting::default() };
        self.block(body, setting, |this| {
            arguments.iter_mut().try_for_each(|argument| match this.visible.get(&argument.text) {
                Some(&earlier) if earlier >= setting.first_own => Err(this.already_declared(argument, earlier)),
                _ => {
                    this.shadow(argument, Role::Constant, Degree::Linear);
                    Ok(())
                }
            })
        })?;
        if !always_returns(body) {
            return Err(name
                .span
                .error(format!("`{}` may end without a value", name.text))
                .help("end it with `return`"));
        }
        let declaration = &mut self.out.declarations[name.id];
        declaration.members = arguments.iter().map(|argument| argument.text.clone()).collect();
        declaration.effort = std::mem::take(&mut self.effort);
        self.defining = None;
        self.functions.insert(name.text.clone(), name.id);
        Ok(())
    }

    fn ode(&mut self, ode: &mut Ode, setting: Setting) -> Checked<()> {
        self.all(ode.options.iter_mut().map(|(_, value)| value))?;
        let setting = Setting { in_ode: true, at_ode_level: true, first_own: self.out.declarations.len(), ..setting };
        self.block(&mut ode.body, setting, |this| {
            this.shadow(&mut ode.time, Role::Constant, Degree::Constant);
            Ok(())
        })?;
        let is_state = |statement: &&Statement| matches!(statement.kind, StatementKind::State(..));
        let states: Vec<String> =
            ode.body.iter().filter(is_state).flat_map(Statement::declared).map(|name| name.text.clone()).collect();
        if states.is_empty() {
            return Err(ode
                .name
                .span
                .error(format!("`{}` has no state", ode.name.text))
                .help("declare one with `state x = 1`, and give it `x' = ...`"));
        }
        self.declare(&mut ode.name, Role::Solution, Degree::Nonlinear)?;
        self.out.declarations[ode.name.id].members = states;
        Ok(())
    }

    fn all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e mut Expr>) -> Checked<Degree> {
        exprs.into_iter().try_fold(Degree::Constant, |degree, expr| Ok(degree.max(self.expr(expr)?)))
    }

    fn expr(&mut self, expr: &mut Expr) -> Checked<Degree> {
        self.level += 1;
        self.effort.operations = self.effort.operations.saturating_add(1);
        self.effort.levels_deep = self.effort.levels_deep.max(self.level);
        let degree = match &mut expr.kind {
            ExprKind::Number(_) => Degree::Constant,
            ExprKind::Name(name) => match self.look_up(name)? {
                Declaration { role: Role::Solution, members, .. } => {
                    return Err(name
                        .span
                        .error(format!("`{}` is an `ode`, not a value", name.text))
                        .help(format!("pick a state: `{}.{}`", name.text, members[0])));
                }
                declaration => declaration.degree,
            },
            ExprKind::Field(ode, state) => match self.look_up(ode)? {
                Declaration { role: Role::Solution, members, .. } if members.contains(&state.text) => Degree::Nonlinear,
                Declaration { role: Role::Solution, members, .. } => {
                    let message = format!(
                        "`{}` has no state `{}`{}",
                        ode.text,
                        state.text,
                        suggestion(&state.text, members.iter().map(String::as_str))
                    );
                    return Err(state.span.error(message).help(format!("it has {}", listed(&*members))));
                }
                _ => {
                    return Err(expr
                        .span
                        .error(format!("`{}` is not an `ode`, so it has no `.{}`", ode.text, state.text))
                        .help("functions are called as `f(x)`"));
                }
            },
            ExprKind::Array(items) => self.all(items)?,
            ExprKind::Negate(inner) => self.expr(inner)?,
            ExprKind::Not(inner) => self.expr(inner)?.bent(),
            ExprKind::Index(base, indices) => {
                self.all(std::iter::once(&mut **base).chain(indices.iter_mut().flatten()))?
            }
            ExprKind::Chain(first, rest) => {
                let first = self.expr(first)?;
                rest.iter_mut()
                    .try_fold(first, |left, (operator, right)| Ok(combined(*operator, left, self.expr(right)?)))?
            }
            ExprKind::Call(name, callee, arguments) => self.call(name, callee, arguments, expr.span)?,
        };
        self.level -= 1;
        Ok(degree)
    }

    fn call(&mut self, name: &mut Name, callee: &mut Callee, arguments: &mut [Expr], span: Span) -> Checked<Degree> {
        // A model's own function comes first, so that a new built-in never changes an old model.
        if let Some(&id) = self.functions.get(&name.text) {
            (name.id, *callee) = (id, Callee::User);
            self.footprint.reads.push(id);
            let Declaration { members, effort, degree, .. } = &self.out.declarations[id];
            let (effort, degree) = (*effort, *degree);
            check_arity(arguments.len() == members.len(), arguments.len(), span, &name.text, || {
                format!("{}({})", name.text, members.join(", "))
            })?;
            self.charge(effort, span)?;
            let given = self.all(arguments)?;
            return Ok(if given == Degree::Constant { given } else { given.max(degree) });
        }
        let Some(index) = FUNCTIONS.iter().position(|function| function.name == name.text) else {
            if self.defining.as_ref() == Some(&name.text) {
                return Err(name
                    .span
                    .error(format!("`{}` calls itself, but a function cannot recurse", name.text))
                    .help("use a `for` loop and a `var`"));
            }
            return Err(spelling::unknown_function(
                name,
                self.functions.keys().map(String::as_str),
                self.visible.contains_key(&name.text),
            ));
        };
        *callee = Callee::Function(index);
        let function = &FUNCTIONS[index];
        check_arity(function.arity().contains(&arguments.len()), arguments.len(), span, &name.text, || {
            format!("{}({})", function.name, function.arguments)
        })?;
        Ok(match function.body {
            Body::LogDensity | Body::LogTail { .. } => {
                self.distribution(&mut arguments[0])?.max(self.expr(&mut arguments[1])?).bent()
            }
            Body::Linear(_) => self.all(arguments)?,
            Body::Measure(_) => self.all(arguments).map(|_| Degree::Constant)?,
            _ => self.all(arguments)?.bent(),
        })
    }

    /// Adds a call's effort to the caller's, and refuses one that passes a limit.
    fn charge(&mut self, call: Effort, span: Span) -> Checked<()> {
        let own = &mut self.effort;
        own.operations = own.operations.saturating_add(call.operations);
        own.calls_deep = own.calls_deep.max(call.calls_deep + 1);
        own.levels_deep = own.levels_deep.max(self.level + call.levels_deep);
        if own.calls_deep > limits::NESTING || own.levels_deep > 20 * limits::NESTING {
            return Err(span
                .error(format!("these calls are nested past the limit of {} levels", limits::NESTING))
                .help("use a `for` loop and a `var`"));
        }
        if self.defining.is_none() && call.operations > limits::OPERATIONS {
            Err(super::emit::too_much_work(span))
        } else {
            Ok(())
        }
    }

    fn distribution(&mut self, expr: &mut Expr) -> Checked<Degree> {
        let ExprKind::Call(name, callee, arguments) = &mut expr.kind else {
            return Err(expr
                .span
                .error("a distribution is needed here")
                .help("write one with its arguments, such as `normal(0, 1)`"));
        };
        let index = FAMILIES
            .iter()
            .position(|family| family.name == name.text)
            .ok_or_else(|| spelling::unknown_distribution(name))?;
        *callee = Callee::Distribution(index);
        let (family, given) = (&FAMILIES[index], arguments.len());
        let is_mixture = matches!(family.form, Form::Mixture);
        check_arity(
            if is_mixture { given >= 2 } else { given == family.arguments.len() },
            given,
            expr.span,
            family.name,
            || family.signature(),
        )?;
        let (values, parts) = arguments.split_at_mut(family.arguments.len());
        let degree = self.all(values)?;
        parts.iter_mut().try_fold(degree, |degree, part| Ok(degree.max(self.distribution(part)?)))
    }
}

fn check_arity(right: bool, given: usize, span: Span, name: &str, signature: impl FnOnce() -> String) -> Checked<()> {
    if right {
        Ok(())
    } else {
        Err(span
            .error(format!("`{name}` cannot take {}", counted(given, "argument")))
            .help(format!("write `{}`", signature())))
    }
}

fn combined(operator: Operator, left: Degree, right: Degree) -> Degree {
    match operator {
        Operator::Add | Operator::Subtract => left.max(right),
        Operator::Multiply | Operator::MatrixProduct if left.min(right) == Degree::Constant => left.max(right),
        Operator::Divide if right == Degree::Constant => left,
        _ => left.max(right).bent(),
    }
}
