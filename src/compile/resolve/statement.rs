//! Resolves each kind of statement.

use super::setting::{Setting, check_setting};
use super::{READ_BY_FUNCTIONS, Resolver};
use crate::compile::declaration::{Degree, Effort, Role};
use crate::syntax::ast::{Binding, Block, DataSource, Name, Ode, Operator, Param, Place, Statement, StatementKind};
use crate::syntax::{Checked, Fault};
use crate::warning::Kind;

fn always_returns(block: &Block) -> bool {
    block.last().is_some_and(|last| match &last.kind {
        StatementKind::If(branches, otherwise) => {
            branches.iter().all(|(_, body)| always_returns(body)) && always_returns(otherwise)
        }
        kind => matches!(kind, StatementKind::Return(_)),
    })
}

impl Resolver<'_> {
    /// Resolves a block, after `open` has declared any names of its own.
    fn block(
        &mut self,
        block: &mut Block,
        setting: Setting,
        mut open: impl FnMut(&mut Self) -> Checked<()>,
    ) -> Checked<()> {
        self.scoped(&mut |this| {
            open(this)?;
            block.iter_mut().try_for_each(|statement| this.statement(statement, Setting { in_block: true, ..setting }))
        })
    }

    pub(super) fn statement(&mut self, statement: &mut Statement, setting: Setting) -> Checked<()> {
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
                    let help = "if it is meant as a prior on that quantity, make the quantity the parameter";
                    self.out.warnings.push((Kind::NoJacobian, warning.help(help)));
                }
                self.distribution(&mut observation.distribution)?;
                self.all(observation.bounds.iter_mut().flatten().chain(&mut observation.censored)).map(drop)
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
            StatementKind::Trigger(condition, body) => {
                self.expr(condition)?;
                self.block(body, Setting { in_event: true, ..inner }, |_| Ok(()))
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
            match error.span == place.name.span && error.kind != Fault::MisspeltName {
                true => error.help(format!("declare it with `let {text} = ...`, or with `var` if it is to change")),
                false => error,
            }
        })?;
        let (message, help) = match role {
            Role::State if !setting.in_event => (
                "is a state, which changes only by its derivative or inside `at` or `when`",
                format!("write `{text}' = ...`"),
            ),
            Role::Variable if place.name.id < setting.first_own => {
                ("is declared outside, so this function or `ode` cannot change it", "declare a `var` inside".to_owned())
            }
            Role::State | Role::Variable => {
                self.footprint.writes.push(place.name.id);
                if self.defining.is_none() && self.captured.contains(&place.name.id) {
                    self.footprint.writes.push(READ_BY_FUNCTIONS);
                }
                let old = &mut self.out.declarations[place.name.id].degree;
                *old = if operator == Some(Operator::Multiply) {
                    Degree::combined(Operator::Multiply, *old, degree)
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
}
