//! The threads that one solver owns.
//!
//! An iteration forks and joins every few microseconds, and each thread must get the same rows each
//! time so that they stay in its cache. Hence fixed seats and a short spin, rather than work stealing.
//! A worker may have no core, though, so the caller never waits for one that has not begun.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::error::catch;
use crate::host::Buffer;
use crate::host::fpu::{self, Mode};
use crate::host::openmp::{self, Processors, Runtime};

/// How long a thread looks for the next job, or for the end of this one, before it sleeps.
const WAKEFUL: Duration = Duration::from_micros(300);
const STACK_BYTES: usize = 2 << 20;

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
    /// The caller sleeps on `all_finished`, or is about to.
    caller_sleeps: Mutex<bool>,
    all_finished: Condvar,
}

impl Shared {
    fn attempt(&self, work: impl FnOnce()) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
            lock(&self.failure).get_or_insert(payload);
        }
    }

    /// Runs a seat's job, unless another thread has taken it.
    fn take_job(&self, number: usize, seat: &Seat) {
        let Some((work, mode)) = lock(&seat.job).take() else { return };
        self.attempt(|| fpu::in_mode(mode, || work(number)));
        if self.unfinished.fetch_sub(1, Ordering::AcqRel) == 1 && *lock(&self.caller_sleeps) {
            self.all_finished.notify_one();
        }
    }

    /// It does not yield: a busy neighbour would keep the core for a whole time slice. Asleep, it frees the core
    /// for a worker that has lost its own.
    fn wait_for_jobs(&self) {
        let (is_done, start) = (|| self.unfinished.load(Ordering::Acquire) == 0, Instant::now());
        while !is_done() && start.elapsed() < WAKEFUL {
            std::hint::spin_loop();
        }
        if !is_done() {
            let mut sleeps = lock(&self.caller_sleeps);
            *sleeps = true;
            *self.all_finished.wait_while(sleeps, |_| !is_done()).unwrap_or_else(PoisonError::into_inner) =
                false;
        }
    }
}

struct Pool {
    process: u32,
    shared: Arc<Shared>,
    workers: Vec<(Arc<Seat>, JoinHandle<()>)>,
}

fn serve(number: usize, seat: &Seat, shared: &Shared) {
    const SPINS: u32 = 200;
    loop {
        let (idle_since, mut round) = (Instant::now(), 0u32);
        while !seat.posted.load(Ordering::Acquire) {
            if shared.closing.load(Ordering::Acquire) {
                return;
            }
            // An idle worker soon offers its core to whoever needs it.
            round = round.wrapping_add(1);
            if round < SPINS {
                std::hint::spin_loop()
            } else {
                thread::yield_now()
            }
            if round % 16 == 0 && idle_since.elapsed() > WAKEFUL {
                thread::park();
            }
        }
        seat.posted.swap(false, Ordering::Acquire);
        shared.take_job(number, seat);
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
    fn recruit(&mut self, count: usize, places: Option<&Processors>) {
        // A thread that gets its stack but then no heap aborts the process as it starts.
        let has_room = || catch(|| Ok(Buffer::<u8>::with_capacity(2 * STACK_BYTES))).is_ok();
        while self.workers.len() < count && has_room() {
            let (number, seat) = (self.workers.len() + 1, Arc::new(Seat::default()));
            let (own_seat, shared) = (Arc::clone(&seat), Arc::clone(&self.shared));
            let builder = thread::Builder::new().name("mpcg".into()).stack_size(STACK_BYTES);
            let Ok(thread) = without_signals(|| builder.spawn(move || serve(number, &own_seat, &shared)))
            else {
                return;
            };
            if let Some(places) = places {
                places.admit(&thread);
            }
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

/// What the setting and the host allow a team.
struct Allowance {
    threads: usize,
    /// The host's runtime, if its parallel regions are to keep the team to one thread.
    defers_to: Option<Runtime>,
    /// Where the workers run, if not where their caller does.
    places: Option<Processors>,
}

impl Allowance {
    fn new(requested: Option<usize>) -> Self {
        let wanted = requested.or_else(openmp::requested_threads).unwrap_or(1);
        let runtime = if wanted == 1 { None } else { Runtime::find() };
        if requested.unwrap_or(0) == 0 && runtime.is_some_and(Runtime::is_in_parallel_region) {
            return Self { threads: 1, defers_to: None, places: None };
        }
        let places = runtime.and_then(Runtime::places);
        let cores = || {
            places
                .as_ref()
                .map_or_else(|| thread::available_parallelism().map_or(1, usize::from), Processors::count)
        };
        match (requested, wanted) {
            (Some(1..), threads) | (_, threads @ 1) => Self { threads, defers_to: None, places },
            (_, 0) => Self { threads: cores(), defers_to: runtime, places },
            _ => Self { threads: wanted.min(cores()), defers_to: runtime, places },
        }
    }

    /// Whether the host's own threads have the cores at present.
    fn is_suspended(&self) -> bool {
        self.defers_to.is_some_and(Runtime::is_in_parallel_region)
    }
}

/// The calling thread and the workers, which start when first needed and end with the team.
pub(crate) struct Team {
    requested: Option<usize>,
    allowance: OnceLock<Allowance>,
    pool: Mutex<Option<Pool>>,
}

impl Team {
    /// `requested` is the `threads` setting.
    pub fn new(requested: Option<usize>) -> Arc<Self> {
        Arc::new(Self { requested, allowance: OnceLock::new(), pool: Mutex::new(None) })
    }

    fn allowance(&self) -> &Allowance {
        self.allowance.get_or_init(|| Allowance::new(self.requested))
    }

    /// A team that is first used within a parallel region stays at one thread.
    pub fn size(&self) -> usize {
        self.allowance().threads
    }

    /// Calls `work(0)` … `work(count - 1)` in the caller's floating-point mode, at the same time if there are cores.
    pub fn run(&self, count: usize, work: Work<'_>) {
        if self.allowance().is_suspended() {
            return (0..count).for_each(work);
        }
        let mut pool = lock(&self.pool);
        let process = std::process::id();
        pool.take_if(|pool| pool.process != process);
        let pool = pool.get_or_insert_with(|| Pool { process, shared: Arc::default(), workers: Vec::new() });
        pool.recruit(count - 1, self.allowance().places.as_ref());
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
        for (number, (seat, _)) in (1..).zip(helpers) {
            pool.shared.take_job(number, seat);
        }
        pool.shared.wait_for_jobs();
        if let Some(payload) = lock(&pool.shared.failure).take() {
            resume_unwind(payload);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_job_runs_once_whoever_takes_it() {
        let (team, counts) = (Team::new(Some(9)), [const { AtomicUsize::new(0) }; 9]);
        for round in 1..=2000 {
            team.run(9, &|job| {
                // Long enough for the caller to fall asleep.
                if round % 200 == job {
                    thread::sleep(3 * WAKEFUL);
                }
                counts[job].fetch_add(1, Ordering::Relaxed);
            });
            assert!(counts.iter().all(|count| count.load(Ordering::Relaxed) == round));
        }
    }

    #[test]
    fn the_caller_takes_the_job_of_a_worker_that_never_gets_a_core() {
        let (team, done) = (Team::new(Some(2)), AtomicUsize::new(0));
        let absent = (Arc::default(), thread::spawn(|| {}));
        *lock(&team.pool) =
            Some(Pool { process: std::process::id(), shared: Arc::default(), workers: vec![absent] });
        team.run(2, &|job| _ = done.fetch_or(1 << job, Ordering::Relaxed));
        assert_eq!(done.into_inner(), 0b11);
    }
}
