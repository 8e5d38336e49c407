//! Ctrl-C, and a scheduler's SIGTERM. Both stop a fit and keep its answer.

use super::{Status, terminal};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Once};

#[derive(Default)]
struct Flags {
    interrupted: Arc<AtomicBool>,
    terminated: Arc<AtomicBool>,
    is_waiting: Arc<AtomicBool>,
}

static FLAGS: LazyLock<Flags> = LazyLock::new(Flags::default);

fn register() -> std::io::Result<()> {
    flag::register_conditional_shutdown(SIGINT, Status::Interrupted as i32, FLAGS.interrupted.clone())?;
    flag::register(SIGINT, FLAGS.interrupted.clone())?;
    flag::register_conditional_default(SIGTERM, FLAGS.is_waiting.clone())?;
    flag::register(SIGTERM, FLAGS.terminated.clone()).map(drop)
}

/// From now on each only raises a flag, and this lowers that of Ctrl-C. A second Ctrl-C, unheeded, ends the process. A
/// second SIGTERM does not, since many launchers pass on the one that they also got.
pub fn catch() {
    static HANDLERS: Once = Once::new();
    HANDLERS.call_once(|| {
        if let Err(error) = register() {
            terminal::warn(&format!("Ctrl-C will end vips without keeping the fit: {error}"));
        }
    });
    FLAGS.interrupted.store(false, Ordering::Relaxed);
}

/// Waits for input. SIGTERM then ends the process at once, as there is no work to keep.
pub fn waiting<T>(read: impl FnOnce() -> T) -> T {
    FLAGS.is_waiting.store(true, Ordering::Relaxed);
    let input = read();
    FLAGS.is_waiting.store(false, Ordering::Relaxed);
    input
}

pub fn is_terminated() -> bool {
    FLAGS.terminated.load(Ordering::Relaxed)
}

/// Whether either has come.
pub fn is_interrupted() -> bool {
    FLAGS.interrupted.load(Ordering::Relaxed) || is_terminated()
}
