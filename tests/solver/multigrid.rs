//! Multigrid on the problems that plain aggregation gets wrong, and what the caller can tell it about the mesh.

use mpcg::{Config, ErrorKind, Matrix, PreconditionerKind as Kind, Report, Reuse, SolveOptions, Solver};

use crate::support::*;

#[track_caller]
fn count_of(a: &Csr, x: &[f64], report: &Report) -> usize {
    a.assert_solved(&a.rhs(), x, report);
    assert!(report.preconditioner == Kind::Amg && !report.fell_back, "{report:#?}");
    iterations(report)
}

/// The iterations of a one-shot solve with `matrix`, which is a view of `a`.
#[track_caller]
fn count_once(a: &Csr, matrix: Matrix<'_>) -> usize {
    let mut x = vec![0.0; a.n()];
    let report = mpcg::solve(matrix, &a.rhs(), &mut x, &config(Kind::Amg)).unwrap();
    count_of(a, &x, &report)
}

#[track_caller]
fn count_on(solver: &mut Solver, a: &Csr) -> usize {
    let mut x = vec![0.0; a.n()];
    let report = solver.solve_with(&a.rhs(), &mut x, SolveOptions::default().zero_guess()).unwrap();
    count_of(a, &x, &report)
}

/// Thin cells, with every third layer an aquitard that must not tie its neighbours together.
#[test]
fn layers_take_about_as_many_iterations_as_a_uniform_box() {
    let k = |cell: &[usize], axis: usize| {
        let layer = if cell[2] % 3 == 1 { 1e-4 } else { 1.0 };
        layer * smooth_field(&[cell[0] + 17 * cell[2], cell[1]], 0) * if axis == 2 { 250.0 } else { 1.0 }
    };
    let held = |i: usize, j: usize, value: f64| value * if i == j && i < 50 { 2.0 } else { 1.0 };
    let [layered, uniform] =
        [diffusion(&[50, 50, 12], false, k), diffusion(&[50, 50, 12], false, |_, _| 1.0)]
            .map(|a| a.map(held))
            .map(|a| count_once(&a, a.view()));
    assert!(layered <= 2 * uniform, "{layered} for {uniform}");
}

#[test]
fn conductances_over_eight_decades_take_few_iterations() {
    let a = diffusion(&[100, 100], true, |cell, _| 1e-8f64.powf(uniform(cell[0] + 100 * cell[1])));
    let count = count_once(&a, a.view());
    assert!(count <= 70, "{count}");
}

/// The levels of the good conductors are eigenvectors that single precision loses.
#[test]
fn the_cycle_stays_definite_between_layers_that_hardly_conduct() {
    let closed =
        diffusion(&[200, 200], false, |cell, _| if (cell[1] * 7 / 200) % 2 == 1 { 1e-7 } else { 1.0 });
    let a = closed.map(|i, j, value| value + if i == j && i < 200 { 2.0 } else { 0.0 });
    let (report, x) = a.solve(&a.times(&vec![1.0; a.n()]), &Config::default().with_preconditioner(Kind::Amg));
    assert!(report.preconditioner == Kind::Amg && iterations(&report) < 150, "{report:#?}");
    assert!(largest_difference(&x, &vec![1.0; a.n()]) < 1e-4, "{report:#?}");
}

/// A nodal matrix in the hierarchical basis, whose constant is zero in the unknowns between the coarse points.
#[test]
fn a_hierarchical_basis_takes_about_as_many_iterations_as_the_nodal_one() {
    const SIDE: usize = 121;
    let nodal = poisson(&[SIDE, SIDE]);
    let parents = |row: usize| {
        let along =
            |k: usize| if k.is_multiple_of(2) { vec![(k, 1.0)] } else { vec![(k - 1, 0.5), (k + 1, 0.5)] };
        let mut terms = vec![];
        for (i, a) in along(row % SIDE) {
            terms.extend(along(row / SIDE).into_iter().map(|(j, b)| (i + SIDE * j, a * b)));
        }
        terms.extend((terms.len() > 1).then_some((row, 1.0)));
        terms
    };
    let terms = nodal.entries().flat_map(|(i, j, value)| {
        parents(i)
            .into_iter()
            .flat_map(move |(k, a)| parents(j).into_iter().map(move |(l, b)| (k, l, a * b * value)))
    });
    let a = Csr::new(nodal.n(), terms);
    let [hierarchical, usual] = [&a, &nodal].map(|a| count_once(a, a.view()));
    assert!(hierarchical <= 2 * usual, "{hierarchical} for {usual}");
}

fn translations(rows: usize, dimensions: usize) -> Vec<f64> {
    (0..dimensions * rows).map(|k| f64::from(k / rows == k % dimensions)).collect()
}

/// With the translations alone, with the coordinates, and with nothing.
fn counts_by_knowledge(a: &Csr, dimensions: usize, coordinates: &[f64]) -> [usize; 3] {
    let mut solver = Solver::new(a.view(), &config(Kind::Amg)).unwrap();
    solver.set_near_null_space(dimensions, dimensions, &translations(a.n(), dimensions)).unwrap();
    [
        count_on(&mut solver, a),
        count_once(a, a.view().with_coordinates(dimensions, coordinates)),
        count_once(a, a.view()),
    ]
}

#[test]
fn the_rotations_of_slender_bodies_are_found_without_coordinates() {
    for shape in [&[160, 16][..], &[60, 7, 7], &[36, 36, 3]] {
        let (a, coordinates) = truss(shape);
        let counts @ [translations, given, found] = counts_by_knowledge(&a, shape.len(), &coordinates);
        assert!(2 * found <= 3 * given && 3 * found < 2 * translations, "{counts:?} in {shape:?}");
    }
}

#[test]
fn the_rotations_of_stiff_inclusions_are_found_without_coordinates() {
    let (soft, coordinates) = truss(&[18, 18, 18]);
    let is_inside =
        |row: usize| coordinates[row - row % 3..][..3].iter().all(|at| (1.0..5.0).contains(&(at % 6.0)));
    let springs = soft.entries().filter(|&(i, j, _)| i / 3 != j / 3 && is_inside(i) && is_inside(j));
    let stiffer =
        springs.flat_map(|(i, j, value)| [(i, j, 1e4 * value), (i, i - i % 3 + j % 3, -1e4 * value)]);
    let a = Csr::new(soft.n(), soft.entries().chain(stiffer));
    let counts @ [translations, given, found] = counts_by_knowledge(&a, 3, &coordinates);
    assert!(found <= 2 * given && 3 * found < 2 * translations, "{counts:?}");
}

/// Rows of the truss in the order of their components, without those of rollers. No search finds such nodes.
fn truss_by_component(shape: &[usize]) -> (Csr, [Vec<usize>; 2], Vec<f64>) {
    let ((whole, coordinates), size) = (truss(shape), shape.len());
    let rows: Vec<usize> = by_component(0..whole.n(), size)
        .filter(|&row| coordinates[row - row % size] > 0.0 || row % size > 0)
        .collect();
    let labels = [rows.iter().map(|row| row / size).collect(), rows.iter().map(|row| row % size).collect()];
    (whole.part(rows.into_iter()), labels, coordinates)
}

#[test]
fn given_nodes_serve_any_numbering_with_coordinates_or_without() {
    for shape in [&[120, 16][..], &[50, 7, 7]] {
        let ((a, [nodes, components], coordinates), size) = (truss_by_component(shape), shape.len());
        let (whole, labelled) = (truss(shape).0, a.view().with_nodes(&nodes, &components));
        let usual = count_once(&whole, whole.view().with_coordinates(size, &coordinates));
        let given = count_once(&a, labelled.with_coordinates(size, &coordinates));
        let counts = [usual, given, count_once(&a, labelled), count_once(&a, a.view())];
        assert!(
            4 * given <= 5 * usual && counts[2] <= 2 * usual && counts[3] > 3 * usual,
            "{counts:?} in {shape:?}"
        );

        let mut solver = Solver::new(a.view(), &config(Kind::Amg)).unwrap();
        solver.set_nodes(&nodes, &components).unwrap();
        solver.set_coordinates(size, &coordinates).unwrap();
        // The coordinates outlast new nodes.
        solver.set_nodes(&nodes, &components).unwrap();
        assert!(count_on(&mut solver, &a) <= given + 2);
    }
}

#[test]
fn bad_nodes_are_refused_with_their_cause() {
    let a = poisson(&[4]);
    let refusal = |nodes: &[i64], components: &[i64], coordinates: &[f64]| {
        let matrix = a.view().with_nodes(nodes, components).with_coordinates(2, coordinates);
        let error = Solver::new(matrix, &config(Kind::Amg)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        error.to_string()
    };
    for (message, cause) in [
        (refusal(&[0, 0, 1], &[0, 1, 0], &[0.0; 4]), "3 nodes and 3 components for 4 rows"),
        (refusal(&[0, 0, -1, 1], &[0, 1, 0, 1], &[0.0; 4]), "row 2 has node -1"),
        (refusal(&[0, 0, 1 << 40, 1], &[0, 1, 0, 1], &[0.0; 4]), "row 2 has node"),
        (refusal(&[0, 0, 1, 1], &[0, 1, 0, 99], &[0.0; 4]), "row 3 has component 99"),
        (refusal(&[0, 1, 1, 0], &[1, 0, 1, 1], &[0.0; 4]), "rows 0 and 3 are both component 1 of node 0"),
        (refusal(&[0, 0, 2, 2], &[0, 1, 0, 1], &[0.0; 4]), "4 coordinates for 3 nodes"),
        (refusal(&[0, 0, 0, 0], &[0, 1, 2, 3], &[0.0; 4]), "components 0 to 3"),
    ] {
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_refresh_takes_about_as_many_iterations_as_a_new_set_up() {
    let scalar = [0, 1].map(|shift| {
        diffusion(&[24, 24, 24], true, |cell, axis| {
            1e3f64.powi(shift) * smooth_field(cell, axis).powf(1.0 + 0.5 * f64::from(shift))
        })
    });
    let solid = truss(&[40, 7, 7]).0;
    let with_mass = solid.map(|i, j, value| value + if i == j { 0.3 * uniform(i) } else { 0.0 });
    for [first, second] in [scalar, [solid, with_mass]] {
        let mut solver = Solver::new(first.view(), &config(Kind::Amg)).unwrap();
        count_on(&mut solver, &first);
        solver.update(&second.values, None, Reuse::Aggregates).unwrap();
        let [refreshed, fresh] = [count_on(&mut solver, &second), count_once(&second, second.view())];
        assert!(4 * refreshed <= 5 * fresh, "{refreshed} for {fresh}");
    }
}
