//! `cargo bench --bench wakeups`: the solver's thread team against a rayon pool, on loops of the
//! length that an iteration has.
#![allow(unsafe_code, dead_code)]

#[path = "../src/parallel/fpu.rs"]
mod fpu;
#[path = "../src/parallel/team.rs"]
mod team;

use std::hint::black_box;
use std::sync::Mutex;
use std::time::Instant;

use rayon::prelude::*;

const THREADS: usize = 2;
const LOOPS: u32 = 2000;

fn microseconds(mut fork_and_join: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..LOOPS).for_each(|_| fork_and_join());
    1e6 * start.elapsed().as_secs_f64() / f64::from(LOOPS)
}

fn main() {
    let team = team::Team::new(Some(THREADS));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(THREADS).build().expect("threads can be started");
    println!(
        "| numbers for each thread | team, µs | rayon from the caller, µs | rayon within the pool, µs |\n| --- | --- | --- | --- |"
    );
    for len in [10_000, 100_000, 1_000_000] {
        let parts: Vec<_> = (0..THREADS).map(|_| Mutex::new(vec![1f32; len])).collect();
        let work =
            |part: usize| black_box(team::lock(&parts[part])).iter_mut().for_each(|x| *x = 0.5 * *x + 1.0);
        let spread = || (0..THREADS).into_par_iter().for_each(work);
        let rounds: Vec<_> = (0..5)
            .map(|_| {
                [
                    microseconds(|| team.run(THREADS, &work)),
                    microseconds(|| pool.install(spread)),
                    pool.install(|| microseconds(spread)),
                ]
            })
            .collect();
        let [ours, outside, inside] =
            [0, 1, 2].map(|k| rounds.iter().map(|round| round[k]).fold(f64::MAX, f64::min));
        println!("| {len} | {ours:.1} | {outside:.1} | {inside:.1} |");
    }
}
