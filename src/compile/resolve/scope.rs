//! Declares names, looks them up, and ends them with their block.

use super::{Resolver, spelling};
use crate::compile::declaration::{Declaration, Degree, Role};
use crate::syntax::ast::Name;
use crate::syntax::{Checked, Diagnostic};

impl Resolver<'_> {
    pub(super) fn add(&mut self, name: &mut Name, role: Role, degree: Degree) {
        name.id = self.out.declarations.len();
        let (members, effort, mentions, multipliers) = Default::default();
        self.out.declarations.push(Declaration {
            name: name.text.clone(),
            role,
            is_global: self.level == 0,
            span: name.span,
            degree,
            members,
            effort,
            mentions,
            multipliers,
        });
        self.footprint.writes.push(name.id);
    }

    /// Declares a name that may hide an outer one.
    pub(super) fn shadow(&mut self, name: &mut Name, role: Role, degree: Degree) {
        self.add(name, role, degree);
        self.hidden.push((name.text.clone(), self.visible.insert(name.text.clone(), name.id)));
    }

    pub(super) fn already_declared(&self, name: &Name, earlier: usize) -> Diagnostic {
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

    pub(super) fn declare(&mut self, name: &mut Name, role: Role, degree: Degree) -> Checked<()> {
        if let Some(&earlier) = self.visible.get(&name.text) {
            return Err(self.already_declared(name, earlier));
        }
        self.shadow(name, role, degree);
        Ok(())
    }

    pub(super) fn look_up(&mut self, name: &mut Name) -> Checked<&mut Declaration> {
        let Some(&id) = self.visible.get(&name.text) else {
            let ended = self.out.declarations.iter().any(|old| old.name == name.text && old.role != Role::Function);
            let is_function = self.functions.contains_key(&name.text);
            return Err(spelling::unknown_name(name, self.visible.keys().map(String::as_str), ended, is_function));
        };
        name.id = id;
        self.footprint.reads.push(id);
        if self.defining.is_some() {
            self.captured.insert(id);
        }
        self.out.declarations[id].mentions += 1;
        Ok(&mut self.out.declarations[id])
    }

    /// Runs `inside`, and then ends the names that it declared.
    pub(super) fn scoped(&mut self, inside: &mut dyn FnMut(&mut Self) -> Checked<()>) -> Checked<()> {
        let outer = self.hidden.len();
        self.level += 1;
        inside(self)?;
        for (name, earlier) in self.hidden.split_off(outer).into_iter().rev() {
            match earlier {
                Some(id) => self.visible.insert(name, id),
                None => self.visible.remove(&name),
            };
        }
        self.level -= 1;
        Ok(())
    }
}
