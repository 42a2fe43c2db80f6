//! The settings of a solve, built in code or read from a policy file.

mod file;
mod keys;
mod named;
mod parse;
mod write;

use std::path::PathBuf;

#[cfg(feature = "cli")]
pub use self::file::read_policy;
use crate::Result;
use crate::error::refuse;

/// Defines an enum whose variants have names in the policy file.
macro_rules! named_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$meta:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$meta])* $variant,)+
        }

        impl $name {
            pub(crate) const NAMED: &[(&str, Self)] = &[$(($text, Self::$variant)),+];

            /// The name in a policy file or a report.
            pub fn name(self) -> &'static str {
                Self::NAMED[self as usize].0
            }
        }
    };
}

named_enum! {
    /// The iteration. The stationary methods exist for comparison with CG.
    Method {
        /// Conjugate gradients.
        #[default]
        Cg = "cg",
        /// Jacobi's method.
        Jacobi = "jacobi",
        /// Forward Gauss–Seidel.
        GaussSeidel = "gauss-seidel",
    }
}

named_enum! {
    /// Whose sparse products the iteration uses.
    Kernels {
        /// mpcg's own layouts, with the best instruction set of the machine.
        #[default]
        Auto = "auto",
        /// faer's products.
        Faer = "faer",
    }
}

named_enum! {
    /// Which part of the symmetric matrix the arrays hold.
    Storage {
        /// One triangle if the other holds no entry, else both.
        #[default]
        Auto = "auto",
        /// Both triangles.
        Full = "full",
        /// The upper triangle.
        Upper = "upper",
        /// The lower triangle.
        Lower = "lower",
    }
}

named_enum! {
    /// The preconditioner.
    PreconditionerKind {
        /// Whichever is predicted to finish first.
        #[default]
        Auto = "auto",
        /// Plain CG.
        None = "none",
        /// The diagonal.
        Jacobi = "jacobi",
        /// Incomplete Cholesky without fill.
        Ic0 = "ic0",
        /// Aggregation multigrid.
        Amg = "amg",
        /// A complete sparse Cholesky factorisation, in single precision where that serves.
        Cholesky = "cholesky",
        /// The caller's own [`Preconditioner`](crate::Preconditioner). Only reports hold this value.
        User = "user",
    }
}

named_enum! {
    /// The norm of the stopping test.
    Norm {
        /// The Euclidean norm.
        #[default]
        Two = "2",
        /// The sum of magnitudes.
        One = "1",
        /// The largest magnitude.
        Max = "max",
    }
}

named_enum! {
    /// What `rtol` is relative to.
    Reference {
        /// The right-hand side.
        #[default]
        Rhs = "rhs",
        /// The residual of the guess.
        InitialResidual = "initial-residual",
    }
}

/// When to stop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stopping {
    pub rtol: f64,
    /// The caller has set `rtol`, so it does not give way at the rounding floor.
    pub rtol_is_given: bool,
    pub check_error: bool,
    /// `None` follows `rtol`.
    pub error_tolerance: Option<f64>,
    pub atol: f64,
    pub norm: Norm,
    pub relative_to: Reference,
    pub min_iterations: usize,
    pub max_iterations: Option<usize>,
}

impl Stopping {
    pub(crate) fn validate(&self) -> Result<()> {
        for (name, value) in [
            ("rtol", self.rtol),
            ("atol", self.atol),
            ("error_tolerance", self.error_tolerance.unwrap_or(0.0)),
        ] {
            if !(value.is_finite() && value >= 0.0) {
                refuse!(InvalidArgument, "{name} is {value}; it must be finite and not negative");
            }
        }
        Ok(())
    }
}

/// Where a kNN model comes from.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ModelSource {
    Pde,
    Paper,
    File(PathBuf),
}

/// The `[policy]` table.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PolicySettings {
    /// A built-in name in lower case, or a registered name, which holds a dot.
    pub kind: String,
    pub switch_tolerance: f64,
    pub absolute: bool,
    /// The oracle's price of an `f32` iteration in `f64` iterations.
    pub omega: f64,
    pub model: ModelSource,
    pub options: toml::Table,
}

/// The `[diagnostics]` table.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Diagnostics {
    /// The folder for the systems of failed solves.
    pub dump: Option<PathBuf>,
    pub dump_all: bool,
}

/// The settings of a solve. The default is what an empty policy file gives.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub(crate) stopping: Stopping,
    /// `None` follows `OMP_NUM_THREADS`; 0 is every core that the process may use.
    pub(crate) threads: Option<usize>,
    pub(crate) method: Method,
    pub(crate) kernels: Kernels,
    pub(crate) storage: Storage,
    pub(crate) policy: PolicySettings,
    pub(crate) diagnostics: Diagnostics,
    pub(crate) preconditioner: PreconditionerKind,
    /// In bytes. `None` is half of what the machine has free.
    pub(crate) max_memory: Option<usize>,
    pub(crate) recycle: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            stopping: Stopping {
                rtol: 1e-8,
                rtol_is_given: false,
                check_error: true,
                error_tolerance: None,
                atol: 0.0,
                norm: Norm::Two,
                relative_to: Reference::Rhs,
                min_iterations: 0,
                max_iterations: None,
            },
            threads: None,
            method: Method::Cg,
            kernels: Kernels::Auto,
            storage: Storage::Auto,
            diagnostics: Diagnostics::default(),
            policy: PolicySettings {
                kind: "adaptive".into(),
                switch_tolerance: 1e-5,
                absolute: false,
                omega: 0.5,
                model: ModelSource::Pde,
                options: toml::Table::new(),
            },
            preconditioner: PreconditionerKind::Auto,
            max_memory: None,
            recycle: true,
        }
    }
}

impl Config {
    /// What must be the same on all ranks. Thread counts and paths may differ.
    pub(crate) fn without_local_settings(&self) -> Self {
        let mut shared = Self { threads: None, ..self.clone() };
        if let ModelSource::File(path) = &mut shared.policy.model {
            *path = path.file_name().unwrap_or_default().into();
        }
        shared.diagnostics.dump = shared.diagnostics.dump.map(|_| PathBuf::new());
        shared
    }

    /// Stops at ‖b − Ax‖ ≤ max(`rtol`·‖b‖, `atol`).
    pub fn with_tolerances(mut self, rtol: f64, atol: f64) -> Self {
        (self.stopping.rtol, self.stopping.atol, self.stopping.rtol_is_given) = (rtol, atol, true);
        self
    }

    /// Allows an error of this share of the solution in the max-norm, in the place of 1000·`rtol`.
    pub fn with_error_tolerance(mut self, tolerance: f64) -> Self {
        self.stopping.error_tolerance = Some(tolerance);
        self
    }

    /// With `false`, the residual test alone decides.
    pub fn with_check_error(mut self, check: bool) -> Self {
        self.stopping.check_error = check;
        self
    }

    /// With `false`, a solve on a handle owes nothing to earlier solutions.
    pub fn with_recycle(mut self, recycle: bool) -> Self {
        self.recycle = recycle;
        self
    }

    /// Never begins a Cholesky factorisation that needs more than this.
    pub fn with_max_memory(mut self, bytes: usize) -> Self {
        self.max_memory = Some(bytes);
        self
    }

    /// Sets the norm of the stopping test and what `rtol` is relative to.
    pub fn with_norm(mut self, norm: Norm, relative_to: Reference) -> Self {
        (self.stopping.norm, self.stopping.relative_to) = (norm, relative_to);
        self
    }

    /// Iterates at least this often, unless the residual vanishes.
    pub fn with_min_iterations(mut self, iterations: usize) -> Self {
        self.stopping.min_iterations = iterations;
        self
    }

    /// Caps the iterations of both precisions together.
    pub fn with_max_iterations(mut self, iterations: usize) -> Self {
        self.stopping.max_iterations = Some(iterations);
        self
    }

    /// Sets the thread count; 0 means every core that the process may use.
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Sets the iteration.
    pub fn with_method(mut self, method: Method) -> Self {
        self.method = method;
        self
    }

    /// Sets whose sparse products run.
    pub fn with_kernels(mut self, kernels: Kernels) -> Self {
        self.kernels = kernels;
        self
    }

    /// Sets the preconditioner.
    pub fn with_preconditioner(mut self, kind: PreconditionerKind) -> Self {
        self.preconditioner = kind;
        self
    }

    /// Selects a built-in or registered precision policy by name.
    pub fn with_policy(mut self, kind: &str) -> Self {
        self.policy.kind = kind.to_lowercase();
        self
    }
}
