//! Test matrices, and an independent residual.

use std::collections::BTreeMap;
use std::ops::Range;

use mpcg::{Config, Matrix, PreconditionerKind as Kind, Report, SolveOptions, Solver, Status};

pub const POLICIES: [&str; 5] = ["adaptive", "knn", "fixed", "oracle", "double"];
pub const PRECONDITIONERS: [Kind; 4] = [Kind::Auto, Kind::Jacobi, Kind::Ic0, Kind::Amg];

/// A number in (0, 1) that depends on nothing but `seed`.
pub fn uniform(seed: usize) -> f64 {
    let mixed = (seed as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (((mixed ^ mixed >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64 + 0.5) / (1u64 << 53) as f64
}

/// Entries uniform in (1, 2).
pub fn solution(n: usize) -> Vec<f64> {
    (0..n).map(|row| 1.0 + uniform(row + 77_000_000)).collect()
}

pub fn config(kind: Kind) -> Config {
    Config::default().with_tolerances(1e-10, 0.0).with_preconditioner(kind).with_threads(1)
}

pub fn norm(vector: &[f64]) -> f64 {
    let largest = vector.iter().fold(f64::MIN_POSITIVE, |largest, entry| largest.max(entry.abs()));
    largest * vector.iter().map(|entry| (entry / largest).powi(2)).sum::<f64>().sqrt()
}

pub fn largest_difference(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| (x - y).abs()).max_by(f64::total_cmp).unwrap_or(0.0)
}

#[derive(Clone, Debug, Default)]
pub struct Csr {
    pub row_ptr: Vec<i32>,
    pub col_idx: Vec<i32>,
    pub values: Vec<f64>,
}

impl Csr {
    /// Sorted, with duplicates summed and zeros kept.
    pub fn new(n: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        let mut rows = vec![BTreeMap::new(); n];
        entries.into_iter().for_each(|(row, column, value)| *rows[row].entry(column).or_insert(0.0) += value);
        Self::of_rows(rows.into_iter().map(|row| row.into_iter().collect()))
    }

    /// The rows exactly as given.
    pub fn of_rows(rows: impl IntoIterator<Item = Vec<(usize, f64)>>) -> Self {
        let mut csr = Self { row_ptr: vec![0], ..Self::default() };
        for row in rows {
            csr.col_idx.extend(row.iter().map(|&(column, _)| column as i32));
            csr.values.extend(row.iter().map(|&(_, value)| value));
            csr.row_ptr.push(csr.values.len() as i32);
        }
        csr
    }

    /// Without the zeros.
    pub fn dense<const N: usize>(rows: [[f64; N]; N]) -> Self {
        Self::of_rows(
            rows.map(|row| row.into_iter().enumerate().filter(|&(_, value)| value != 0.0).collect()),
        )
    }

    pub fn n(&self) -> usize {
        self.row_ptr.len() - 1
    }

    pub fn view(&self) -> Matrix<'_> {
        Matrix::csr(&self.row_ptr, &self.col_idx, &self.values)
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        (self.row_ptr[row] as usize..self.row_ptr[row + 1] as usize)
            .map(|k| (self.col_idx[k] as usize, self.values[k]))
    }

    pub fn values_of(&self, rows: &Range<usize>) -> &[f64] {
        &self.values[self.row_ptr[rows.start] as usize..self.row_ptr[rows.end] as usize]
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        (0..self.n()).flat_map(|row| self.row(row).map(move |(column, value)| (row, column, value)))
    }

    /// The same pattern with other values.
    pub fn map(&self, change: impl Fn(usize, usize, f64) -> f64) -> Self {
        Self {
            values: self.entries().map(|(row, column, value)| change(row, column, value)).collect(),
            ..self.clone()
        }
    }

    pub fn filter(&self, keep: impl Fn(usize, usize) -> bool) -> Self {
        Self::new(self.n(), self.entries().filter(|&(row, column, _)| keep(row, column)))
    }

    /// The square part with these rows, in this order.
    pub fn part(&self, rows: impl Iterator<Item = usize>) -> Self {
        let new: BTreeMap<usize, usize> = rows.zip(0..).collect();
        Self::new(
            new.len(),
            self.entries().filter_map(|(i, j, value)| Some((*new.get(&i)?, *new.get(&j)?, value))),
        )
    }

    /// With supports in the rows that are not free: as rows of the identity, and eliminated.
    pub fn supported(&self, is_free: impl Fn(usize) -> bool) -> [Self; 2] {
        let whole = self.filter(|i, j| i == j || (is_free(i) && is_free(j)));
        [whole, self.part((0..self.n()).filter(|&row| is_free(row)))]
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        (0..self.n()).map(|row| self.row(row).map(|(column, value)| value * x[column]).sum()).collect()
    }

    pub fn rhs(&self) -> Vec<f64> {
        self.times(&solution(self.n()))
    }

    pub fn residual(&self, b: &[f64], x: &[f64]) -> Vec<f64> {
        self.times(x).iter().zip(b).map(|(product, b)| b - product).collect()
    }

    pub fn relative_residual(&self, b: &[f64], x: &[f64]) -> f64 {
        norm(&self.residual(b, x)) / norm(b)
    }

    /// From a zero guess.
    pub fn solve(&self, b: &[f64], config: &Config) -> (Report, Vec<f64>) {
        let mut x = vec![0.0; self.n()];
        (mpcg::solve(self.view(), b, &mut x, config).unwrap(), x)
    }

    /// Asserts success at 1e-10, with 1% for the different order of summation here.
    #[track_caller]
    pub fn assert_solved(&self, b: &[f64], x: &[f64], report: &Report) {
        let residual = self.relative_residual(b, x);
        assert!(
            report.status == Status::Converged && residual <= 1.01e-10,
            "residual {residual:e}: {report:#?}"
        );
    }

    #[track_caller]
    pub fn solved(&self, b: &[f64], config: &Config) -> (Report, Vec<f64>) {
        let (report, x) = self.solve(b, config);
        self.assert_solved(b, &x, &report);
        (report, x)
    }
}

/// The same matrix with its entries halved in two, shuffled, and mixed with zeros.
pub fn untidy(a: &Csr, seed: usize) -> Csr {
    Csr::of_rows((0..a.n()).map(|row| {
        let mut entries: Vec<_> = a
            .row(row)
            .flat_map(|(column, value)| [(column, value / 2.0), (column, 0.0), (column, value / 2.0)])
            .collect();
        (1..entries.len())
            .for_each(|k| entries.swap(k, (uniform(seed + row * 97 + k) * (k + 1) as f64) as usize));
        entries
    }))
}

pub fn solve_with(a: &Csr, b: &[f64], x: &mut [f64], config: &Config, options: SolveOptions<'_>) -> Report {
    Solver::builder(a.view(), config).solve(b, x, options).unwrap()
}

pub fn iterations(report: &Report) -> usize {
    report.single_iterations + report.double_iterations
}

/// The Laplacian of weighted edges, plus a diagonal.
pub fn graph(
    n: usize,
    edges: impl IntoIterator<Item = (usize, usize, f64)>,
    diagonal: impl Fn(usize) -> f64,
) -> Csr {
    let terms = edges
        .into_iter()
        .flat_map(|(i, j, weight)| [(i, i, weight), (j, j, weight), (i, j, -weight), (j, i, -weight)]);
    Csr::new(n, terms.chain((0..n).map(|row| (row, row, diagonal(row)))))
}

/// Finite volumes on a box with conductivity `k(cell, axis)`, and walls that are closed or held at zero.
pub fn diffusion(shape: &[usize], dirichlet: bool, k: impl Fn(&[usize], usize) -> f64) -> Csr {
    let n = shape.iter().product();
    let stride = |axis: usize| shape[..axis].iter().product::<usize>();
    let position =
        |row: usize| (0..shape.len()).map(|axis| row / stride(axis) % shape[axis]).collect::<Vec<_>>();
    let faces = (0..n).flat_map(|row| (0..shape.len()).map(move |axis| (row, axis)));
    let edges = faces.filter(|&(row, axis)| position(row)[axis] + 1 < shape[axis]).map(|(row, axis)| {
        let (a, b) = (k(&position(row), axis), k(&position(row + stride(axis)), axis));
        (row, row + stride(axis), 2.0 * a * b / (a + b))
    });
    graph(n, edges, |row| {
        let cell = position(row);
        let walls =
            (0..shape.len()).filter(|&axis| dirichlet && (cell[axis] == 0 || cell[axis] + 1 == shape[axis]));
        walls.map(|axis| 2.0 * k(&cell, axis)).sum()
    })
}

pub fn smooth_field(cell: &[usize], _axis: usize) -> f64 {
    cell.iter().map(|&index| (0.13 * index as f64).sin()).sum::<f64>().exp()
}

pub fn poisson(shape: &[usize]) -> Csr {
    diffusion(shape, true, smooth_field)
}

/// A path with random chords.
pub fn network(n: usize, chords: usize, diagonal: f64, seed: usize) -> Csr {
    let node = |k: usize| (uniform(seed * 1_000_003 + k) * n as f64) as usize;
    let pairs = (1..n).map(|row| (row - 1, row)).chain((0..chords).map(|k| (node(2 * k), node(2 * k + 1))));
    graph(n, pairs.filter(|(i, j)| i != j).map(|(i, j)| (i, j, 0.1 + uniform(i + 31 * j))), |_| diagonal)
}

/// A truss that slides on its lower faces, in both forms of [`Csr::supported`].
pub fn truss_on_rollers(shape: &[usize]) -> [Csr; 2] {
    let (a, coordinates) = truss(shape);
    a.supported(|row| coordinates[row] > 0.0)
}

/// These rows of nodes of `size`, with all of one component before the next.
pub fn by_component(rows: Range<usize>, size: usize) -> impl Iterator<Item = usize> {
    (0..size).flat_map(move |component| rows.clone().skip(component).step_by(size))
}

/// A lattice of springs between all neighbouring nodes, tied down at one end, and its coordinates.
pub fn truss(shape: &[usize]) -> (Csr, Vec<f64>) {
    let (dimensions, nodes) = (shape.len(), shape.iter().product::<usize>());
    let digits = |number: usize, shape: &[usize]| -> Vec<i64> {
        (0..dimensions)
            .map(|axis| (number / shape[..axis].iter().product::<usize>() % shape[axis]) as i64)
            .collect()
    };
    let mut entries = Vec::new();
    for node in 0..nodes {
        for direction in 0..3usize.pow(dimensions as u32) / 2 {
            let step: Vec<i64> = digits(direction, &[3; 3]).iter().map(|digit| digit - 1).collect();
            let target: Vec<i64> =
                digits(node, shape).iter().zip(&step).map(|(at, step)| at + step).collect();
            if target.iter().zip(shape).any(|(&at, &size)| at < 0 || at >= size as i64) {
                continue;
            }
            let other =
                target.iter().zip(shape).rev().fold(0, |number, (&at, size)| number * size + at as usize);
            for (a, b) in (0..dimensions).flat_map(|a| (0..dimensions).map(move |b| (a, b))) {
                let (value, at) =
                    ((step[a] * step[b]) as f64, |node: usize, axis: usize| dimensions * node + axis);
                entries.extend(
                    [
                        (node, node, value),
                        (other, other, value),
                        (node, other, -value),
                        (other, node, -value),
                    ]
                    .map(|(i, j, value)| (at(i, a), at(j, b), value)),
                );
            }
        }
        if digits(node, shape)[0] == 0 {
            entries.extend((dimensions * node..dimensions * (node + 1)).map(|row| (row, row, 10.0)));
        }
    }
    (
        Csr::new(dimensions * nodes, entries),
        (0..nodes).flat_map(|node| digits(node, shape)).map(|at| at as f64).collect(),
    )
}

/// Matrices that get the banded layout, gathered rows, nodes, and, if `graph_rows` is large, tiles. Each
/// comes with other values on the same pattern. In the last pair, stored zeros come alive.
pub fn one_pair_for_each_layout(graph_rows: usize) -> Vec<(Csr, Csr)> {
    let mesh = network(1000, 2000, 1.0, 2);
    let blocks = mesh.entries().flat_map(|(i, j, value)| {
        (0..9).map(move |k| (3 * i + k / 3, 3 * j + k % 3, value * if k % 4 == 0 { 1.0 } else { 0.3 }))
    });
    let changed = |a: &Csr| {
        a.map(|i, j, value| {
            value * if i == j { 1.0 + uniform(i) } else { 0.5 + 0.5 * uniform(i * j + i + j) }
        })
    };
    let firsts = [poisson(&[60, 50]), Csr::new(3000, blocks), network(graph_rows, 2 * graph_rows, 1.0, 1)];
    let mut pairs: Vec<_> = firsts.iter().map(|a| (a.clone(), changed(a))).collect();
    pairs
        .push((mesh.map(|i, j, value| if i != j && (i + j) % 5 == 0 { 0.0 } else { value }), changed(&mesh)));
    pairs
}

/// Refreshes would make up for a stale layout in single precision, but only with more iterations.
#[track_caller]
pub fn assert_as_fast_as_a_new_solver(report: &Report, a: &Csr) {
    let fresh = a.solved(&a.rhs(), &config(Kind::Jacobi)).0;
    assert!(report.double_iterations == 0 && iterations(report) <= iterations(&fresh) + 1, "{report:#?}");
}
