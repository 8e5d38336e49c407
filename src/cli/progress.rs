//! Shows on a terminal that long work is going on.

use indicatif::{ProgressBar, ProgressStyle};
use std::io::IsTerminal;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

/// Work that is quicker than this shows no progress.
pub const REDRAW_GAP: Duration = Duration::from_millis(150);

/// A bar, or with no end to measure by, a spinner. It is drawn only on a terminal.
pub fn bar(total: Option<u64>) -> ProgressBar {
    let (bar, template) = total.map_or_else(
        || (ProgressBar::new_spinner(), "{spinner} {elapsed} {wide_msg}"),
        |total| (ProgressBar::new(total), "{bar:20} {elapsed} {wide_msg}"),
    );
    bar.with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()))
}

/// Does some work, with a spinner that says what it is.
pub fn during<T>(activity: &'static str, work: impl FnOnce() -> T) -> T {
    let (mut work, mut result) = (Some(work), None);
    spin(activity, &mut || result = work.take().map(|work| work()));
    result.expect("the work has run")
}

fn spin(activity: &'static str, work: &mut dyn FnMut()) {
    if !std::io::stderr().is_terminal() {
        return work();
    }
    let (busy, ended) = channel::<()>();
    std::thread::scope(|scope| {
        // With no thread to spare, the work is only silent.
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            let mut spinner = None;
            while ended.recv_timeout(REDRAW_GAP) == Err(RecvTimeoutError::Timeout) {
                spinner.get_or_insert_with(|| bar(None).with_message(activity)).tick();
            }
            spinner.iter().for_each(ProgressBar::finish_and_clear);
        });
        work();
        drop(busy);
    });
}
