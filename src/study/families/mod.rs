//! Seeded generators: the paper's three families, and PDE problems.

mod graphs;
mod pde;
#[cfg(test)]
mod tests;

use std::fmt;

use clap::ValueEnum;
use fastrand::Rng;

use self::graphs::Graph;
use super::System;
use crate::Result;

/// The paper's values of μ, the ratio of a diagonal entry to the rest of its row.
const PAPER_DOMINANCES: [f64; 3] = [1.1, 3.0, 10.0];

/// A kind of matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Family {
    /// The paper's extended stars with random edges.
    Stars,
    /// The paper's random trees with more edges.
    Random,
    /// The paper's random banded matrices.
    Banded,
    /// One centre joined to every other vertex.
    Star,
    /// A chain of vertices.
    Path,
    /// Finite volumes on a square, with a coefficient that varies a hundredfold.
    Diffusion2d,
    /// The same on a cube.
    Diffusion3d,
    /// The 27-point operator of the HPCG benchmark.
    Stencil27,
    /// Linear elasticity on a clamped block of bricks.
    Elasticity,
    /// Linear finite elements on a distorted tetrahedral mesh.
    Tetrahedra,
    /// A shallow random tree with 2n more edges.
    Network,
}

/// A family with all its parameters but the size.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Graph { graph: Graph, dominance: f64 },
    Diffusion { dimensions: u32 },
    Stencil27,
    Elasticity,
    Tetrahedra,
}

impl Family {
    /// The three families of the paper's experiments.
    pub const PAPER: [Self; 3] = [Self::Stars, Self::Random, Self::Banded];
    /// The discretised PDEs.
    pub const PDE: [Self; 5] =
        [Self::Diffusion2d, Self::Diffusion3d, Self::Stencil27, Self::Elasticity, Self::Tetrahedra];

    /// `count` matrices of about `rows` rows, spread evenly over the family's parameters and, for
    /// graphs, over the values of μ in `dominances`.
    pub fn sample(self, rows: usize, dominances: &[f64], count: usize, seed: u64) -> Vec<Recipe> {
        // The paper's stars have a centre and 300, 500 or 1000 other vertices.
        let rows = if self == Self::Stars { rows | 1 } else { rows };
        let mut rng = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ ((rows as u64) << 8 | self as u64));
        let mut shapes = self.shapes(rows, dominances);
        rng.shuffle(&mut shapes);
        let recipe = |shape| Recipe { family: self, shape, rows, seed: rng.u64(..) };
        shapes.into_iter().cycle().take(count).map(recipe).collect()
    }

    /// One matrix, with its parameters drawn by `seed`.
    pub fn draw(self, rows: usize, dominances: &[f64], seed: u64) -> Recipe {
        self.sample(rows, dominances, 1, seed)[0]
    }

    /// The usual values of μ.
    pub fn dominances(self) -> &'static [f64] {
        if self == Self::Network { &[1.1] } else { &PAPER_DOMINANCES }
    }

    /// Whether μ applies.
    pub fn is_graph(self) -> bool {
        matches!(self, Self::Stars | Self::Random | Self::Banded | Self::Star | Self::Path | Self::Network)
    }

    fn shapes(self, rows: usize, dominances: &[f64]) -> Vec<Shape> {
        let graphs = match self {
            Self::Stars => Graph::extended_stars(rows),
            Self::Random => Graph::random_trees(),
            Self::Banded => Graph::bands(rows),
            Self::Star => vec![Graph::Star { ray: 1, perturbed: false }],
            Self::Path => vec![Graph::Star { ray: rows - 1, perturbed: false }],
            Self::Network => vec![Graph::Network],
            Self::Diffusion2d => return vec![Shape::Diffusion { dimensions: 2 }],
            Self::Diffusion3d => return vec![Shape::Diffusion { dimensions: 3 }],
            Self::Stencil27 => return vec![Shape::Stencil27],
            Self::Elasticity => return vec![Shape::Elasticity],
            Self::Tetrahedra => return vec![Shape::Tetrahedra],
        };
        let with_each = |graph| dominances.iter().map(move |&dominance| Shape::Graph { graph, dominance });
        graphs.into_iter().flat_map(with_each).collect()
    }
}

impl fmt::Display for Family {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.to_possible_value().expect("no family is hidden").get_name())
    }
}

/// All that decides one generated system.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recipe {
    /// The kind of matrix.
    pub family: Family,
    shape: Shape,
    rows: usize,
    seed: u64,
}

impl Recipe {
    /// Generates the system.
    pub fn build(&self) -> Result<System> {
        let rng = &mut Rng::with_seed(self.seed);
        let matrix = match self.shape {
            Shape::Graph { graph, dominance } => graph.matrix(self.rows, dominance, rng),
            Shape::Diffusion { dimensions } => pde::diffusion(self.rows, dimensions, rng),
            Shape::Stencil27 => pde::stencil27(self.rows),
            Shape::Elasticity => pde::elasticity(self.rows, rng),
            Shape::Tetrahedra => pde::tetrahedra(self.rows, rng),
        };
        System::new(&matrix, rng)
    }
}

impl fmt::Display for Recipe {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { family, rows, .. } = self;
        match self.shape {
            Shape::Graph { graph, dominance } => {
                write!(formatter, "{family}, {rows} rows, {graph}, mu = {dominance}")
            }
            _ => write!(formatter, "{family}, about {rows} rows"),
        }
    }
}

/// The `pde` model's sample of one family: `count` sizes, from a thousand rows up.
pub fn pde_ladder(family: Family, count: usize, seed: u64) -> Vec<Recipe> {
    // A ladder ends where labelling one matrix takes some seconds.
    let top: f64 = match family {
        Family::Diffusion3d => 1e6,
        Family::Diffusion2d | Family::Stencil27 => 2e5,
        Family::Elasticity => 3e4,
        _ => 1e5,
    };
    let rung = |step: usize| {
        // Squared, so that most matrices are small and cheap.
        let height = (step as f64 / (count.max(2) - 1) as f64).powi(2);
        family.draw((1e3 * (top / 1e3).powf(height)).round() as usize, family.dominances(), seed)
    };
    (0..count).map(rung).collect()
}
