//! Chooses among the preconditioners, from the cheapest to the strongest, by their [`Prices`].

use super::amg::Effort;
use super::cost::{Outlook, Prices};
use super::sampling::is_expander;
use super::{Materials, Rung};
use crate::{Config, Method, Precision, PreconditionerKind as Kind};

const QUICK_AMG: Rung = Rung::Amg(Effort::Quick);
const BOTH: [Precision; 2] = [Precision::Single, Precision::Double];
/// After a failure, a factor is preferred to multigrid up to this many times its price, because it is certain.
const PREMIUM: f64 = 5.0;

pub(super) struct Choice {
    pub rung: Rung,
    /// For the report.
    pub why: String,
    /// It stands in for one that was asked for or has broken.
    pub is_fallback: bool,
}

impl Choice {
    pub fn new(rung: Rung, why: impl Into<String>) -> Self {
        Self { rung, why: why.into(), is_fallback: false }
    }

    pub fn fallback(rung: Rung, why: impl Into<String>) -> Self {
        Self { is_fallback: true, ..Self::new(rung, why) }
    }
}

/// All methods that take materials are collective.
pub(super) struct Ladder {
    pub wanted: Kind,
    /// Another may take over from the one that was asked for.
    has_net: bool,
    /// Those that have failed on these values.
    pub ruled_out: Vec<Rung>,
    pub prices: Prices,
}

impl Ladder {
    pub fn new(wanted: Kind, config: &Config) -> Self {
        let is_bare = matches!(wanted, Kind::None | Kind::Jacobi) && !config.stopping.check_error;
        let has_net = config.method == Method::Cg && !is_bare;
        Self { wanted, has_net, ruled_out: Vec::new(), prices: Prices::new(config.max_memory) }
    }

    /// What the report calls `rung`.
    pub fn kind(&self, rung: Rung) -> Kind {
        if rung == Rung::Diagonal && self.wanted == Kind::None { Kind::None } else { rung.kind() }
    }

    pub fn first(&mut self, materials: &Materials<'_>, outlook: Outlook) -> Choice {
        match self.wanted {
            Kind::None | Kind::Jacobi => Choice::new(Rung::Diagonal, "as asked"),
            Kind::Amg => Choice::new(QUICK_AMG, "as asked"),
            Kind::Cholesky => match self.prices.cholesky(materials, &BOTH, outlook, f64::INFINITY) {
                Some((precision, _)) => Choice::new(Rung::Cholesky(precision), "as asked"),
                None if materials.ranks.is_serial() => {
                    Choice::fallback(QUICK_AMG, "the factor would not fit in max_memory")
                }
                None => Choice::new(QUICK_AMG, "across ranks, cholesky serves the bottom level only"),
            },
            Kind::Auto => {
                let jacobi = self.prices.jacobi(materials, outlook.digits);
                match self.stronger(materials, Rung::Diagonal, outlook, jacobi) {
                    None => Choice::new(Rung::Diagonal, "no set-up was counted to pay"),
                    Some(Choice { rung: QUICK_AMG, .. })
                        if is_expander(materials.system, materials.ranks) =>
                    {
                        Choice::new(Rung::Diagonal, "the graph is no mesh, so no set-up was expected to pay")
                    }
                    Some(stronger) => stronger,
                }
            }
            kind => Choice::new(Rung::Asked(kind), "as asked"),
        }
    }

    /// The cheapest rung above `rung` that the settings allow, if a solve with it costs less than `bar`.
    pub fn stronger(
        &mut self,
        materials: &Materials<'_>,
        rung: Rung,
        outlook: Outlook,
        bar: f64,
    ) -> Option<Choice> {
        if self.wanted != Kind::Auto && rung.kind() != Kind::Cholesky {
            return None;
        }
        let amg = self.price_of_amg(materials, rung, outlook).filter(|&amg| amg < bar);
        let factor = self.prices.cholesky(materials, &self.open(rung, &BOTH), outlook, amg.unwrap_or(bar));
        let (next, price, rival) = match (factor, amg) {
            (Some((precision, price)), Some(amg)) => (Rung::Cholesky(precision), price, (Kind::Amg, amg)),
            (Some((precision, price)), None) => (Rung::Cholesky(precision), price, (rung.kind(), bar)),
            (None, amg) => (QUICK_AMG, amg?, (rung.kind(), bar)),
        };
        let name = if rival.0 == Kind::Cholesky { "the factor in f32" } else { rival.0.name() };
        Some(Choice::new(next, format!("{name} was counted at {:.1} times the work", rival.1 / price)))
    }

    /// What takes over from a `rung` that has failed: the safety net, or else Jacobi if it `is_broken`.
    /// `fault` ends a sentence that starts "which".
    pub fn successor(
        &mut self,
        materials: &Materials<'_>,
        rung: Rung,
        fault: &str,
        is_broken: bool,
    ) -> Option<Choice> {
        if !self.has_net || rung == Rung::Cholesky(Precision::Double) {
            return None;
        }
        self.ruled_out.push(rung);
        let outlook = Outlook::one_solve(8.0);
        let amg = self.price_of_amg(materials, rung, outlook);
        let bar = amg.map_or(f64::INFINITY, |amg| PREMIUM * amg);
        let next = match (
            self.prices.cholesky(materials, &self.open(rung, &[Precision::Double]), outlook, bar),
            amg,
        ) {
            (Some((precision, _)), _) => Rung::Cholesky(precision),
            (None, Some(_)) => QUICK_AMG,
            (None, None) if is_broken && rung != Rung::Diagonal => Rung::Diagonal,
            (None, None) => return None,
        };
        let name = if rung.kind() == Kind::Cholesky { "the factor in f32" } else { self.kind(rung).name() };
        let is_fallback = next == Rung::Diagonal || ![Kind::Auto, next.kind()].contains(&self.wanted);
        Some(Choice { rung: next, why: format!("fell back from {name}, which {fault}"), is_fallback })
    }

    /// `None` unless multigrid is a step up from `rung`, and may be taken.
    fn price_of_amg(&mut self, materials: &Materials<'_>, rung: Rung, outlook: Outlook) -> Option<f64> {
        let has_failed = self.ruled_out.iter().any(|rung| rung.kind() == Kind::Amg);
        (self.wanted == Kind::Auto && rung == Rung::Diagonal && !has_failed)
            .then(|| self.prices.amg(materials, outlook))
    }

    /// Those of `precisions` in which a factor is a step up from `rung`, and has not failed.
    fn open(&self, rung: Rung, precisions: &[Precision]) -> Vec<Precision> {
        let is_spent = |precision| {
            rung == Rung::Cholesky(precision) || self.ruled_out.contains(&Rung::Cholesky(precision))
        };
        precisions
            .iter()
            .copied()
            .filter(|&precision| !is_spent(precision) && !is_spent(Precision::Double))
            .collect()
    }
}
