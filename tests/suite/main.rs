//! Tests through the public API and the binary. They are one program, since each more would have to
//! be linked.

mod axes;
mod budgets;
mod commands;
mod compare;
mod data;
mod docs;
mod engine;
mod errors;
#[cfg(unix)]
mod files;
mod formats;
mod golden;
mod gradients;
mod guided;
mod hard;
mod hierarchy;
mod labels;
mod language;
mod library;
mod limits;
mod observations;
mod ode_accuracy;
mod ode_events;
mod ode_linear;
mod odes;
mod periodic;
mod petab;
mod predict;
mod properties;
mod repl;
mod report;
mod rounding;
mod saved;
mod search;
mod simulate;
mod simulator;
mod structure;
mod sums;
mod support;
#[cfg(unix)]
mod terminal;
mod verdict;
