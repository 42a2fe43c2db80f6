//! Discretised PDEs on the unit box, each with about the number of rows asked for.

use std::array::from_fn;
use std::f64::consts::TAU;

use fastrand::Rng;

use crate::market::Triplets;

type Point = [f64; 3];
type Node = [usize; 3];

/// Nodes in a box, numbered with the last axis fastest.
#[derive(Clone, Copy)]
struct Grid(Node);

impl Grid {
    fn len(self) -> usize {
        self.0.iter().product()
    }

    fn nodes(self) -> impl Iterator<Item = Node> {
        let [_, across, up] = self.0;
        (0..self.len()).map(move |index| [index / (across * up), index / up % across, index % up])
    }

    /// The number of `node` + `offset`, if that lies in the box.
    fn index(self, node: Node, offset: [isize; 3]) -> Option<usize> {
        (0..3).try_fold(0, |index, axis| {
            let along = node[axis].checked_add_signed(offset[axis]).filter(|&along| along < self.0[axis])?;
            Some(index * self.0[axis] + along)
        })
    }
}

fn side(nodes: usize, dimensions: u32) -> usize {
    ((nodes as f64).powf(1.0 / f64::from(dimensions)).round() as usize).max(2)
}

/// A smooth random field at each node of `grid`, between 0.1 and 10.
fn coefficients(grid: Grid, rng: &mut Rng) -> Vec<f64> {
    let waves: [(Point, f64); 8] = from_fn(|_| (from_fn(|_| 24.0 * rng.f64() - 12.0), TAU * rng.f64()));
    let height = |node: Node| {
        let point = node.map(|along| along as f64 / grid.0[0] as f64);
        waves.iter().map(|&(wave, phase)| (dot(wave, point) + phase).sin()).sum()
    };
    let field: Vec<f64> = grid.nodes().map(height).collect();
    let peak = field.iter().fold(0.0, |peak, height| height.abs().max(peak));
    field.into_iter().map(|height| 10f64.powf(height / peak)).collect()
}

/// Cell-centred finite volumes with Dirichlet walls.
pub(super) fn diffusion(rows: usize, dimensions: u32, rng: &mut Rng) -> Triplets {
    let grid = Grid(from_fn(|axis| if axis < dimensions as usize { side(rows, dimensions) } else { 1 }));
    let conductivity = coefficients(grid, rng);
    let mut matrix = Triplets::new(grid.len());
    for (row, cell) in grid.nodes().enumerate() {
        let own = conductivity[row];
        let mut diagonal = 0.0;
        for (axis, step) in (0..dimensions as usize).flat_map(|axis| [(axis, -1), (axis, 1)]) {
            let Some(column) = grid.index(cell, from_fn(|along| if along == axis { step } else { 0 })) else {
                diagonal += 2.0 * own;
                continue;
            };
            let face = 2.0 * own * conductivity[column] / (own + conductivity[column]);
            matrix.add(row, column, -face);
            diagonal += face;
        }
        matrix.add(row, row, diagonal);
    }
    matrix
}

/// 26 on the diagonal and −1 for each neighbour.
pub(super) fn stencil27(rows: usize) -> Triplets {
    let grid = Grid([side(rows, 3); 3]);
    let mut matrix = Triplets::new(grid.len());
    for (row, node) in grid.nodes().enumerate() {
        let offsets = Grid([3; 3]).nodes().map(|offset| offset.map(|along| along as isize - 1));
        for column in offsets.filter_map(|offset| grid.index(node, offset)) {
            matrix.add(row, column, if row == column { 26.0 } else { -1.0 });
        }
    }
    matrix
}

/// Trilinear bricks of varying stiffness, clamped on one face.
pub(super) fn elasticity(rows: usize, rng: &mut Rng) -> Triplets {
    let side = side(rows / 3, 3);
    let (free, bricks) = (Grid([side; 3]), Grid([side, side - 1, side - 1]));
    let stiffness = brick_stiffness(0.3);
    let mut matrix = Triplets::new(3 * free.len());
    for (brick, modulus) in bricks.nodes().zip(coefficients(bricks, rng)) {
        let unknowns: [_; 24] = from_fn(|local| {
            let [x, y, z] = corner(local / 3);
            free.index(brick, [x - 1, y, z]).map(|node| 3 * node + local % 3)
        });
        add_element(&mut matrix, &unknowns, |row, column| modulus * stiffness[row][column]);
    }
    matrix
}

/// Linear elements on cubes cut into six tetrahedra each, with every node moved at random.
pub(super) fn tetrahedra(rows: usize, rng: &mut Rng) -> Triplets {
    // The corners on each path along the cube's edges from corner 0 to corner 7.
    const CUTS: [[usize; 4]; 6] =
        [[0, 1, 3, 7], [0, 1, 5, 7], [0, 2, 3, 7], [0, 2, 6, 7], [0, 4, 5, 7], [0, 4, 6, 7]];
    let side = side(rows, 3);
    let (free, cubes, all) = (Grid([side; 3]), Grid([side + 1; 3]), Grid([side + 2; 3]));
    let points: Vec<Point> =
        all.nodes().map(|node| node.map(|along| along as f64 + 0.3 * (rng.f64() - 0.5))).collect();
    let mut matrix = Triplets::new(free.len());
    for (cube, conductivity) in cubes.nodes().zip(coefficients(cubes, rng)) {
        for offsets in CUTS.map(|cut| cut.map(corner)) {
            let vertices =
                offsets.map(|offset| points[all.index(cube, offset).expect("a cube's corner is a node")]);
            let unknowns = offsets.map(|offset| free.index(cube, offset.map(|along| along - 1)));
            let (gradients, volume) = hat_gradients(vertices);
            add_element(&mut matrix, &unknowns, |row, column| {
                conductivity * volume * dot(gradients[row], gradients[column])
            });
        }
    }
    matrix
}

/// Adds an element's matrix, leaving out the unknowns that a boundary condition removed.
fn add_element(matrix: &mut Triplets, unknowns: &[Option<usize>], entry: impl Fn(usize, usize) -> f64) {
    let free = || unknowns.iter().enumerate().filter_map(|(local, global)| Some((local, (*global)?)));
    for (local_row, row) in free() {
        for (local_column, column) in free() {
            matrix.add(row, column, entry(local_row, local_column));
        }
    }
}

/// One of the unit cube's eight corners.
fn corner(number: usize) -> [isize; 3] {
    from_fn(|axis| (number >> (2 - axis) & 1) as isize)
}

/// The stiffness of a trilinear cube with Young's modulus 1, by two-point Gauss quadrature.
fn brick_stiffness(poisson: f64) -> [[f64; 24]; 24] {
    let lame = poisson / ((1.0 + poisson) * (1.0 - 2.0 * poisson));
    let shear = 1.0 / (2.0 * (1.0 + poisson));
    let signs = |number| corner(number).map(|along| 2.0 * along as f64 - 1.0);
    let gradient = |node: usize, point: usize| -> Point {
        let factors: Point = from_fn(|axis| 1.0 + signs(node)[axis] * signs(point)[axis] / 3f64.sqrt());
        from_fn(|axis| signs(node)[axis] * factors[(axis + 1) % 3] * factors[(axis + 2) % 3] / 8.0)
    };
    let integrand = |row: usize, column: usize, point| {
        let (test, trial) = (gradient(row / 3, point), gradient(column / 3, point));
        let (i, j) = (row % 3, column % 3);
        lame * test[i] * trial[j] + shear * (test[j] * trial[i] + f64::from(i == j) * dot(test, trial))
    };
    from_fn(|row| from_fn(|column| (0..8).map(|point| integrand(row, column, point)).sum()))
}

/// The gradients of a tetrahedron's four linear basis functions, and its volume.
fn hat_gradients(vertices: [Point; 4]) -> ([Point; 4], f64) {
    let edges: [Point; 3] = from_fn(|edge| from_fn(|axis| vertices[edge + 1][axis] - vertices[0][axis]));
    let determinant = dot(edges[0], cross(edges[1], edges[2]));
    let [a, b, c] =
        from_fn(|edge| cross(edges[(edge + 1) % 3], edges[(edge + 2) % 3]).map(|part| part / determinant));
    ([from_fn(|axis| -a[axis] - b[axis] - c[axis]), a, b, c], determinant.abs() / 6.0)
}

fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Point, b: Point) -> Point {
    from_fn(|axis| a[(axis + 1) % 3] * b[(axis + 2) % 3] - a[(axis + 2) % 3] * b[(axis + 1) % 3])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_brick_resists_strain_but_not_rotation() {
        let stiffness = brick_stiffness(0.3);
        let energy = |displace: fn(Point) -> Point| {
            let u: [f64; 24] =
                from_fn(|local| displace(corner(local / 3).map(|along| 2.0 * along as f64))[local % 3]);
            (0..24 * 24)
                .map(|entry| u[entry / 24] * stiffness[entry / 24][entry % 24] * u[entry % 24])
                .sum::<f64>()
        };
        assert!(energy(|[x, y, _]| [1.0 - y, x, 0.0]).abs() < 1e-12);
        // Unit strain under uniaxial stress: Young's modulus times the volume.
        assert!((energy(|[x, y, z]| [x, -0.3 * y, -0.3 * z]) - 8.0).abs() < 1e-12);
    }

    #[test]
    fn hat_functions_reproduce_a_linear_field() {
        let vertices = [[0.0, 0.0, 0.0], [2.0, 0.0, 0.0], [1.0, 3.0, 0.0], [0.5, 0.7, -4.0]];
        let (gradients, volume) = hat_gradients(vertices);
        let slope = [1.0, -2.0, 5.0];
        for axis in 0..3 {
            let found: f64 =
                (0..4).map(|vertex| (7.0 + dot(slope, vertices[vertex])) * gradients[vertex][axis]).sum();
            assert!((found - slope[axis]).abs() < 1e-12);
        }
        assert_eq!(volume, 4.0);
    }
}
