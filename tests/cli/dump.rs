//! A host's systems, dumped by the library and replayed by the program.

use mpcg::{Config, ErrorKind, Matrix, Reuse, SolveOptions, Solver, Status};

use crate::support::Folder;

const REPLAY: &str =
    "$MPCG solve A.mtx --rhs b.mtx --guess guess.mtx --policy settings.toml --out x.mtx --json";
const ROWS: usize = 50;

/// The upper triangle of a chain, counted from 1, as rows, columns and values.
fn chain() -> (Vec<i32>, Vec<i32>, Vec<f64>) {
    let last = ROWS as i32;
    let diagonal = (1..=last).map(|row| (row, row, 2.0 + 0.01 * f64::from(row)));
    diagonal.chain((1..last).map(|row| (row, row + 1, -1.0))).collect()
}

fn settings(folder: &Folder, text: &str) -> Config {
    folder.write("p.toml", format!("preconditioner.kind = 'jacobi'\n[diagnostics]\n{text}"));
    Config::from_file(folder.path("p.toml")).unwrap()
}

/// The dumps so far, oldest first.
fn dumps(folder: &Folder) -> Vec<String> {
    folder.shell("ls -d dumps/*").stdout.lines().map(String::from).collect()
}

#[test]
fn a_solve_that_stops_short_replays_to_the_same_iterate() {
    let (folder, (rows, columns, values)) = (Folder::new(), chain());
    let (config, b) = (settings(&folder, "dump = 'dumps'"), [0.1; ROWS]);
    let builder = || Solver::builder(Matrix::coo(ROWS, 1, &rows, &columns, &values), &config);
    builder().solve(&b, &mut [0.0; ROWS], SolveOptions::default()).unwrap();
    assert!(dumps(&folder).is_empty());

    let mut x = [0.3; ROWS];
    let report = builder().solve(&b, &mut x, SolveOptions::default().max_iterations(3)).unwrap();
    let [dump] = &dumps(&folder)[..] else { panic!("{report:?}") };
    assert!(report.status == Status::IterationLimit && report.notes.concat().contains(dump));
    assert_eq!(folder.shell(&format!("cd {dump}; {REPLAY}")).json()["status"], 1);
    assert_eq!(folder.vector(&format!("{dump}/x.mtx")), x);
    assert_eq!(folder.shell("find . -name A.mtx").stdout.lines().count(), 1);
}

#[test]
fn a_handle_dumps_the_values_that_it_was_given_last() {
    let (folder, (rows, columns, mut values)) = (Folder::new(), chain());
    let config = settings(&folder, "dump = 'dumps'\ndump_all = true");
    let mut solver = Solver::new(Matrix::coo(ROWS, 1, &rows, &columns, &values), &config).unwrap();
    values[7] = 9.0;
    solver.update(&values, None, Reuse::Nothing).unwrap();
    let mut x = [f64::NAN; ROWS];
    solver.solve_with(&[1.0; ROWS], &mut x, SolveOptions::default().zero_guess()).unwrap();
    values[7] = f64::NAN;
    assert_eq!(solver.update(&values, None, Reuse::Nothing).unwrap_err().kind(), ErrorKind::NotFinite);

    let [solved, refused] = &dumps(&folder)[..] else { panic!("{:?}", dumps(&folder)) };
    assert_eq!(folder.shell(&format!("cd {solved}; {REPLAY}")).code, 0);
    assert!(
        folder
            .vector(&format!("{solved}/x.mtx"))
            .iter()
            .zip(x)
            .all(|(replayed, x)| (replayed - x).abs() < 1e-5)
    );
    assert!(folder.read(&format!("{refused}/A.mtx")).contains("\n8 8 NaN\n"));
}

#[test]
fn scaled_rows_are_dumped_as_the_host_has_them() {
    let folder = Folder::new();
    let config = settings(&folder, "dump = 'dumps'\ndump_all = true");
    let matrix = Matrix::csr(&[0, 2, 4], &[0, 1, 0, 1], &[8.0, -4.0, -1.0, 2.0]);
    Solver::new(matrix, &config).unwrap().solve(&[0.0, 3.0], &mut [0.0; 2]).unwrap();
    let entries = folder.vector(&format!("{}/A.mtx", dumps(&folder)[0]));
    assert_eq!(entries, [1.0, 1.0, 8.0, 1.0, 2.0, -4.0, 2.0, 1.0, -1.0, 2.0, 2.0, 2.0]);
}

#[test]
fn a_refusal_is_dumped_beside_those_of_earlier_runs() {
    let folder = Folder::new();
    settings(&folder, "dump = 'dumps'");
    folder
        .write("A.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 4\n2 2 4\n1 2 1\n2 1 -2");
    for b in ["1 2", "3 4"] {
        folder.write("b.txt", b);
        folder.refuse("solve A.mtx --rhs b.txt --policy p.toml", "not symmetric");
    }
    let vectors: Vec<_> = dumps(&folder).iter().map(|dump| folder.vector(&format!("{dump}/b.mtx"))).collect();
    assert_eq!(vectors, [[1.0, 2.0], [3.0, 4.0]]);
    assert_eq!(folder.shell(&format!("cd {}; {REPLAY}", dumps(&folder)[0])).json()["status"], -6);
}

#[test]
fn each_of_several_columns_gets_a_dump() {
    let folder = Folder::new();
    settings(&folder, "dump = 'dumps'\ndump_all = true");
    folder.write("A.mtx", "%%MatrixMarket matrix array real symmetric\n2 2\n4 1 4");
    folder.write("B.txt", "1 3\n2 4");
    folder.succeed("solve A.mtx --rhs B.txt --policy p.toml");
    let vectors: Vec<_> = dumps(&folder).iter().map(|dump| folder.vector(&format!("{dump}/b.mtx"))).collect();
    assert_eq!(vectors, [[1.0, 2.0], [3.0, 4.0]]);
}

#[test]
fn a_dump_that_cannot_be_written_changes_no_result() {
    let folder = Folder::new();
    folder.succeed("generate diffusion2d --out A.mtx");
    for place in ["A.mtx", "dumps"] {
        settings(&folder, &format!("dump = '{place}'\ndump_all = true"));
        let report =
            folder.shell("trap '' XFSZ; ulimit -f 2; $MPCG solve A.mtx --policy p.toml --json").json();
        assert!(report["status"] == 0 && report["largest_error"].as_f64().unwrap() < 1e-4);
        assert!(report["notes"].to_string().contains("could not be dumped") && dumps(&folder).is_empty());
    }
    folder.write("p.toml", "diagnostics.dump_all = true");
    folder.refuse("solve A.mtx --policy p.toml", "needs a folder");
}
