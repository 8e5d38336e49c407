//! Work shared among threads. Results are laid out by position, so the threads never change them.
//!
//! rayon is compiled afresh for every closure that it is given, which makes builds slow. So all work
//! reaches it through the two functions here that are not generic.

use crate::{Error, Result};
use rayon::ThreadPool;
use rayon::iter::{IntoParallelIterator, ParallelIterator};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// How often the caller of a [`crew`] gets a turn.
const HEARTBEAT: Duration = Duration::from_millis(50);

/// A pool, with the process that it has its threads in. A forked child inherits the one but not the other.
type Pool = (Arc<ThreadPool>, u32);

fn pool(count: usize) -> Result<Pool> {
    let built = rayon::ThreadPoolBuilder::new().num_threads(count).build();
    Ok((
        Arc::new(built.map_err(|error| Error::Setting(format!("cannot start the threads: {error}")))?),
        std::process::id(),
    ))
}

/// Runs on one of rayon's threads: this one, the global pool's, or in a child that has lost those, its own pool's.
fn on_pool(work: &mut (dyn FnMut() + Send)) {
    static FIRST_PROCESS: AtomicU32 = AtomicU32::new(0);
    static SPARE: Mutex<Option<Pool>> = Mutex::new(None);
    if rayon::current_thread_index().is_some() {
        return work();
    }
    let process = std::process::id();
    if FIRST_PROCESS
        .compare_exchange(0, process, Ordering::Relaxed, Ordering::Relaxed)
        .err()
        .is_none_or(|first| first == process)
    {
        return rayon::scope(|_| work());
    }
    let mut spare = SPARE.lock().unwrap_or_else(PoisonError::into_inner);
    if spare.as_ref().is_none_or(|(_, owner)| *owner != process) {
        std::mem::forget(std::mem::replace(&mut *spare, pool(0).ok()));
    }
    let own = spare.clone();
    drop(spare);
    own.expect("a process can start threads").0.install(work);
}

fn each(count: usize, work: &(dyn Fn(usize) + Sync)) {
    match count {
        1 => work(0),
        _ => on_pool(&mut || match rayon::current_num_threads() {
            1 => (0..count).for_each(work),
            _ => (0..count).into_par_iter().for_each(work),
        }),
    }
}

/// Runs `work` on each of some threads, at most `most`, and `watch` on this one until they are done. It suits long jobs
/// that have pools of their own.
pub fn crew(count: Option<usize>, most: usize, work: &(dyn Fn() + Sync), watch: &mut dyn FnMut()) -> Result<()> {
    let count = count.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)).min(most);
    let (sender, receiver) = std::sync::mpsc::channel::<()>();
    std::thread::scope(|scope| {
        for alive in vec![sender; count] {
            let started = std::thread::Builder::new().spawn_scoped(scope, move || (work(), drop(alive)));
            started.map_err(|error| Error::Setting(format!("cannot start a thread: {error}")))?;
        }
        while receiver.recv_timeout(HEARTBEAT) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
            watch();
        }
        Ok(())
    })
}

/// `work` at each position below `count`.
pub fn map<T: Send>(count: usize, work: &(dyn Fn(usize) -> T + Sync)) -> Vec<T> {
    let slots: Vec<Mutex<Option<T>>> = (0..count).map(|_| Mutex::new(None)).collect();
    each(count, &|at| {
        let result = work(at);
        *slots[at].lock().unwrap_or_else(PoisonError::into_inner) = Some(result);
    });
    slots.into_iter().filter_map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner)).collect()
}

/// `work` on each item, with its position.
pub fn map_mut<I: Send, T: Send>(items: &mut [I], work: &(dyn Fn(usize, &mut I) -> T + Sync)) -> Vec<T> {
    let items: Vec<Mutex<&mut I>> = items.iter_mut().map(Mutex::new).collect();
    map(items.len(), &|at| work(at, &mut items[at].lock().unwrap_or_else(PoisonError::into_inner)))
}

/// `work` on each run of `size` items, with the run's number.
pub fn map_chunks<I: Sync, T: Send>(items: &[I], size: usize, work: &(dyn Fn(usize, &[I]) -> T + Sync)) -> Vec<T> {
    map(items.len().div_ceil(size), &|at| work(at, &items[at * size..items.len().min((at + 1) * size)]))
}

/// The same where it changes them.
pub fn map_chunks_mut<I: Send, T: Send>(
    items: &mut [I],
    size: usize,
    work: &(dyn Fn(usize, &mut [I]) -> T + Sync),
) -> Vec<T> {
    map_mut(&mut items.chunks_mut(size).collect::<Vec<_>>(), &|at, run| work(at, run))
}

/// Both at once.
pub fn join(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    let both = [Mutex::new(first as &mut (dyn FnMut() + Send)), Mutex::new(second)];
    each(2, &|at| both[at].lock().unwrap_or_else(PoisonError::into_inner)());
}

/// The threads that a fit runs on. By default they are those of the caller's own pool.
#[derive(Clone, Debug, Default)]
pub struct Threads(Option<Pool>);

impl Threads {
    pub fn new(count: Option<usize>) -> Result<Threads> {
        let own =
            count.filter(|&count| rayon::current_thread_index().is_none() || count != rayon::current_num_threads());
        own.map(pool).transpose().map(Threads)
    }

    /// Runs on one of the pool's own threads, where handing out parallel work costs least.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let (mut work, mut result) = (Some(work), None);
        self.install(&mut || result = work.take().map(|work| work()));
        result.expect("the work has run")
    }

    fn install(&self, work: &mut (dyn FnMut() + Send)) {
        match &self.0 {
            Some((pool, process)) if *process == std::process::id() => pool.install(work),
            _ => on_pool(work),
        }
    }
}
