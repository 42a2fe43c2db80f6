//! The distributed algorithms, with threads for ranks. `tests/hosts` runs them under a real MPI.

use std::ops::Range;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mpcg::policy::{Context, Plan};
use mpcg::{
    Builder, Communicator, Config, Incoming, Outgoing, PrecisionPolicy, PreconditionerKind as Kind,
    Reduction, Report, Result, Reuse, SolveOptions, Solver,
};

use crate::support::*;

/// What one rank has done.
#[derive(Clone, Copy, Default)]
struct Traffic {
    reductions: usize,
    messages: usize,
}

struct Channels {
    rank: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Receiver<Vec<u8>>>,
    traffic: Arc<Mutex<Traffic>>,
}

impl Channels {
    fn receive(&self, rank: usize) -> Vec<u8> {
        self.from[rank].recv_timeout(Duration::from_secs(120)).expect("a rank hangs")
    }

    fn with_all<T: bytemuck::Pod>(&self, message: impl Fn(usize) -> Vec<T>) -> Vec<Vec<T>> {
        self.to
            .iter()
            .enumerate()
            .for_each(|(rank, to)| to.send(bytemuck::cast_slice(&message(rank)).to_vec()).unwrap());
        (0..self.size()).map(|rank| bytemuck::pod_collect_to_vec(&self.receive(rank))).collect()
    }
}

impl Communicator for Channels {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn all_reduce(&self, reduction: Reduction, values: &mut [f64]) {
        self.traffic.lock().unwrap().reductions += 1;
        let all = self.with_all(|_| values.to_vec());
        for (k, value) in values.iter_mut().enumerate() {
            *value = all
                .iter()
                .map(|other| other[k])
                .reduce(|a, b| if reduction == Reduction::Sum { a + b } else { a.max(b) })
                .unwrap();
        }
    }

    fn all_to_all(&self, send: &[u64], receive: &mut [u64]) {
        receive.copy_from_slice(&self.with_all(|rank| vec![send[rank]]).concat());
    }

    fn exchange(
        &self,
        send: (&[u8], &[Outgoing]),
        receive: (&mut [u8], &[Incoming]),
        meanwhile: &mut dyn FnMut(),
    ) {
        self.traffic.lock().unwrap().messages += send.1.len();
        send.1.iter().for_each(|message| {
            self.to[message.rank].send(send.0[message.offset..][..message.bytes].to_vec()).unwrap()
        });
        meanwhile();
        receive.1.iter().for_each(|message| {
            receive.0[message.offset..][..message.bytes].copy_from_slice(&self.receive(message.rank))
        });
    }
}

/// Solves with rank `k` owning the rows `bounds[k]..bounds[k + 1]`. Returns the traffic of rank 1.
fn solve_on(
    bounds: &[usize],
    a: &Csr,
    b: &[f64],
    config: &Config,
    adjust: impl Fn(Builder<'_>) -> Builder<'_> + Sync,
) -> (Report, Vec<f64>, Traffic) {
    on_ranks(bounds, a, |own, rank, rows, x| {
        let builder = Solver::builder(own.view(), config).communicator(rank);
        adjust(builder).solve(&b[rows], x, SolveOptions::default()).unwrap()
    })
}

/// Calls `solve(own rows of a, rank, their range, own x)` on each rank.
fn on_ranks(
    bounds: &[usize],
    a: &Csr,
    solve: impl Fn(&Csr, Channels, Range<usize>, &mut [f64]) -> Report + Sync,
) -> (Report, Vec<f64>, Traffic) {
    let size = bounds.len() - 1;
    let mut ranks: Vec<_> =
        (0..size).map(|rank| Channels { rank, to: vec![], from: vec![], traffic: Arc::default() }).collect();
    for (sender, receiver) in (0..size).flat_map(|sender| (0..size).map(move |receiver| (sender, receiver))) {
        let (to, from) = channel();
        ranks[sender].to.push(to);
        ranks[receiver].from.push(from);
    }
    let traffic = Arc::clone(&ranks[1].traffic);
    let work = |rank: Channels| {
        let rows = bounds[rank.rank]..bounds[rank.rank + 1];
        let (own, mut x) =
            (Csr::of_rows(rows.clone().map(|row| a.row(row).collect())), vec![0.0; rows.len()]);
        (solve(&own, rank, rows, &mut x), x)
    };
    let (reports, parts): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
        let threads: Vec<_> = ranks.into_iter().map(|rank| scope.spawn(|| work(rank))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).unzip()
    });
    assert!(reports.iter().all(
        |report| (report.residual, iterations(report)) == (reports[0].residual, iterations(&reports[0]))
    ));
    (reports[0].clone(), parts.concat(), *traffic.lock().unwrap())
}

fn even(n: usize, ranks: usize, node: usize) -> Vec<usize> {
    (0..=ranks).map(|rank| n / node * rank / ranks * node).collect()
}

#[test]
fn multigrid_on_eight_ranks_takes_at_most_half_as_many_iterations_again() {
    for (a, node) in [(poisson(&[350, 350]), 1), (poisson(&[48, 48, 48]), 1), (truss(&[14, 14, 32]).0, 3)] {
        let (b, config) = (a.rhs(), config(Kind::Amg));
        let (report, x, _) = solve_on(&even(a.n(), 8, node), &a, &b, &config, |builder| builder);
        a.assert_solved(&b, &x, &report);
        let serial = iterations(&a.solved(&b, &config).0);
        assert!(
            !report.fell_back && 2 * iterations(&report) <= 3 * serial,
            "{} for {serial}",
            iterations(&report)
        );
    }
}

#[test]
fn ranks_find_nodes_with_supports_eliminated_and_with_components_apart() {
    let ([whole, ragged], config) = (truss_on_rollers(&[61, 90]), config(Kind::Amg));
    let count = |bounds: &[usize], a: &Csr| {
        let (report, x, _) = solve_on(bounds, a, &a.rhs(), &config, |builder| builder);
        a.assert_solved(&a.rhs(), &x, &report);
        iterations(&report)
    };
    let bounds = [0, 3000, 3000, 7000, whole.n()];
    let split = whole.part(bounds.windows(2).flat_map(|own| by_component(own[0]..own[1], 2)));
    let (usual, counts) =
        (count(&bounds, &whole), [count(&bounds, &split), count(&[0, 0, 3001, 7000, ragged.n()], &ragged)]);
    assert!(counts.iter().all(|count| 2 * count <= 3 * usual), "{counts:?} for {usual}");
}

#[test]
fn ranks_find_the_rotations_or_take_nodes_and_coordinates() {
    let ((a, coordinates), config) = (truss(&[7, 7, 60]), config(Kind::Amg));
    let (b, bounds) = (a.rhs(), [0, 3000, 3000, 6000, a.n()]);
    let nodes: Vec<usize> = (0..a.n()).map(|row| row / 3).collect();
    let components: Vec<usize> = (0..a.n()).map(|row| row % 3).collect();
    let count = |is_told: bool| {
        let (report, x, _) = on_ranks(&bounds, &a, |own, rank, rows, x| {
            let told = own.view().with_nodes(&nodes[rows.clone()], &components[rows.clone()]);
            let matrix =
                if is_told && !rows.is_empty() { told.with_coordinates(3, &coordinates) } else { own.view() };
            Solver::builder(matrix, &config)
                .communicator(rank)
                .solve(&b[rows], x, SolveOptions::default())
                .unwrap()
        });
        a.assert_solved(&b, &x, &report);
        iterations(&report)
    };
    let (serial, counts) = (iterations(&a.solved(&b, &config).0), [true, false].map(count));
    assert!(counts.iter().all(|count| 2 * count <= 3 * serial), "{counts:?} for {serial}");
}

#[test]
fn multigrid_is_refreshed_across_ranks() {
    for first in [poisson(&[30, 30, 30]), truss(&[7, 7, 60]).0] {
        let second =
            first.map(|i, j, value| 50.0 * value * if i == j { 1.0 + 1e-3 * uniform(i) } else { 1.0 });
        let (b, config, bounds) = (second.rhs(), config(Kind::Amg), [0, 3000, 3000, 6000, first.n()]);
        let (report, x, _) = on_ranks(&bounds, &first, |own, rank, rows, x| {
            let mut solver = Solver::builder(own.view(), &config).communicator(rank).build().unwrap();
            solver.solve(&first.rhs()[rows.clone()], x).unwrap();
            let entries = second.row_ptr[rows.start] as usize..second.row_ptr[rows.end] as usize;
            solver.update(&second.values[entries], None, Reuse::Aggregates).unwrap();
            solver.solve_with(&b[rows], x, SolveOptions::default().zero_guess()).unwrap()
        });
        second.assert_solved(&b, &x, &report);
        let fresh = iterations(&solve_on(&bounds, &second, &b, &config, |builder| builder).0);
        assert!(!report.fell_back && 4 * iterations(&report) <= 5 * fresh, "{report:#?} for {fresh}");
    }
}

#[test]
fn ragged_and_empty_ranks_solve_triangles_graphs_and_singular_systems() {
    let bounds = [0, 0, 1, 700, 700, 1999, 2000, 2000];
    for a in [network(2000, 3000, 0.01, 1), diffusion(&[50, 40], false, smooth_field)] {
        for (kind, given) in
            PRECONDITIONERS.into_iter().flat_map(|kind| [(kind, a.clone()), (kind, a.filter(|i, j| j >= i))])
        {
            let (report, x, _) = solve_on(&bounds, &given, &a.rhs(), &config(kind), |builder| builder);
            a.assert_solved(&a.rhs(), &x, &report);
            assert!(!report.fell_back);
        }
    }
}

#[test]
fn untidy_rows_across_ranks_give_the_bits_of_clean_ones() {
    let (a, bounds, config) = (network(900, 2000, 0.1, 4), [0, 250, 251, 600, 900], config(Kind::Jacobi));
    let b = a.rhs();
    let (report, expected, _) = solve_on(&bounds, &a, &b, &config, |builder| builder);
    a.assert_solved(&b, &expected, &report);
    for given in [a.clone(), a.filter(|i, j| j >= i), a.filter(|i, j| j <= i)].map(|part| untidy(&part, 1)) {
        assert_eq!(solve_on(&bounds, &given, &b, &config, |builder| builder).1, expected);
        let (_, x, _) = on_ranks(&bounds, &given, |own, rank, rows, x| {
            Solver::builder(own.view(), &config)
                .communicator(rank)
                .build()
                .unwrap()
                .solve(&b[rows], x)
                .unwrap()
        });
        assert_eq!(x, expected);
    }
}

#[test]
fn threads_within_ranks_change_no_bit() {
    let a = network(60_000, 150_000, 0.5, 2);
    for kind in [Kind::Jacobi, Kind::Amg] {
        let [one, three] = [1, 3].map(|threads| {
            let config = config(kind).with_threads(threads);
            let (report, x, _) = solve_on(&even(a.n(), 2, 1), &a, &a.rhs(), &config, |builder| builder);
            a.assert_solved(&a.rhs(), &x, &report);
            assert_eq!(report.threads, threads);
            x
        });
        assert!(one == three, "{kind:?}");
    }
}

#[test]
fn an_update_across_ranks_solves_as_a_new_matrix_does() {
    for (first, second) in one_pair_for_each_layout(3000) {
        let (bounds, b, config) = (even(first.n(), 3, 1), second.rhs(), config(Kind::Jacobi));
        let (report, x, _) = on_ranks(&bounds, &first, |own, rank, rows, x| {
            let mut solver = Solver::builder(own.view(), &config).communicator(rank).build().unwrap();
            solver.update(second.values_of(&rows), None, Reuse::Nothing).unwrap();
            solver.solve(&b[rows], x).unwrap()
        });
        second.assert_solved(&b, &x, &report);
        assert_as_fast_as_a_new_solver(&report, &second);
    }
}

#[test]
fn an_iteration_has_two_reductions_and_talks_to_its_neighbours_only() {
    let (a, b) = (poisson(&[100, 100]), poisson(&[100, 100]).rhs());
    for kind in [Kind::Jacobi, Kind::Ic0, Kind::Amg] {
        let [short, long] = [2, 6].map(|cap| {
            solve_on(
                &even(10_000, 4, 1),
                &a,
                &b,
                &config(kind).with_policy("double").with_max_iterations(cap),
                |builder| builder,
            )
            .2
        });
        // Beyond the two, the stopping test may look at its own norm once in a hundredfold drop.
        assert!(
            (8..=10).contains(&(long.reductions - short.reductions)),
            "{kind:?}: {}",
            long.reductions - short.reductions
        );
        assert!(kind == Kind::Amg || long.messages - short.messages == 4 * 2);
    }
}

#[test]
fn the_pseudo_diameter_is_that_of_the_whole_graph() {
    struct Expect(usize);
    impl PrecisionPolicy for Expect {
        fn plan(&mut self, context: &mut dyn Context) -> Result<Plan> {
            assert_eq!(context.pseudo_diameter()?, self.0);
            Ok(Plan::Refresh)
        }
    }
    let interleaved_paths =
        graph(600, (3..600).filter(|row| row % 3 != 0 || *row < 300).map(|row| (row - 3, row, 1.0)), |_| 1.0);
    for a in [network(600, 20, 1.0, 1), network(600, 300, 1.0, 2), poisson(&[30, 20]), interleaved_paths] {
        let serial = mpcg::inspect(a.view(), &Config::default()).unwrap().pseudo_diameter;
        let (report, x, _) = solve_on(&even(600, 5, 1), &a, &a.rhs(), &config(Kind::Jacobi), |builder| {
            builder.policy(Expect(serial))
        });
        a.assert_solved(&a.rhs(), &x, &report);
    }
}

#[test]
fn ranks_recover_cell_volumes_together_and_refuse_convection_together() {
    let (bounds, config) = ([0, 0, 1, 700, 1300, 2000], config(Kind::Jacobi));
    for a in [network(2000, 30, 0.01, 1), poisson(&[50, 40])] {
        let divided = |seed: usize| a.map(|i, _, value| value * 10f64.powf(4.0 * uniform(i + seed)));
        let (first, second) = (divided(0), divided(5000));
        let (_, x, _) = solve_on(&bounds, &first, &first.rhs(), &config, |builder| builder);
        assert!(largest_difference(&x, &solution(2000)) < 1e-6);

        let skewed = a.map(|i, j, value| if j == i + 1 { value * (1.0 + uniform(i)) } else { value });
        let b = second.rhs();
        let (_, x, _) = on_ranks(&bounds, &first, |own, rank, rows, x| {
            let mut solver = Solver::builder(own.view(), &config).communicator(rank).build().unwrap();
            let mut update = |a: &Csr| {
                solver.update(a.values_of(&rows), None, Reuse::Nothing).map_err(|error| error.kind())
            };
            assert_eq!(
                [&second, &skewed, &second].map(&mut update),
                [Ok(()), Err(mpcg::ErrorKind::Unsymmetric), Ok(())]
            );
            solver.solve(&b[rows], x).unwrap()
        });
        assert!(largest_difference(&x, &solution(2000)) < 1e-6);
    }
}

#[test]
fn ranks_dump_one_whole_system_or_none() {
    let (a, folder) = (poisson(&[10, 10]), tempfile::tempdir().unwrap());
    let (b, upper) = (a.rhs(), a.filter(|row, column| column >= row));
    std::fs::write(folder.path().join("file"), "").unwrap();
    for place in ["file", "dumps"] {
        let text = format!(
            "solver.rtol = 1e-10\ndiagnostics = {{ dump = {:?}, dump_all = true }}",
            folder.path().join(place)
        );
        let (mut report, x, _) =
            solve_on(&[0, 0, 30, 100], &upper, &b, &Config::from_toml(&text).unwrap(), |builder| builder);
        assert_eq!(report.notes.pop().unwrap().contains("could not"), place == "file");
        a.assert_solved(&b, &x, &report);
    }
    let dumps: Vec<_> =
        folder.path().join("dumps").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(dumps.len(), 1);
    let numbers = |name: &str| -> Vec<f64> {
        let text = std::fs::read_to_string(dumps[0].join(name)).unwrap();
        text.lines().skip(2).flat_map(str::split_whitespace).map(|word| word.parse().unwrap()).collect()
    };
    let entries = numbers("A.mtx");
    let dumped = Csr::new(
        100,
        entries.chunks(3).map(|entry| (entry[0] as usize - 1, entry[1] as usize - 1, entry[2])),
    );
    assert!(largest_difference(&dumped.rhs(), &b) < 1e-12);
    assert_eq!((numbers("b.mtx"), numbers("guess.mtx")), (b, vec![0.0; 100]));
}

#[test]
fn ranks_without_a_factor_get_layers_right() {
    let (a, b) = crate::hidden_errors::layers(56, 1e-8);
    for kind in [Kind::Auto, Kind::Jacobi, Kind::Cholesky] {
        let config = Config::default().with_preconditioner(kind).with_threads(1);
        let (report, x, _) = solve_on(&[0, 500, 500, 2000, a.n()], &a, &b, &config, |builder| builder);
        assert!(
            report.status == mpcg::Status::Converged && largest_difference(&x, &vec![1.0; a.n()]) < 1e-4,
            "{report:#?}"
        );
    }
}

#[test]
fn ranks_find_the_parts_that_they_share_and_those_that_they_do_not() {
    let closed = |side: usize| diffusion(&[side, side], false, smooth_field);
    let a = [closed(5), closed(30), poisson(&[10, 10])]
        .iter()
        .fold(closed(20), |a, more| crate::singular::side_by_side(&a, more));
    let (parts, mut right) = ([0..400, 400..425, 425..1325], solution(a.n()));
    for part in parts {
        let mean = right[part.clone()].iter().sum::<f64>() / part.len() as f64;
        right[part].iter_mut().for_each(|x| *x -= mean);
    }
    for (excess, status) in [(0.0, mpcg::Status::Converged), (0.1, mpcg::Status::Inconsistent)] {
        let b = Vec::from_iter(
            a.times(&right).iter().enumerate().map(|(row, b)| b + excess * f64::from(row < 400)),
        );
        let (report, x, _) =
            solve_on(&[0, 150, 150, 700, 1000, a.n()], &a, &b, &config(Kind::Auto), |builder| builder);
        assert!(report.status == status && largest_difference(&x, &right) < 1e-6, "{report:#?}");
    }
}

#[test]
fn ranks_recycle_and_solve_several_columns() {
    let a = poisson(&[60, 50]);
    let right =
        |step: usize| Vec::from_iter((0..a.n()).map(|row| (1e-3 * row as f64 + 0.02 * step as f64).sin()));
    let (report, x, _) = on_ranks(&[0, 1000, 1000, 3000], &a, |own, rank, rows, x| {
        let mut solver = Solver::builder(own.view(), &config(Kind::Amg)).communicator(rank).build().unwrap();
        let b: Vec<f64> = (0..6).flat_map(|step| a.times(&right(step))[rows.clone()].to_vec()).collect();
        let (mut all, columns) = (vec![0.0; b.len()], mpcg::Columns::packed(rows.len(), 6));
        let reports = solver.solve_many(&b, &mut all, columns, SolveOptions::default()).unwrap();
        x.copy_from_slice(&all[5 * rows.len()..]);
        assert!(2 * iterations(reports[5].as_ref().unwrap()) < iterations(reports[0].as_ref().unwrap()));
        reports[5].clone().unwrap()
    });
    assert!(largest_difference(&x, &right(5)) < 1e-7, "{report:#?}");
}

#[test]
fn ranks_keep_the_level_of_a_closed_box_through_updates() {
    let with_lens = |k: f64| diffusion(&[40, 40], false, |cell, _| if cell[0] < 12 { k } else { 1.0 });
    let (last, config) = (with_lens(0.01), config(Kind::Amg));
    let (report, x, _) = on_ranks(&[0, 500, 500, 1600], &with_lens(1.0), |own, rank, rows, x| {
        let mut solver = Solver::builder(own.view(), &config).communicator(rank).build().unwrap();
        let reports = [1.0, 30.0, 0.01].map(with_lens).map(|a| {
            solver.update(a.values_of(&rows), None, Reuse::Auto).unwrap();
            x.fill(3.0);
            solver.solve(&a.rhs()[rows.clone()], x).unwrap()
        });
        reports[2].clone()
    });
    last.assert_solved(&last.rhs(), &x, &report);
    assert!((x.iter().sum::<f64>() / 1600.0 - 3.0).abs() < 1e-9);
}
