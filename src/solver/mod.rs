//! The public solver: one-shot calls, and the handle for time loops.

mod balance;
mod calibration;
mod context;
mod criteria;
mod dump;
mod engine;
mod error_estimate;
mod fixed_rows;
mod iterate;
mod many;
mod monitor;
mod norms;
mod null_space;
mod options;
mod partwise;
mod progress;
mod recovery;
mod recycling;
mod reliable_update;
mod setup;
mod solution;
mod solve;
mod stage;
mod start;
mod success;
mod two_stage;

use std::fmt;

pub use many::Columns;
pub use options::SolveOptions;

use self::dump::{Dump, Source};
use self::engine::{Engine, Plugins};
use self::solve::Batch;
use crate::error::{catch, refuse};
use crate::host::{fpu, headroom};
use crate::matrix::{Indices, Intake, Lifetime, System, pseudo_diameter};
use crate::parallel::{Ranks, Team};
use crate::precond::Hints;
use crate::{
    Communicator, Config, Error, Index, Matrix, PrecisionPolicy, Preconditioner, Report, Result, Reuse,
    Storage,
};

/// The frame of every call: our floating-point mode, no unwinding, and the same error on all ranks.
fn guarded<T>(ranks: &Ranks, work: impl FnOnce() -> Result<T>) -> Result<T> {
    fpu::masked(|| ranks.agree(headroom::check(0).and_then(|()| catch(work))))
}

/// Solves A·x = b once, borrowing the arrays. `x` is the guess on entry.
///
/// `Ok` does not mean success: look at [`Report::status`]. On `Err`, `x` is untouched.
pub fn solve<'a>(matrix: impl Into<Matrix<'a>>, b: &[f64], x: &mut [f64], config: &Config) -> Result<Report> {
    Solver::builder(matrix.into(), config).solve(b, x, SolveOptions::default())
}

/// What [`inspect`] finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatrixSummary {
    /// The number of rows.
    pub rows: usize,
    /// The nonzeros of both triangles and the diagonal.
    pub nonzeros: usize,
    /// The two-search estimate of the graph's diameter, the largest over its components.
    pub pseudo_diameter: usize,
    /// How the arrays were read.
    pub storage: Storage,
    /// Rows that a solve would take out and solve directly.
    pub fixed_rows: usize,
    /// The matrix is negative definite.
    pub negative_definite: bool,
    /// Why a solve would refuse the values, if it would.
    pub fault: Option<Error>,
}

/// Describes a matrix without solving. Only bad sizes and indices are errors.
pub fn inspect<'a>(matrix: impl Into<Matrix<'a>>, config: &Config) -> Result<MatrixSummary> {
    let (matrix, ranks) = (matrix.into(), &Ranks::default());
    guarded(ranks, || {
        let intake =
            Intake::new(matrix, config.storage, Lifetime::OneShot, ranks, &Team::new(config.threads))?;
        let nonzeros = intake.csr.values.iter().filter(|&&value| value != 0.0).count();
        let analysis = System::analyse(&intake, ranks);
        let valid = analysis.as_ref().ok();
        Ok(MatrixSummary {
            rows: intake.csr.width,
            nonzeros,
            pseudo_diameter: pseudo_diameter(&intake, valid.and_then(|valid| valid.mask()), nonzeros, ranks),
            storage: intake.storage,
            fixed_rows: valid.map_or(0, |valid| valid.fixed_count),
            negative_definite: valid.is_some_and(|valid| valid.sign < 0.0),
            fault: analysis.err(),
        })
    })
}

/// A solve or a [`Solver`] with parts that a [`Config`] cannot name.
#[must_use]
pub struct Builder<'a> {
    matrix: Matrix<'a>,
    config: &'a Config,
    own: Plugins,
    ranks: Ranks,
}

impl Builder<'_> {
    /// Uses this policy instead of the configured one.
    pub fn policy(mut self, policy: impl PrecisionPolicy + 'static) -> Self {
        self.own.policy = Some(Box::new(policy));
        self
    }

    /// Uses this preconditioner instead of the configured one.
    pub fn preconditioner(mut self, own: impl Preconditioner + 'static) -> Self {
        self.own.preconditioner = Some(Box::new(own));
        self
    }

    /// Makes the matrix this rank's consecutive rows of a larger one. Every later call is collective.
    pub fn communicator(mut self, communicator: impl Communicator + 'static) -> Self {
        self.ranks = Ranks::new(Box::new(communicator));
        self
    }

    /// Checks and copies the arrays.
    pub fn build(self) -> Result<Solver> {
        let Self { matrix, config, own, ranks } = self;
        let engine =
            guarded(&ranks, || Ok(Engine::new(matrix, config, own, Lifetime::Handle, &ranks)?.into_handle()));
        let engine = Dump::before_setup(config).after_setup(engine, Source::Arrays(matrix), &ranks)?;
        Ok(Solver { engine: Box::new(engine), ranks })
    }

    /// Solves once, borrowing the arrays. See [`solve`].
    pub fn solve(self, b: &[f64], x: &mut [f64], mut options: SolveOptions<'_>) -> Result<Report> {
        let Self { matrix, config, own, ranks } = self;
        let dump = Dump::before_solve(config, b, x, &options);
        let outcome = guarded(&ranks, || {
            let mut engine = Engine::new(matrix, config, own, Lifetime::OneShot, &ranks)?;
            solve::solve(&mut engine, &ranks, (b, x), &mut options, Batch::default())
        });
        dump.after_solve(outcome, Source::Arrays(matrix), &ranks)
    }
}

impl fmt::Debug for Builder<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Builder").field("config", self.config).finish_non_exhaustive()
    }
}

/// A matrix that is set up for many solves. It keeps no reference to the caller's arrays.
///
/// The preconditioner is built by the first solve that needs it.
pub struct Solver {
    engine: Box<Engine<'static>>,
    ranks: Ranks,
}

impl Solver {
    /// Checks and copies the arrays.
    pub fn new<'a>(matrix: impl Into<Matrix<'a>>, config: &Config) -> Result<Self> {
        Self::builder(matrix.into(), config).build()
    }

    /// Starts a solver with a policy, preconditioner or communicator of the caller's own.
    pub fn builder<'a>(matrix: impl Into<Matrix<'a>>, config: &'a Config) -> Builder<'a> {
        Builder { matrix: matrix.into(), config, own: Plugins::default(), ranks: Ranks::default() }
    }

    /// This rank's rows.
    pub fn rows(&self) -> usize {
        self.engine.system.len()
    }

    /// The number of values that [`update`](Self::update) takes.
    pub fn entries(&self) -> usize {
        self.engine.system.intake.given_values
    }

    /// Solves for one right-hand side. See [`solve`].
    pub fn solve(&mut self, b: &[f64], x: &mut [f64]) -> Result<Report> {
        self.solve_with(b, x, SolveOptions::default())
    }

    /// Solves with tolerances, a cap or a monitor for this call alone.
    pub fn solve_with(&mut self, b: &[f64], x: &mut [f64], mut options: SolveOptions<'_>) -> Result<Report> {
        let Self { engine, ranks } = self;
        let dump = Dump::before_solve(&engine.config, b, x, &options);
        let outcome = guarded(ranks, || solve::solve(engine, ranks, (b, x), &mut options, Batch::default()));
        dump.after_solve(outcome, Source::Handle(&engine.system.intake), ranks)
    }

    /// Solves for several right-hand sides, each with its guess in `x`, and gives the outcome of each.
    ///
    /// A column that is refused leaves its `x` untouched, and the others are solved all the same.
    pub fn solve_many(
        &mut self,
        b: &[f64],
        x: &mut [f64],
        columns: Columns,
        mut options: SolveOptions<'_>,
    ) -> Result<Vec<Result<Report>>> {
        let Self { engine, ranks } = self;
        guarded(ranks, || many::solve_many(engine, ranks, (b, x), columns, &mut options))
    }

    /// Uses this preconditioner from now on, or with `None` the configured one again.
    pub fn set_preconditioner(&mut self, own: Option<Box<dyn Preconditioner>>) -> Result<()> {
        guarded(&self.ranks, || self.engine.set_preconditioner(own, &self.ranks))
    }

    /// Replaces the values, given in the order of the original arrays. Fixed rows may change.
    ///
    /// `diagonal` must be given exactly if the matrix had a separate one. A refused update leaves
    /// the old values in force.
    pub fn update(&mut self, values: &[f64], diagonal: Option<&[f64]>, reuse: Reuse) -> Result<()> {
        let outcome = guarded(&self.ranks, || self.engine.update(values, diagonal, reuse, &self.ranks));
        let source = Source::Update(&self.engine.system.intake, (values, diagonal));
        Dump::before_setup(&self.engine.config).after_setup(outcome, source, &self.ranks)
    }

    /// Tells multigrid each row's node and component, for unknowns in any order and with any of them eliminated.
    ///
    /// Both count from the matrix's index base, and the nodes are this rank's own. The displacements are the first
    /// components, and any rotations of beams and shells follow them.
    pub fn set_nodes(&mut self, nodes: &[impl Index], components: &[impl Index]) -> Result<()> {
        let labels = [Indices::of(nodes), Indices::of(components)];
        self.set_hints(|system, earlier, ranks| Hints::from_nodes(system, earlier, labels, ranks))
    }

    /// Tells multigrid the positions of the nodes of an elasticity problem, node after node, in 2 or 3 `dimensions`.
    ///
    /// They are the nodes of an earlier [`set_nodes`](Self::set_nodes), up to the highest. Without that call a node
    /// has `dimensions` consecutive rows, so there is one coordinate for each row.
    pub fn set_coordinates(&mut self, dimensions: usize, coordinates: &[f64]) -> Result<()> {
        self.set_hints(|system, earlier, ranks| {
            Hints::from_coordinates(system, earlier, dimensions, coordinates, ranks)
        })
    }

    /// Tells multigrid `count` vectors, one after another, that the matrix nearly annihilates. A node has `block_size`
    /// consecutive rows, unless [`set_nodes`](Self::set_nodes) says otherwise; 0 leaves that to be detected.
    pub fn set_near_null_space(&mut self, block_size: usize, count: usize, vectors: &[f64]) -> Result<()> {
        self.set_hints(|system, earlier, ranks| {
            Hints::from_vectors(system, earlier, [block_size, count], vectors, ranks)
        })
    }

    fn set_hints(
        &mut self,
        make: impl FnOnce(&System<'_>, Option<&Hints>, &Ranks) -> Result<Hints>,
    ) -> Result<()> {
        let Self { engine, ranks } = self;
        let hints = guarded(ranks, || make(&engine.system, engine.setup.hints.as_ref(), ranks))?;
        self.engine.setup.set_hints(hints);
        Ok(())
    }

    /// Makes a fault that one rank found every rank's. Collective.
    pub(crate) fn agree<T>(&self, outcome: Result<T>) -> Result<T> {
        self.ranks.agree(outcome)
    }
}

impl fmt::Debug for Solver {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Solver")
            .field("rows", &self.rows())
            .field("config", &self.engine.config)
            .finish_non_exhaustive()
    }
}

/// Refuses a vector of the wrong length, or with an entry that is not finite.
fn check_vector(system: &System<'_>, name: &str, vector: &[f64], read: bool) -> Result<()> {
    if vector.len() != system.len() {
        refuse!(
            InvalidArgument,
            "{name} has {} entries, but the matrix has {} rows",
            vector.len(),
            system.len()
        );
    }
    let faults = |rows: std::ops::Range<usize>, ()| {
        [f64::from(vector[rows].iter().fold(false, |any, entry| any | !entry.is_finite()))]
    };
    if read && system.partition().sum((), faults) != [0.0] {
        let row = vector.iter().position(|entry| !entry.is_finite()).unwrap_or(0);
        let shown = system.intake.halo.global(row) + system.intake.base as u64;
        refuse!(NotFinite, "{name} is {} in row {shown}", vector[row]);
    }
    Ok(())
}
