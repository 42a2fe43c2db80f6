//! Systems with a known solution, from a generator or a file.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use fastrand::Rng;

use super::Recipe;
use crate::error::refuse;
use crate::market::{self, Csr, Triplets};
use crate::{Config, Matrix, Result, Storage};

/// Ax = b with x uniform in (1, 2), as in the paper.
#[derive(Clone, Debug)]
pub struct System {
    /// A.
    pub matrix: Csr,
    /// The right-hand side.
    pub b: Vec<f64>,
    /// The x that `b` was made from.
    pub solution: Vec<f64>,
}

impl System {
    /// Draws a solution for a matrix from a file, after refusing what the solver would refuse.
    pub fn checked(matrix: &Triplets, seed: u64) -> Result<Self> {
        // As triplets, so that a message counts from 1 as the file does.
        match crate::inspect(matrix.view(), &Config::default())?.fault {
            Some(fault) => Err(fault),
            None => Self::new(matrix, &mut Rng::with_seed(seed)),
        }
    }

    pub(super) fn new(matrix: &Triplets, rng: &mut Rng) -> Result<Self> {
        let solution: Vec<f64> = (0..matrix.size()).map(|_| 1.0 + rng.f64()).collect();
        Ok(Self { matrix: matrix.to_csr()?, b: matrix.times(&solution), solution })
    }

    /// The view that the solver takes.
    pub fn view(&self) -> Matrix<'_> {
        Matrix::from(&self.matrix).with_storage(Storage::Full)
    }
}

/// Where a system comes from. Samples are lists of these, so that one matrix is in memory at a time.
#[derive(Clone, Debug)]
pub enum Source {
    /// A generator.
    Generated(Recipe),
    /// A Matrix Market file, and the seed of its solution.
    File(PathBuf, u64),
}

impl Source {
    /// Generates or reads the system.
    pub fn load(&self) -> Result<System> {
        match self {
            Self::Generated(recipe) => recipe.build(),
            Self::File(path, seed) => {
                let file = match File::open(path) {
                    Ok(file) => file,
                    Err(cause) => refuse!(MatrixFile, "cannot open it: {cause}"),
                };
                let matrix = read_matrix_for(&Config::default(), file, "the file")?;
                System::checked(&matrix, *seed)
            }
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Generated(recipe) => recipe.fmt(formatter),
            Self::File(path, _) => path.display().fmt(formatter),
        }
    }
}

/// Reads a matrix file. A `general` file with one triangle is read as `storage` says, and never by a guess.
pub fn read_matrix_for(config: &Config, input: impl Read, name: &str) -> Result<Triplets> {
    let mut matrix = market::read_matrix(input, name)?;
    match matrix.triangle() {
        Some(triangle) if triangle == config.storage => matrix.mirror(),
        Some(triangle) if config.storage != Storage::Full => refuse!(
            AmbiguousStorage,
            "{name} is marked `general` but holds only the {0} triangle. If the other is its mirror image, write \
             `symmetric` in the banner, or set `storage` to \"{0}\" under [matrix] in a policy file; if the matrix \
             is as it stands, set it to \"full\"",
            triangle.name()
        ),
        _ => {}
    }
    Ok(matrix)
}
