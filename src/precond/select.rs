//! The preconditioner in use: when it is built, renewed, and changed for another.

use super::amg::Effort;
use super::cost::Outlook;
use super::ladder::{Choice, Ladder};
use super::rung::Unfit;
use super::user::User;
use super::wear::{Renewal, Wear};
use super::{
    Convergence, Factorisation, Fault, Materials, Operands, Preconditioner, Preconditioning, Reuse, Rung,
    UserPreconditioner, Work,
};
use crate::error::catch;
use crate::host::Buffer;
use crate::{Config, ErrorKind, Precision, PreconditionerKind as Kind};

/// A thorough multigrid set-up of a solid over a quick one: its cost, and that of a solve. Other matrices lose in
/// each cycle what they save in cycles.
const THOROUGH: [f64; 2] = [2.5, 0.7];
/// Between solves, another method must promise this many times less work: its price is a guess, and the present
/// one's is known.
const MARGIN: f64 = 2.0;

/// Whether a preconditioner was built for the present values, and if not, who decides on its renewal.
#[derive(Clone, Copy, PartialEq)]
enum Age {
    Fresh,
    KeptByUs,
    KeptByCaller,
}

/// All methods that take materials are collective.
pub(crate) struct Selection {
    ladder: Ladder,
    /// `None` until a solve needs one.
    chosen: Option<Choice>,
    /// A change that [`follow_decision`](Self::follow_decision) has yet to make.
    decided: Option<Choice>,
    built: Option<Box<dyn Preconditioner>>,
    user: Option<User>,
    rounded: [Buffer<f32>; 2],
    age: Age,
    due: Renewal,
    wear: Wear,
    /// The cost of an iteration.
    iteration: f64,
    /// A row in which the factorisation met a negative pivot.
    pub negative_pivot: Option<usize>,
    solves: f64,
    /// Those that changed a value.
    updates: f64,
    /// Builds and recomputations.
    renewals: f64,
}

impl Selection {
    pub fn new(wanted: Kind, config: &Config) -> Self {
        Self {
            ladder: Ladder::new(wanted, config),
            chosen: None,
            decided: None,
            built: None,
            user: None,
            rounded: Default::default(),
            age: Age::Fresh,
            due: Renewal::None,
            wear: Wear::default(),
            iteration: 0.0,
            negative_pivot: None,
            solves: 0.0,
            updates: 0.0,
            renewals: 0.0,
        }
    }

    /// Puts the caller's own in the place of the one that `wanted` names, or with `None` goes back to that.
    pub fn set_user(&mut self, own: Option<Box<dyn UserPreconditioner>>, wanted: Kind) {
        self.ladder.wanted = if own.is_some() { Kind::User } else { wanted };
        self.user = own.map(User::new);
        self.choose_again();
    }

    /// The next solve chooses and builds as the first did.
    pub fn choose_again(&mut self) {
        (self.chosen, self.decided, self.built, self.age) = (None, None, None, Age::Fresh);
        self.ladder.ruled_out.clear();
        self.ladder.prices.forget_values();
    }

    pub fn rung(&self) -> Rung {
        let before_any_choice = if self.user.is_some() { Rung::Asked(Kind::User) } else { Rung::Diagonal };
        self.chosen.as_ref().map_or(before_any_choice, |chosen| chosen.rung)
    }

    pub fn kind(&self) -> Kind {
        self.ladder.kind(self.rung())
    }

    /// Whether it is a factor of the present matrix, in either precision.
    pub fn has_current_factor(&self) -> bool {
        self.kind() == Kind::Cholesky && self.age == Age::Fresh && self.due == Renewal::None
    }

    /// Whether it inverts the present matrix as well as double precision can.
    pub fn is_exact(&self) -> bool {
        self.rung() == Rung::Cholesky(Precision::Double) && self.age == Age::Fresh
    }

    /// Whether the same values serve several solves.
    pub fn is_reused(&self) -> bool {
        self.solves > self.updates + 1.0
    }

    pub fn fell_back(&self) -> bool {
        self.chosen.as_ref().is_some_and(|chosen| chosen.is_fallback)
    }

    pub fn reason(&self) -> String {
        let Some(Choice { why, .. }) = &self.chosen else { return "no iteration was needed".into() };
        let kept = if self.age == Age::Fresh { "" } else { "; kept from earlier values" };
        self.built.as_ref().map_or_else(|| why.clone(), |built| format!("{why}; {}{kept}", built.describe()))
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
        let preconditioner: &mut dyn Preconditioner = match self.rung() {
            Rung::Asked(Kind::User) => self.user.as_mut()?,
            _ => self.built.as_deref_mut()?,
        };
        Some(Preconditioning { preconditioner, on, rounded: &mut self.rounded })
    }

    /// Notes an update, after which values have changed by at most the factor `drift`, if at all. It cannot fail.
    pub fn values_changed(&mut self, reuse: Reuse, drift: Option<f64>, fixed_rows_changed: bool) {
        if let Some(drift) = drift {
            self.updates += 1.0;
            self.wear.values_changed(drift);
            self.ladder.ruled_out.clear();
            self.negative_pivot = None;
            if self.fell_back() && (reuse == Reuse::Nothing || self.user.is_some()) {
                return self.choose_again();
            }
        }
        if self.built.is_some() && (drift.is_some() || self.age != Age::Fresh) {
            self.age = if reuse == Reuse::Auto { Age::KeptByUs } else { Age::KeptByCaller };
            self.due = self.due.max(match reuse {
                Reuse::Preconditioner => Renewal::Keep,
                _ if fixed_rows_changed => Renewal::Build,
                Reuse::Auto => Renewal::Keep,
                Reuse::Aggregates => Renewal::Recompute,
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

    /// Sets up what a solve that must gain `digits` starts with; at least `upcoming` solves will use it.
    pub fn prepare(&mut self, materials: &mut Materials<'_>, digits: f64, upcoming: usize) {
        self.solves += 1.0;
        // As many solves are expected to share a set-up as have done so far.
        let factor_solves = (self.solves / (self.updates + 1.0)).max(upcoming as f64);
        let outlook = Outlook {
            digits,
            factor_solves,
            amg_solves: factor_solves.max(self.solves.min(3.0)),
            is_proven: true,
        };
        self.decided = match self.chosen {
            None => Some(self.ladder.first(materials, Outlook { is_proven: false, ..outlook })),
            Some(_) => self.reconsider(materials, outlook),
        };
        self.follow_decision(materials);
    }

    /// Decides what is due for the one in use, and whether another would serve the coming solves better.
    fn reconsider(&mut self, materials: &Materials<'_>, outlook: Outlook) -> Option<Choice> {
        let (rung, work) = (self.rung(), self.work());
        if self.age == Age::KeptByUs {
            self.due = self.due.max(self.wear.advice(work, self.iteration));
        }
        let renewal = match self.due {
            Renewal::None | Renewal::Keep if self.age == Age::KeptByCaller => return None,
            Renewal::None | Renewal::Keep => 0.0,
            Renewal::Recompute => work.recompute,
            Renewal::Build => work.setup,
        };
        let solve = (self.wear.fresh_rate()? * outlook.digits).max(1.0) * self.iteration;
        self.ladder.stronger(materials, rung, outlook, (renewal + solve) / MARGIN).or_else(|| {
            let sharing = outlook.factor_solves.max(self.solves / self.renewals);
            let pays = (THOROUGH[0] * work.setup - renewal) / sharing < (1.0 - THOROUGH[1]) * solve;
            let thorough =
                Choice::new(Rung::Amg(Effort::Thorough), "used often enough for a thorough set-up to pay");
            (rung == Rung::Amg(Effort::Quick) && pays && self.ladder.prices.is_solid(materials))
                .then_some(thorough)
        })
    }

    /// Lets later solves learn from one that gained `digits` under the present preconditioner, and took `checks`
    /// more iterations for its error test.
    pub fn observe(&mut self, iterations: usize, checks: usize, digits: f64) {
        match self.age {
            Age::Fresh => self.wear.observe_fresh(iterations as f64, digits),
            _ => self.wear.observe_stale((iterations + checks) as f64, digits),
        }
    }

    /// The cost of a digit, as last seen.
    pub fn work_per_digit(&self) -> f64 {
        self.wear.fresh_rate().unwrap_or(1.0) * self.iteration
    }

    /// The steps after which an iteration is first reviewed.
    pub fn first_review(&self) -> usize {
        if self.kind() == Kind::Cholesky { 4 } else { 8 }
    }

    /// Whether to change course in mid-solve, by [`follow_decision`](Self::follow_decision).
    pub fn review(&mut self, materials: &mut Materials<'_>, seen: &Convergence) -> bool {
        let (rung, rows) = (self.rung(), materials.system.global_rows());
        self.iteration = self.ladder.prices.iteration(materials, rung, self.work().apply);
        let steps_left = seen.steps_left(rows);
        if self.age == Age::KeptByUs {
            let saved = steps_left - self.wear.fresh_rate().unwrap_or(1.0) * seen.digits_left;
            if saved * self.iteration > self.work().recompute {
                self.wear.note_excess(seen.steps as f64 + saved);
                self.due = Renewal::Recompute;
                return true;
            }
        } else if self.age == Age::Fresh {
            let outlook = Outlook::one_solve(seen.digits_left);
            self.decided = self.ladder.stronger(materials, rung, outlook, steps_left * self.iteration);
            if let Some(Choice { why, .. }) = &mut self.decided {
                *why = format!("changed in mid-solve after {} iterations: {why}", seen.steps);
                return true;
            }
        }
        // Single precision may be to blame, and double gets its chance before a weaker preconditioner.
        seen.has_stalled(rung, rows)
            && self.give_way(materials, Fault::NoProgress, seen.precision == Precision::Double)
    }

    /// Whether another can take over from one that has failed, by [`follow_decision`](Self::follow_decision).
    pub fn fall_back(&mut self, materials: &mut Materials<'_>, fault: Fault) -> bool {
        let is_broken = matches!(fault, Fault::NotDefinite | Fault::NoProgress)
            || (fault == Fault::Singular && self.kind() == Kind::User);
        self.decided.is_some() || self.due > Renewal::None || self.give_way(materials, fault, is_broken)
    }

    fn give_way(&mut self, materials: &Materials<'_>, fault: Fault, is_broken: bool) -> bool {
        self.decided = match self.age {
            Age::Fresh => self.ladder.successor(materials, self.rung(), fault.description(), is_broken),
            _ => Some(Choice::new(
                self.rung(),
                format!("rebuilt, because the kept one {}", fault.description()),
            )),
        };
        self.decided.is_some()
    }

    fn work(&self) -> Work {
        self.built.as_ref().map_or(Work::default(), |built| built.work())
    }

    /// Builds the one that was decided on, or else renews the one in use as far as is due.
    pub fn follow_decision(&mut self, materials: &mut Materials<'_>) {
        loop {
            if let Some(choice) = self.decided.take() {
                log::debug!("preconditioner {:?}: {}", choice.rung, choice.why);
                let is_fallback = choice.is_fallback || self.fell_back();
                (self.chosen, self.due) = (Some(Choice { is_fallback, ..choice }), Renewal::Build);
            }
            let (rung, outcome) = (self.rung(), self.renew(materials));
            let fault = match outcome {
                Ok(()) => break,
                Err(Unfit::Precision) => "lost too many pivots",
                Err(Unfit::Indefinite(row)) => {
                    self.negative_pivot = Some(row);
                    "met a negative pivot"
                }
                Err(Unfit::Other(fault)) => fault,
            };
            let last_resort = Choice::fallback(
                Rung::Diagonal,
                format!("fell back from {}, which {fault}", rung.kind().name()),
            );
            self.decided = self.ladder.successor(materials, rung, fault, false).or(Some(last_resort));
            self.ladder.ruled_out.push(rung);
        }
        self.iteration = self.ladder.prices.iteration(materials, self.rung(), self.work().apply);
        materials.ranks.checkpoint();
    }

    fn renew(&mut self, materials: &mut Materials<'_>) -> Result<(), Unfit> {
        // A renewal that runs out of memory leaves a build due.
        let (rung, mut renewal) = (self.rung(), std::mem::replace(&mut self.due, Renewal::Build));
        match (renewal, &mut self.built) {
            (Renewal::Keep, Some(built)) => built.keep(materials.operands(rung)),
            (Renewal::Recompute, Some(built)) => {
                let is_recomputed = built.recompute(materials.operands(rung));
                renewal = if is_recomputed { Renewal::Recompute } else { Renewal::Build };
            }
            _ => {}
        }
        if renewal == Renewal::Build {
            self.built = None;
            self.user.iter_mut().for_each(|user| user.reserve(materials.system.len()));
            let is_optional = rung.kind() == Kind::Cholesky && self.ladder.wanted != Kind::Cholesky;
            self.built = match catch(|| Ok(rung.build(materials, self.ladder.prices.symbolic.as_ref()))) {
                Ok(built) => built?,
                Err(error) if is_optional && error.kind() == ErrorKind::OutOfMemory => {
                    return Err(Unfit::Other("did not fit in memory"));
                }
                Err(error) => error.raise(),
            };
        }
        if renewal >= Renewal::Recompute {
            (self.age, self.renewals) = (Age::Fresh, self.renewals + 1.0);
            self.wear.renewed(renewal);
        }
        self.due = Renewal::None;
        Ok(())
    }
}
