//! Work shared among threads. Results are laid out by position, so the threads never change them.
//!
//! rayon is compiled afresh for every closure that it is given, which makes builds slow. So all work
//! reaches it through the two functions here that are not generic.

use crate::{Error, Result};
use rayon::ThreadPool;
use rayon::iter::{IntoParallelIterator, ParallelIterator};
use std::sync::{Arc, Mutex, PoisonError};

fn each(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(work);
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

/// Both at once.
pub fn join(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    let both = [Mutex::new(first as &mut (dyn FnMut() + Send)), Mutex::new(second)];
    each(2, &|at| both[at].lock().unwrap_or_else(PoisonError::into_inner)());
}

/// The threads that a fit runs on. By default they are those of the caller's own pool.
#[derive(Clone, Debug, Default)]
pub struct Threads(Option<Arc<ThreadPool>>);

impl Threads {
    pub fn new(count: Option<usize>) -> Result<Threads> {
        let build = |count: usize| rayon::ThreadPoolBuilder::new().num_threads(count).build().map(Arc::new);
        let own =
            count.filter(|&count| rayon::current_thread_index().is_none() || count != rayon::current_num_threads());
        own.map(build)
            .transpose()
            .map(Threads)
            .map_err(|error| Error::Setting(format!("cannot start the threads: {error}")))
    }

    /// Runs on one of the pool's own threads, where handing out parallel work costs least.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let (mut work, mut result) = (Some(work), None);
        self.install(&mut || result = work.take().map(|work| work()));
        result.expect("the work has run")
    }

    fn install(&self, work: &mut (dyn FnMut() + Send)) {
        match &self.0 {
            Some(pool) => pool.install(work),
            None => rayon::scope(|_| work()),
        }
    }
}
