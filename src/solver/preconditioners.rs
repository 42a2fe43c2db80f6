//! Which preconditioner is in use: the choice, the upgrade in mid-solve, and the fallback.

use super::engine::Operators;
use super::options::Reuse;
use crate::host::Buffer;
use crate::kernel::SparseOperator;
use crate::matrix::{Lifetime, System};
use crate::parallel::Ranks;
use crate::precond::auto::{self, Forecast};
use crate::precond::{Amg, Hints, Ic0, Inverse, Preconditioning, User, amg};
use crate::{Kernels, Precision, Preconditioner, PreconditionerKind as Kind};

/// Below this many rows, a forecast costs too much beside the solve to be made in advance.
const SMALL: usize = 1000;

/// What a preconditioner is built from.
pub(super) struct Materials<'a> {
    pub system: &'a System<'a>,
    pub operators: &'a mut Operators,
    pub kernels: Kernels,
    pub ranks: &'a Ranks,
}

pub(super) struct Preconditioners {
    wanted: Kind,
    lifetime: Lifetime,
    inverse: Option<Inverse>,
    /// `inverse` has failed on these values, and Jacobi stands in.
    failed: bool,
    /// `inverse` was built for earlier values.
    stale: bool,
    /// Multigrid for earlier values, whose aggregates the next one takes over.
    predecessor: Option<Box<Amg>>,
    hints: Option<Hints>,
    rounded: [Buffer<f32>; 2],
    forecast: Option<Forecast>,
    /// Jacobi's iterations for each digit, as last observed.
    observed_per_digit: Option<f64>,
    solves: usize,
    /// Updates that made a new set-up necessary.
    rebuilds: usize,
    reason: String,
}

impl Preconditioners {
    pub fn new(wanted: Kind, own: Option<Box<dyn Preconditioner>>, rows: usize, lifetime: Lifetime) -> Self {
        Self {
            wanted,
            lifetime,
            inverse: own.map(|own| Inverse::User(User::new(own, rows))),
            failed: false,
            stale: false,
            predecessor: None,
            hints: None,
            rounded: Default::default(),
            forecast: None,
            observed_per_digit: None,
            solves: 0,
            rebuilds: 0,
            reason: String::new(),
        }
    }

    /// The one in use.
    pub fn kind(&self) -> Kind {
        match &self.inverse {
            Some(inverse) if !self.failed => inverse.kind(),
            _ if self.wanted == Kind::None => Kind::None,
            _ => Kind::Jacobi,
        }
    }

    pub fn is_active(&self) -> bool {
        self.inverse.is_some() && !self.failed
    }

    pub fn fell_back(&self) -> bool {
        self.failed
    }

    pub fn reason(&self) -> &str {
        match self.wanted {
            _ if !self.reason.is_empty() => &self.reason,
            Kind::Auto => "too little work for a set-up to pay",
            Kind::Amg | Kind::Ic0 if self.inverse.is_none() => "no iteration was needed",
            _ => "as asked",
        }
    }

    pub fn set_hints(&mut self, hints: Hints) {
        self.hints = Some(hints);
        if matches!(self.wanted, Kind::Auto | Kind::Amg) {
            (self.inverse, self.predecessor, self.failed) = (None, None, false);
        }
    }

    pub fn values_changed(&mut self, reuse: Reuse) {
        self.forecast = None;
        if reuse == Reuse::Preconditioner && self.wanted != Kind::User && !self.failed {
            self.stale = self.inverse.is_some();
            return;
        }
        self.rebuilds += 1;
        (self.failed, self.stale) = (false, false);
        self.reason.clear();
        match self.inverse.take_if(|inverse| inverse.kind() != Kind::User) {
            _ if reuse == Reuse::Nothing => self.predecessor = None,
            Some(Inverse::Amg(amg)) => self.predecessor = Some(amg),
            _ => {}
        }
    }

    /// Among how many solves a set-up is expected to be shared.
    fn sharing(&self) -> f64 {
        match (self.lifetime, self.rebuilds) {
            (Lifetime::OneShot, _) => 1.0,
            (Lifetime::Handle, 0) => self.solves.max(4) as f64,
            (Lifetime::Handle, rebuilds) => (self.solves as f64 / (rebuilds + 1) as f64).max(1.0),
        }
    }

    /// `None`, with the reason noted, if multigrid is out of the question.
    fn forecast(
        &mut self,
        system: &System<'_>,
        single: Option<&SparseOperator<f32>>,
        ranks: &Ranks,
    ) -> Option<Forecast> {
        let forecast = *self.forecast.get_or_insert_with(|| Forecast::new(system, single, ranks));
        if forecast.needs_hints && self.hints.is_none() {
            self.reason =
                "the unknowns look like those of beams or shells, where multigrid needs the near-null space"
                    .into();
            return None;
        }
        Some(forecast)
    }

    /// Sets up what a solve that must gain `digits` starts with. Collective.
    pub fn choose(&mut self, materials: Materials<'_>, digits: f64) {
        self.solves += 1;
        if self.inverse.is_some() || self.failed {
            return;
        }
        let Materials { system, ranks, .. } = materials;
        match self.wanted {
            Kind::Amg | Kind::Ic0 => self.build(self.wanted, materials, "as asked".into()),
            Kind::Auto if system.global_rows() >= SMALL || self.observed_per_digit.is_some() => {
                let Some(forecast) = self.forecast(system, materials.operators.single.as_ref(), ranks) else {
                    return;
                };
                let amg = forecast.amg_cost(digits, self.sharing());
                let Some(jacobi) =
                    self.observed_per_digit.or(forecast.jacobi_per_digit).map(|rate| rate * digits)
                else {
                    self.reason =
                        "the matrix does not look like a mesh, and Jacobi converged fast enough".into();
                    return;
                };
                self.reason = format!(
                    "Jacobi was predicted to take {jacobi:.0} iterations, and multigrid the time of {amg:.0}"
                );
                if jacobi > amg {
                    self.build(Kind::Amg, materials, self.reason.clone());
                }
            }
            _ => {}
        }
    }

    /// The iteration at which to ask [`wants_upgrade`](Self::wants_upgrade) first, if at all.
    pub fn first_review(&self, system: &System<'_>) -> Option<usize> {
        let open = self.wanted == Kind::Auto && self.inverse.is_none() && !self.failed;
        open.then_some(if system.global_rows() < SMALL { 64 } else { 8 })
    }

    /// Whether multigrid would gain the remaining `digits` sooner than Jacobi. That has taken `steps`, lately
    /// `observed` for each digit, and `condition` estimates its condition number. Collective.
    pub fn wants_upgrade(
        &mut self,
        (system, single): (&System<'_>, Option<&SparseOperator<f32>>),
        ranks: &Ranks,
        (steps, observed, condition): (usize, f64, impl FnOnce() -> Option<f64>),
        digits: f64,
    ) -> bool {
        let Some(forecast) = self.forecast(system, single, ranks) else { return false };
        let amg = forecast.amg_cost(digits, self.sharing());
        // CG speeds up as its steps near the number of rows, which no rate so far shows. If it outlasts that,
        // it is given as long again.
        let most = (system.global_rows() / 2).max(steps) as f64;
        if most <= amg {
            return false;
        }
        // The recent rate is too gloomy on a plateau, and the condition number too gloomy with outliers.
        let per_digit =
            observed.min(condition().map_or(0.0, |condition| auto::likely_per_digit(condition, steps)));
        let jacobi = (per_digit * digits).clamp(0.0, most);
        if jacobi > amg {
            self.observed_per_digit = Some(per_digit);
            self.reason = format!(
                "upgraded in mid-solve: Jacobi needed about {jacobi:.0} more iterations, and multigrid the time of {amg:.0}"
            );
        }
        jacobi > amg
    }

    pub fn upgrade(&mut self, materials: Materials<'_>) {
        self.build(Kind::Amg, materials, self.reason.clone());
    }

    /// Lets later solves on a handle learn from this one.
    pub fn observe(&mut self, iterations: usize, digits: f64) {
        if self.kind() == Kind::Jacobi && digits >= 2.0 {
            self.observed_per_digit = Some(iterations as f64 / digits);
        }
    }

    fn build(
        &mut self,
        kind: Kind,
        Materials { system, operators, kernels, ranks }: Materials<'_>,
        why: String,
    ) {
        (self.inverse, self.stale) = (None, false);
        let (inverse, details) = if kind == Kind::Amg {
            let (fine, refreshable) = (operators.ensure(system, kernels), self.lifetime == Lifetime::Handle);
            let options = amg::Options { kernels, refreshable, effort: amg::Effort::Quick };
            let amg = match self.predecessor.take() {
                Some(mut amg) => {
                    amg.refresh(system, fine, ranks);
                    *amg
                }
                None => Amg::new(system, fine, self.hints.as_ref(), options, ranks),
            };
            let details = amg.describe();
            (Some(Inverse::Amg(Box::new(amg))), details)
        } else {
            let ic0 = Ic0::new(system);
            let [shift] = ranks.max([ic0.as_ref().map_or(f64::INFINITY, |ic0| ic0.shift)]);
            (ic0.filter(|_| shift.is_finite()).map(Inverse::Ic0), format!("diagonal shift {shift}"))
        };
        ranks.checkpoint();
        self.failed = inverse.is_none();
        self.reason = if self.failed {
            "fell back from ic0, which broke down at every shift".into()
        } else {
            format!("{why}; {details}")
        };
        self.inverse = inverse;
    }

    /// Replaces a preconditioner that has failed: an old one by a new one, else by Jacobi. Collective.
    pub fn fall_back(&mut self, materials: Materials<'_>, fault: &str) {
        let kind = self.kind();
        if self.stale {
            self.build(kind, materials, format!("rebuilt, because the kept one {fault}"));
        } else {
            self.failed = true;
            self.reason = format!("fell back from {}, which {fault}", kind.name());
        }
        log::warn!("preconditioner: {}", self.reason);
    }

    /// Allocates what a stage in this precision needs, and says whether there is a preconditioner.
    pub fn reserve(&mut self, precision: Precision, rows: usize) -> bool {
        if precision == Precision::Double && matches!(self.kind(), Kind::Amg | Kind::Ic0) {
            self.rounded.iter_mut().for_each(|vector| vector.ensure_len(rows));
        }
        self.is_active()
    }

    pub fn lend<'a>(
        &'a mut self,
        system: &'a System<'a>,
        fine: Option<&'a SparseOperator<f32>>,
        ranks: &'a Ranks,
    ) -> Option<Preconditioning<'a>> {
        let inverse = self.inverse.as_mut().filter(|_| !self.failed)?;
        Some(Preconditioning { inverse, ranks, system, fine, rounded: &mut self.rounded })
    }
}
