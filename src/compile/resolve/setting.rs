//! Which statements may stand where.

use crate::syntax::Checked;
use crate::syntax::ast::{Binding, Statement, StatementKind};

/// What surrounds a statement.
#[derive(Clone, Copy, Default)]
pub struct Setting {
    pub in_block: bool,
    pub in_function: bool,
    pub in_ode: bool,
    pub in_event: bool,
    /// Directly inside an `ode`, with no block between.
    pub at_ode_level: bool,
    /// Declarations before this one may not be changed.
    pub first_own: usize,
}

/// Refuses a statement that may not stand where it does.
pub fn check_setting(statement: &Statement, setting: Setting) -> Checked<()> {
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
        State(..) | Event(..) | Trigger(..) if !setting.at_ode_level => {
            ("`state`, `at` and `when` stand directly inside an `ode`", "move it there")
        }
        Derivative(..) if !setting.in_ode || setting.in_event => (
            "a derivative stands only among the equations of an `ode`",
            "write `ode name(times = ...) { state x = 1; x' = -x }`",
        ),
        _ => return Ok(()),
    };
    Err(statement.span.error(message).help(help))
}
