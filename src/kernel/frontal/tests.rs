use bytemuck::{cast_slice, cast_slice_mut};

use super::*;
use crate::host::Buffer;
use crate::kernel::{Rows, Scaled};

type Dense = Vec<Vec<f64>>;

/// Symmetric, with a unit diagonal and well conditioned.
fn random_matrix(rows: usize, random: &mut fastrand::Rng) -> Dense {
    let lower: Dense =
        (0..rows).map(|i| (0..i).map(|_| (random.f64() - 0.5) / (rows as f64).sqrt()).collect()).collect();
    (0..rows)
        .map(|i| (0..rows).map(|j| if i == j { 1.0 } else { lower[i.max(j)][i.min(j)] }).collect())
        .collect()
}

/// The textbook elimination of the first columns of the lower triangle.
fn eliminate_plainly(matrix: &mut Dense, pivots: usize) {
    for k in 0..pivots {
        let root = matrix[k][k].sqrt();
        matrix[k..].iter_mut().for_each(|row| row[k] /= root);
        for i in k + 1..matrix.len() {
            (k + 1..=i).for_each(|j| matrix[i][j] -= matrix[i][k] * matrix[j][k]);
        }
    }
}

struct Eliminated {
    shape: Shape,
    panel: Buffer<Line>,
    update: Buffer<Line>,
    growths: Vec<f64>,
}

impl Eliminated {
    fn new<T: Real>(isa: Isa, matrix: &Dense, pivots: usize, children: &[Child<'_>]) -> Self {
        let rows = matrix.len();
        let (shape, order) = (Shape { pivots, rows }, (0..rows as u32).collect::<Vec<_>>());
        let (offsets, columns): (Vec<_>, _) =
            ((0..=rows).map(|row| row * rows).collect(), order.repeat(rows));
        let (values, ones) = (matrix.concat(), vec![1.0; rows]);
        let view = Rows { offsets: &offsets, columns: &columns, values: &values, width: rows };
        let scaled =
            Scaled { rows: view, row_scale: &ones, column_scale: &ones, factor: 1.0, unit_diagonal: true };
        // Whatever the memory held must not matter.
        let [mut panel, mut update] = [shape.panel_lines::<T>(), shape.update_lines::<T>()]
            .map(|lines| Buffer::filled(lines, Line([0xff; 64])));
        let (team, mut growths) = (Team::new(Some(2)), Vec::new());
        let mut front =
            Front::<T>::new(isa, Crew { team: &team, threads: 2 }, shape, &mut panel, &mut update);
        front.set_columns(&scaled, &order, &order[pivots..], &mut vec![0; rows]);
        front.add_children(children.iter().copied());
        let judge = &mut |_, pivot, growth| {
            growths.push(growth);
            pivot
        };
        front.eliminate(&mut Pivoting { sound: f64::INFINITY, judge });
        Self { shape, panel, update, growths }
    }

    fn entry<T: Real>(&self, row: usize, column: usize) -> f64 {
        let (shape, strip) = (self.shape, row / height::<T>());
        let line = match column.checked_sub(shape.pivots) {
            None => &self.panel[shape.panel_start::<T>(strip) + column],
            Some(column) => &self.update[shape.update_start::<T>(strip) + column],
        };
        let value = cast_slice::<u8, T>(&line.0)[row % height::<T>()].wide();
        if row == column && row < shape.pivots { value.recip() } else { value }
    }

    fn assert_is<T: Real>(&self, expected: &Dense) {
        for (row, column) in (0..self.shape.rows).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            let error = self.entry::<T>(row, column) - expected[row][column];
            assert!(error.abs() < 50.0 * T::EPSILON, "({row}, {column}) of {}", self.shape.rows);
        }
    }
}

/// A front takes only its pivot columns from the matrix.
fn pivot_columns(matrix: &Dense, pivots: usize) -> Dense {
    let mut columns = matrix.clone();
    columns.iter_mut().for_each(|row| row[pivots..].fill(0.0));
    columns
}

const SHAPES: [(usize, usize); 10] =
    [(1, 1), (1, 5), (3, 16), (8, 9), (16, 16), (16, 49), (21, 70), (37, 38), (128, 150), (141, 330)];

fn check_elimination<T: Real>(isa: Isa, random: &mut fastrand::Rng) {
    for (pivots, rows) in SHAPES {
        let matrix = random_matrix(rows, random);
        let mut expected = pivot_columns(&matrix, pivots);
        eliminate_plainly(&mut expected, pivots);
        let child = Eliminated::new::<T>(isa, &matrix, pivots, &[]);
        child.assert_is::<T>(&expected);

        let mut next = 0;
        let mut place = || {
            next += if random.u8(..4) == 0 { random.u32(2..6) } else { 1 };
            next - 1
        };
        let places: Vec<u32> = (pivots..rows).map(|_| place()).collect();
        let (parent, parent_pivots) = (random_matrix(next as usize + 3, random), next as usize / 3 + 1);
        let mut sum = pivot_columns(&parent, parent_pivots);
        for (i, &row) in places.iter().enumerate() {
            (0..=i).for_each(|j| {
                sum[row as usize][places[j] as usize] += 2.0 * expected[pivots + i][pivots + j]
            });
        }
        eliminate_plainly(&mut sum, parent_pivots);
        let twice = [Child { shape: child.shape, update: &child.update, places: &places }; 2];
        Eliminated::new::<T>(isa, &parent, parent_pivots, &twice).assert_is::<T>(&sum);
    }
}

#[test]
fn fronts_are_assembled_and_eliminated_as_by_the_textbook() {
    let random = &mut fastrand::Rng::with_seed(1);
    for isa in Isa::available() {
        check_elimination::<f32>(isa, random);
        check_elimination::<f64>(isa, random);
    }
}

fn check_substitution<T: Real>(isa: Isa, random: &mut fastrand::Rng) {
    for (pivots, rows) in SHAPES {
        let front = Eliminated::new::<T>(isa, &random_matrix(rows, random), pivots, &[]);
        let (shape, stride) = (front.shape, front.shape.strips::<T>() * height::<T>());
        let l = |i: usize, j: usize| {
            if j < pivots && j <= i { front.entry::<T>(i, j) } else { f64::from(i == j) }
        };
        let x: Dense = (0..3).map(|_| (0..rows).map(|_| random.f64() - 0.5).collect()).collect();
        for transposed in [false, true] {
            let mut vectors = Buffer::<Line>::zeroed(3 * shape.strips::<T>());
            for (vector, x) in cast_slice_mut::<Line, T>(&mut vectors).chunks_mut(stride).zip(&x) {
                let product = |i| (0..rows).map(|j| if transposed { l(j, i) } else { l(i, j) } * x[j]).sum();
                (0..rows).for_each(|i| vector[i] = T::of(product(i)));
            }
            match transposed {
                false => forward::<T>(isa, shape, &front.panel, &mut vectors),
                true => backward::<T>(
                    isa,
                    shape,
                    &front.panel,
                    &mut vectors,
                    &mut Buffer::filled(3 * pivots, Line([0xff; 64])),
                ),
            }
            for (vector, x) in cast_slice::<Line, T>(&vectors).chunks(stride).zip(&x) {
                assert!(
                    vector.iter().zip(x).all(|(solved, x)| (solved.wide() - x).abs() < 50.0 * T::EPSILON)
                );
            }
        }
    }
}

#[test]
fn substitution_undoes_a_product_with_the_panel() {
    let random = &mut fastrand::Rng::with_seed(2);
    for isa in Isa::available() {
        check_substitution::<f32>(isa, random);
        check_substitution::<f64>(isa, random);
    }
}

#[test]
fn growth_follows_the_norm_of_the_pivots_vector() {
    // For the second difference, v rises linearly to 1 at its pivot.
    let rows = 200;
    let entry = |i: usize, j: usize| [1.0, -0.5, 0.0][i.abs_diff(j).min(2)];
    let matrix: Dense = (0..rows).map(|i| (0..rows).map(|j| entry(i, j)).collect()).collect();
    let front = Eliminated::new::<f64>(Isa::active(), &matrix, rows, &[]);
    assert_eq!(front.growths.len(), rows);
    for (k, growth) in front.growths.iter().enumerate() {
        let exact: f64 = (1..=k + 1).map(|i| (i as f64 / (k + 1) as f64).powi(2)).sum();
        assert!((0.1..5.0).contains(&(growth / exact)), "{k}: {growth} for {exact}");
    }
}
