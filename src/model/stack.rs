//! Runs work on a large stack.

use crate::{Error, Result};
use std::cell::Cell;

/// Parsing and lowering recurse as deep as the nesting limits allow, so they get a stack of their own.
const STACK_BYTES: usize = 64 << 20;

thread_local! {
    static HAS_LARGE_STACK: Cell<bool> = const { Cell::new(false) };
}

pub fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let (mut work, mut result) = (Some(work), None);
    switch_stack(&mut || result = work.take().map(|work| work()))?;
    result.expect("the work has run")
}

fn switch_stack(work: &mut (dyn FnMut() + Send)) -> Result<()> {
    if HAS_LARGE_STACK.get() {
        work();
        return Ok(());
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || {
            HAS_LARGE_STACK.set(true);
            work();
        });
        let thread = thread.map_err(|error| Error::Setting(format!("cannot start a thread: {error}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        Ok(())
    })
}
