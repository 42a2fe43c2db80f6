//! The threads that one solver owns.
//!
//! An iteration forks and joins every few microseconds, and each thread must get the same rows each
//! time so that they stay in its cache. Hence fixed seats and a short spin, rather than work stealing.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::host::fpu::{self, Mode};

/// How long a worker looks for the next job before it sleeps.
const WAKEFUL: Duration = Duration::from_micros(300);

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

type Work<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Default)]
#[repr(align(128))]
struct Seat {
    job: Mutex<Option<(Work<'static>, Mode)>>,
    posted: AtomicBool,
}

#[derive(Default)]
struct Shared {
    unfinished: AtomicUsize,
    failure: Mutex<Option<Box<dyn Any + Send>>>,
    closing: AtomicBool,
}

impl Shared {
    fn attempt(&self, work: impl FnOnce()) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
            lock(&self.failure).get_or_insert(payload);
        }
    }
}

struct Pool {
    process: u32,
    shared: Arc<Shared>,
    workers: Vec<(Arc<Seat>, JoinHandle<()>)>,
}

/// Spins briefly, then gives the core away in case another thread needs it.
fn pause(round: &mut u32) {
    *round = round.saturating_add(1);
    if *round < 200 { std::hint::spin_loop() } else { thread::yield_now() }
}

fn serve(number: usize, seat: &Seat, shared: &Shared) {
    loop {
        let (idle_since, mut round) = (Instant::now(), 0);
        while !seat.posted.load(Ordering::Acquire) {
            if shared.closing.load(Ordering::Acquire) {
                return;
            }
            pause(&mut round);
            if round % 16 == 0 && idle_since.elapsed() > WAKEFUL {
                thread::park();
            }
        }
        seat.posted.store(false, Ordering::Relaxed);
        if let Some((work, mode)) = lock(&seat.job).take() {
            shared.attempt(|| fpu::in_mode(mode, || work(number)));
        }
        shared.unfinished.fetch_sub(1, Ordering::Release);
    }
}

/// Threads started by `start` inherit a full signal mask, so the host's signals reach only its own.
fn without_signals<T>(start: impl FnOnce() -> T) -> T {
    #[cfg(unix)]
    // SAFETY: both sets are written before they are read, and the old mask is put back.
    unsafe {
        let (mut all, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &all, &mut before);
        let started = start();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
        started
    }
    #[cfg(not(unix))]
    start()
}

impl Pool {
    /// Adds workers up to `count`, or as many as the system grants.
    fn recruit(&mut self, count: usize) {
        while self.workers.len() < count {
            let (number, seat) = (self.workers.len() + 1, Arc::new(Seat::default()));
            let (own_seat, shared) = (Arc::clone(&seat), Arc::clone(&self.shared));
            let builder = thread::Builder::new().name("mpcg".into());
            let Ok(thread) = without_signals(|| builder.spawn(move || serve(number, &own_seat, &shared)))
            else {
                return;
            };
            self.workers.push((seat, thread));
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let workers = std::mem::take(&mut self.workers);
        if self.process != std::process::id() {
            // After a fork the threads exist only in the parent.
            return std::mem::forget(workers);
        }
        self.shared.closing.store(true, Ordering::Release);
        for (_, thread) in workers {
            thread.thread().unpark();
            _ = thread.join();
        }
    }
}

/// The calling thread and the workers, which start when first needed and end with the team.
pub(crate) struct Team {
    requested: Option<usize>,
    size: OnceLock<usize>,
    pool: Mutex<Option<Pool>>,
}

impl Team {
    /// `requested` is the `threads` setting.
    pub fn new(requested: Option<usize>) -> Arc<Self> {
        Arc::new(Self { requested, size: OnceLock::new(), pool: Mutex::new(None) })
    }

    pub fn size(&self) -> usize {
        let allowed = || thread::available_parallelism().map_or(1, usize::from);
        // OpenMP allows a list, with one count for each level of nesting.
        let from_openmp = || std::env::var("OMP_NUM_THREADS").ok()?.split(',').next()?.trim().parse().ok();
        *self.size.get_or_init(|| match (self.requested, from_openmp()) {
            (Some(0), _) | (None, Some(0)) => allowed(),
            (Some(count), _) => count,
            (None, None | Some(1)) => 1,
            (None, Some(count)) => allowed().min(count),
        })
    }

    /// Calls `work(0)` … `work(count - 1)` at the same time, in the caller's floating-point mode.
    pub fn run(&self, count: usize, work: Work<'_>) {
        let mut pool = lock(&self.pool);
        let process = std::process::id();
        pool.take_if(|pool| pool.process != process);
        let pool = pool.get_or_insert_with(|| Pool { process, shared: Arc::default(), workers: Vec::new() });
        pool.recruit(count - 1);
        let helpers = &pool.workers[..pool.workers.len().min(count - 1)];

        // SAFETY: nothing below unwinds or returns until every helper has finished with `work`.
        let job = (unsafe { std::mem::transmute::<Work<'_>, Work<'static>>(work) }, Mode::current());
        pool.shared.unfinished.store(helpers.len(), Ordering::Relaxed);
        for (seat, thread) in helpers {
            *lock(&seat.job) = Some(job);
            seat.posted.store(true, Ordering::Release);
            thread.thread().unpark();
        }
        pool.shared.attempt(|| std::iter::once(0).chain(helpers.len() + 1..count).for_each(work));
        let mut round = 0;
        while pool.shared.unfinished.load(Ordering::Acquire) != 0 {
            pause(&mut round);
        }
        if let Some(payload) = lock(&pool.shared.failure).take() {
            resume_unwind(payload);
        }
    }
}
