//! Which preconditioner is in use: the first choice, its renewal, changes of course, and the safety net.

use super::amg::Effort;
use super::cost::{Outlook, Prices, most_per_digit};
use super::rung::Unfit;
use super::sampling::is_expander;
use super::user::User;
use super::wear::{Renewal, Wear};
use super::{
    Factorisation, Materials, Operands, Preconditioner, Preconditioning, Reuse, Rung, UserPreconditioner,
    Work,
};
use crate::error::catch;
use crate::host::Buffer;
use crate::{Config, ErrorKind, Method, Precision, PreconditionerKind as Kind};

/// A thorough multigrid set-up over a quick one: its cost, and that of a solve.
const THOROUGH: [f64; 2] = [2.5, 0.7];

/// What went wrong with a preconditioner.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    NotDefinite,
    NoProgress,
    /// The matrix vanishes along some vector, as far as the iteration can tell.
    Singular,
    /// The residual is small, but the iteration cannot remove every error.
    Unbounded,
}

impl Fault {
    /// The end of a sentence that starts "which".
    fn description(self) -> &'static str {
        match self {
            Self::NotDefinite => "was not positive definite",
            Self::NoProgress => "made no progress",
            Self::Singular => "met a direction without curvature",
            Self::Unbounded => "could not bound the error",
        }
    }
}

/// How an iteration is getting on.
pub(crate) struct Convergence {
    pub precision: Precision,
    pub steps: usize,
    pub since_last_digit: usize,
    /// Steps for each digit, since the last review.
    pub recent_per_digit: f64,
    pub condition: f64,
    pub digits_left: f64,
}

/// A change of preconditioner that has been decided.
struct Choice {
    rung: Rung,
    why: String,
    is_fallback: bool,
}

pub(crate) struct Selection {
    wanted: Kind,
    /// Another may take over from the one that was asked for.
    has_net: bool,
    /// `None` until a solve needs one.
    rung: Option<Rung>,
    built: Option<Box<dyn Preconditioner>>,
    user: Option<User>,
    rounded: [Buffer<f32>; 2],
    why: String,
    fell_back: bool,
    decided: Option<Choice>,
    due: Renewal,
    /// It was built for earlier values. The flag says that the caller leaves its renewal to us.
    stale: Option<bool>,
    wear: Wear,
    /// The cost of an iteration.
    iteration: f64,
    prices: Prices,
    /// Those that failed on these values.
    ruled_out: Vec<Rung>,
    /// A row in which the factorisation met a negative pivot.
    pub negative_pivot: Option<usize>,
    /// Solves, and updates that changed a value.
    counts: [f64; 2],
}

impl Selection {
    pub fn new(wanted: Kind, config: &Config) -> Self {
        let is_bare = matches!(wanted, Kind::None | Kind::Jacobi) && !config.stopping.check_error;
        let mut prices = Prices::default();
        prices.max_memory = config.max_memory;
        Self {
            wanted,
            has_net: config.method == Method::Cg && !is_bare,
            rung: None,
            built: None,
            user: None,
            rounded: Default::default(),
            why: String::new(),
            fell_back: false,
            decided: None,
            due: Renewal::None,
            stale: None,
            wear: Wear::default(),
            iteration: 0.0,
            prices,
            ruled_out: Vec::new(),
            negative_pivot: None,
            counts: [0.0; 2],
        }
    }

    /// Puts the caller's own in the place of the one that `wanted` names, or with `None` goes back to that.
    pub fn set_user(&mut self, own: Option<Box<dyn UserPreconditioner>>, wanted: Kind) {
        self.wanted = if own.is_some() { Kind::User } else { wanted };
        self.user = own.map(User::new);
        self.choose_again();
    }

    /// The next solve chooses and builds as the first did.
    pub fn choose_again(&mut self) {
        (self.rung, self.built, self.stale, self.fell_back) = (None, None, None, false);
        self.ruled_out.clear();
        self.prices.forget_values();
    }

    pub fn rung(&self) -> Rung {
        self.rung.unwrap_or(if self.wanted == Kind::User { Rung::Asked(Kind::User) } else { Rung::Diagonal })
    }

    pub fn kind(&self) -> Kind {
        match self.rung() {
            Rung::Diagonal if self.wanted == Kind::None => Kind::None,
            rung => rung.kind(),
        }
    }

    /// Whether it inverts the present matrix as well as double precision can.
    pub fn is_exact(&self) -> bool {
        self.rung == Some(Rung::Cholesky(Precision::Double)) && self.stale.is_none()
    }

    /// Whether it is a factor of the present matrix, in either precision.
    pub fn has_current_factor(&self) -> bool {
        self.kind() == Kind::Cholesky && self.stale.is_none() && self.due == Renewal::None
    }

    /// Whether the same values serve several solves.
    pub fn is_reused(&self) -> bool {
        self.counts[0] > self.counts[1] + 1.0
    }

    pub fn fell_back(&self) -> bool {
        self.fell_back
    }

    pub fn reason(&self) -> String {
        match (&self.built, self.rung) {
            (Some(built), _) => {
                let kept = if self.stale.is_some() { "; kept from earlier values" } else { "" };
                format!("{}; {}{kept}", self.why, built.describe())
            }
            (None, Some(_)) => self.why.clone(),
            (None, None) => "no iteration was needed".into(),
        }
    }

    pub fn factorisation(&mut self) -> Option<&mut dyn Factorisation> {
        self.built.as_mut()?.as_factorisation()
    }

    /// Allocates what applying it in double precision needs.
    pub fn reserve_for_double(&mut self, rows: usize) {
        if self.built.is_some() && self.factorisation().is_none() {
            self.rounded.iter_mut().for_each(|vector| vector.ensure_len(rows));
        }
    }

    /// `None` if the scaling is all there is.
    pub fn lend<'a>(&'a mut self, on: Operands<'a>) -> Option<Preconditioning<'a>> {
        let preconditioner: &mut dyn Preconditioner = match self.rung? {
            Rung::Asked(Kind::User) => self.user.as_mut()?,
            _ => self.built.as_deref_mut()?,
        };
        Some(Preconditioning { preconditioner, on, rounded: &mut self.rounded })
    }

    /// Notes an update, after which values have changed by at most the factor `drift`. It cannot fail.
    pub fn values_changed(&mut self, reuse: Reuse, drift: Option<f64>, fixed_rows_changed: bool) {
        if let Some(drift) = drift {
            self.counts[1] += 1.0;
            self.wear.values_changed(drift);
            self.ruled_out.clear();
            self.negative_pivot = None;
            if self.fell_back && (reuse == Reuse::Nothing || self.wanted == Kind::User) {
                return self.choose_again();
            }
        } else if self.stale.is_none() {
            return;
        }
        if self.built.is_some() {
            self.stale = Some(reuse == Reuse::Auto);
            self.due = self.due.max(match reuse {
                Reuse::Preconditioner => Renewal::Keep,
                _ if fixed_rows_changed => Renewal::Build,
                Reuse::Auto => Renewal::Keep,
                Reuse::Aggregates => Renewal::Refresh,
                Reuse::Nothing => Renewal::Build,
            });
        }
    }

    /// A factor must be built for the anchors that are known now.
    pub fn anchors_changed(&mut self) {
        if self.kind() == Kind::Cholesky {
            self.due = Renewal::Build;
        }
    }

    /// Sets up what a solve that must gain `digits` starts with; at least `upcoming` solves will use it. Collective.
    pub fn prepare(&mut self, materials: &mut Materials<'_>, digits: f64, upcoming: usize) {
        self.counts[0] += 1.0;
        // As many solves are expected to follow on these values as there have been on each so far.
        let factor_solves = (self.counts[0] / (self.counts[1] + 1.0)).max(upcoming as f64);
        let outlook =
            Outlook { digits, factor_solves, amg_solves: factor_solves.max(self.counts[0].min(3.0)) };
        let Some(rung) = self.rung else {
            self.decided = Some(self.first_choice(materials, outlook));
            return self.follow_decision(materials);
        };
        let (work, iteration) = self.costs(materials);
        if self.stale == Some(true) {
            self.due = self.due.max(self.wear.advice(work, iteration));
        }
        let renewal = [0.0, 0.0, work.refresh, work.setup][self.due as usize];
        if let Some(rate) = self.wear.fresh_rate().filter(|_| self.stale != Some(false) || renewal > 0.0) {
            let solve = (rate * digits).max(1.0) * iteration;
            self.decided = self.stronger(materials, outlook, renewal + solve).or_else(|| {
                let pays = THOROUGH[0] * work.setup / factor_solves + THOROUGH[1] * solve < renewal + solve;
                let why = "used often enough for a thorough set-up to pay".into();
                let thorough = Choice { rung: Rung::Amg(Effort::Thorough), why, is_fallback: false };
                (rung == Rung::Amg(Effort::Quick) && pays).then_some(thorough)
            });
        }
        self.follow_decision(materials);
    }

    /// Lets later solves learn from one that gained `digits` under the present preconditioner.
    pub fn observe(&mut self, iterations: usize, digits: f64) {
        self.wear.observe(iterations as f64, digits, self.stale.is_some());
    }

    /// The cost of a digit, as last seen.
    pub fn work_per_digit(&self) -> f64 {
        self.wear.fresh_rate().unwrap_or(1.0) * self.iteration
    }

    /// The steps after which an iteration is first reviewed.
    pub fn first_review(&self) -> usize {
        if self.kind() == Kind::Cholesky { 4 } else { 8 }
    }

    /// Whether to change course, by [`follow_decision`](Self::follow_decision). Collective.
    pub fn review(&mut self, materials: &mut Materials<'_>, seen: &Convergence) -> bool {
        let (rung, rows) = (self.rung(), materials.system.global_rows());
        // The recent rate is too gloomy on a plateau, and CG's bound with outliers. CG takes half its bound if
        // it soon finds the few lowest eigenvalues; the longer it runs, the likelier it is that there are many.
        let bound = most_per_digit(seen.condition);
        let per_digit = seen.recent_per_digit.min((0.5 * bound.max(seen.steps as f64)).min(bound));
        let steps_left = (per_digit * seen.digits_left).min((rows / 2).max(seen.steps) as f64);
        let (work, iteration) = self.costs(materials);
        let digits = seen.digits_left;
        if self.stale == Some(true) {
            let saved = steps_left - self.wear.fresh_rate().unwrap_or(1.0) * digits;
            if saved * iteration > work.refresh {
                self.wear.gave_out(seen.steps as f64 + saved);
                self.due = Renewal::Refresh;
                return true;
            }
        } else if self.stale.is_none() {
            let outlook = Outlook { digits, factor_solves: 1.0, amg_solves: 1.0 };
            self.decided = self.stronger(materials, outlook, steps_left * iteration).map(|choice| Choice {
                why: format!("changed in mid-solve after {} iterations: {}", seen.steps, choice.why),
                ..choice
            });
        }
        let patience = if matches!(rung, Rung::Amg(_) | Rung::Cholesky(_)) {
            500
        } else {
            (500 + 2 * rows).min(2000 + 20 * rows.isqrt())
        };
        // Single precision may be to blame, and double gets its chance before a weaker preconditioner.
        let fault = if seen.precision == Precision::Double { Fault::NoProgress } else { Fault::Unbounded };
        self.decided.is_some()
            || (seen.since_last_digit > patience && self.give_way(materials, fault, Fault::NoProgress))
    }

    /// Whether another can take over from one that has failed, by [`follow_decision`](Self::follow_decision).
    /// Collective.
    pub fn fall_back(&mut self, materials: &mut Materials<'_>, fault: Fault) -> bool {
        self.decided.is_some() || self.due > Renewal::None || self.give_way(materials, fault, fault)
    }

    fn give_way(&mut self, materials: &Materials<'_>, fault: Fault, reported: Fault) -> bool {
        let rung = self.rung();
        self.decided = if self.stale.is_some() {
            let why = format!("rebuilt, because the kept one {}", reported.description());
            Some(Choice { rung, why, is_fallback: false })
        } else {
            let is_broken = matches!(fault, Fault::NotDefinite | Fault::NoProgress)
                || (fault == Fault::Singular && self.kind() == Kind::User);
            self.successor(materials, reported.description(), is_broken)
        };
        self.decided.is_some()
    }

    /// The safety net, or else Jacobi for one that `is_broken`.
    fn successor(&mut self, materials: &Materials<'_>, fault: &str, is_broken: bool) -> Option<Choice> {
        let (rung, why) = (self.rung(), format!("fell back from {}, which {fault}", self.kind().name()));
        if !self.has_net || rung == Rung::Cholesky(Precision::Double) {
            return None;
        }
        self.ruled_out.push(rung);
        let outlook = Outlook { digits: 8.0, factor_solves: 1.0, amg_solves: 1.0 };
        let amg = self.may_climb_to_amg().then(|| self.prices.amg(materials, outlook));
        let double = self.precisions(&[Precision::Double]);
        let factor =
            self.prices.cholesky(materials, &double, outlook, amg.map_or(f64::INFINITY, |amg| 5.0 * amg));
        let next = match (factor, amg) {
            (Some((precision, _)), _) => Rung::Cholesky(precision),
            (None, Some(_)) => Rung::Amg(Effort::Quick),
            (None, None) if is_broken && rung != Rung::Diagonal => Rung::Diagonal,
            (None, None) => return None,
        };
        let is_fallback = self.wanted != Kind::Auto && next.kind() != self.wanted || next == Rung::Diagonal;
        Some(Choice { rung: next, why, is_fallback })
    }

    fn may_climb_to_amg(&self) -> bool {
        self.wanted == Kind::Auto
            && self.rung() == Rung::Diagonal
            && !self.ruled_out.iter().any(|rung| rung.kind() == Kind::Amg)
    }

    /// Those of `precisions` in which a factor is still worth trying.
    fn precisions(&self, precisions: &[Precision]) -> Vec<Precision> {
        let is_open = |&precision: &Precision| {
            ![Rung::Cholesky(precision), Rung::Cholesky(Precision::Double)]
                .iter()
                .any(|rung| self.ruled_out.contains(rung) || self.rung == Some(*rung))
        };
        precisions.iter().copied().filter(is_open).collect()
    }

    /// The work of the one in use, and that of an iteration with it.
    fn costs(&mut self, materials: &Materials<'_>) -> (Work, f64) {
        let work = self.built.as_ref().map_or(Work::default(), |built| built.work());
        (work, self.prices.iteration(materials, self.rung(), work.apply))
    }

    /// The cheapest of the higher rungs that the settings allow, if a solve with it costs less than `bar`.
    fn stronger(&mut self, materials: &Materials<'_>, outlook: Outlook, bar: f64) -> Option<Choice> {
        if self.wanted != Kind::Auto && self.kind() != Kind::Cholesky {
            return None;
        }
        let amg =
            self.may_climb_to_amg().then(|| self.prices.amg(materials, outlook)).filter(|&amg| amg < bar);
        let precisions = self.precisions(&[Precision::Single, Precision::Double]);
        let factor = self.prices.cholesky(materials, &precisions, outlook, amg.unwrap_or(bar));
        let (rung, price) = match (factor, amg) {
            (Some((precision, price)), _) => (Rung::Cholesky(precision), price),
            (None, amg) => (Rung::Amg(Effort::Quick), amg?),
        };
        let (rival, rival_price) =
            amg.filter(|_| factor.is_some()).map_or((self.kind(), bar), |amg| (Kind::Amg, amg));
        let why = format!("{} was counted at {:.1} times the work", rival.name(), rival_price / price);
        Some(Choice { rung, why, is_fallback: false })
    }

    fn first_choice(&mut self, materials: &Materials<'_>, outlook: Outlook) -> Choice {
        let choice = |rung, why: &str| Choice { rung, why: why.into(), is_fallback: false };
        match self.wanted {
            Kind::None | Kind::Jacobi => choice(Rung::Diagonal, "as asked"),
            Kind::Amg => choice(Rung::Amg(Effort::Quick), "as asked"),
            Kind::Cholesky => {
                let both = [Precision::Single, Precision::Double];
                match self.prices.cholesky(materials, &both, outlook, f64::INFINITY) {
                    Some((precision, _)) => choice(Rung::Cholesky(precision), "as asked"),
                    None if materials.ranks.is_serial() => Choice {
                        is_fallback: true,
                        ..choice(Rung::Amg(Effort::Quick), "the factor would not fit in max_memory")
                    },
                    None => choice(
                        Rung::Amg(Effort::Quick),
                        "across ranks, cholesky serves the bottom level only",
                    ),
                }
            }
            Kind::Auto => {
                let jacobi = self.prices.jacobi(materials, outlook.digits);
                match self.stronger(materials, outlook, jacobi) {
                    None => choice(Rung::Diagonal, "no set-up was counted to pay"),
                    Some(amg)
                        if amg.rung.kind() == Kind::Amg && is_expander(materials.system, materials.ranks) =>
                    {
                        choice(Rung::Diagonal, "the graph is no mesh, and no set-up was counted to pay")
                    }
                    Some(stronger) => stronger,
                }
            }
            kind => choice(Rung::Asked(kind), "as asked"),
        }
    }

    /// Builds the one that was decided on, or else renews the one in use as far as is due. Collective.
    pub fn follow_decision(&mut self, materials: &mut Materials<'_>) {
        loop {
            if let Some(Choice { rung, why, is_fallback }) = self.decided.take() {
                log::debug!("preconditioner {rung:?}: {why}");
                (self.rung, self.why, self.due) = (Some(rung), why, Renewal::Build);
                self.fell_back |= is_fallback;
            }
            let Err(unfit) = self.renew(materials) else {
                self.iteration = self.costs(materials).1;
                return materials.ranks.checkpoint();
            };
            let rung = self.rung();
            let fault = match unfit {
                Unfit::Precision => "needs more than single precision",
                Unfit::Indefinite(row) => {
                    self.negative_pivot = Some(row).filter(|_| rung == Rung::Cholesky(Precision::Double));
                    "met a negative pivot"
                }
                Unfit::Other(fault) => fault,
            };
            let why = format!("fell back from {}, which {fault}", rung.kind().name());
            let successor = self.successor(materials, fault, false);
            self.ruled_out.push(rung);
            self.decided = successor.or(Some(Choice { rung: Rung::Diagonal, why, is_fallback: true }));
        }
    }

    fn renew(&mut self, materials: &mut Materials<'_>) -> Result<(), Unfit> {
        // A renewal that runs out of memory leaves a build due.
        let (rung, mut renewal) = (self.rung(), std::mem::replace(&mut self.due, Renewal::Build));
        match (renewal, &mut self.built) {
            (Renewal::Keep, Some(built)) => built.keep(materials.operands(rung)),
            (Renewal::Refresh, Some(built)) => {
                let is_refreshed = built.refresh(materials.operands(rung));
                renewal = if is_refreshed { Renewal::Refresh } else { Renewal::Build };
            }
            _ => {}
        }
        if renewal == Renewal::Build {
            self.built = None;
            self.user.iter_mut().for_each(|user| user.reserve(materials.system.len()));
            let symbolic = self.prices.symbolic.as_ref();
            self.built = match catch(|| Ok(rung.build(materials, symbolic))) {
                Ok(built) => built?,
                Err(error) if error.kind() == ErrorKind::OutOfMemory && self.wanted != Kind::Cholesky => {
                    if rung.kind() != Kind::Cholesky {
                        error.raise();
                    }
                    return Err(Unfit::Other("did not fit in memory"));
                }
                Err(error) => error.raise(),
            };
        }
        if renewal >= Renewal::Refresh {
            self.stale = None;
            self.wear.renewed(renewal);
        }
        self.due = Renewal::None;
        Ok(())
    }
}
