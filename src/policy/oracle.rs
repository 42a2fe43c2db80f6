use super::{Context, Plan, PrecisionPolicy, SWITCH_TOLERANCES, Threshold};
use crate::Result;

/// Tries ε₁ = 1e-2 … 1e-7 on its first solve and keeps the cheapest for all later ones.
#[derive(Clone, Copy, Debug)]
pub struct Oracle {
    omega: f64,
    absolute: bool,
    winner: Option<Plan>,
}

impl Oracle {
    /// Prices an `f32` iteration at `omega` `f64` iterations. `absolute` reads ε₁ as the paper does.
    pub fn new(omega: f64, absolute: bool) -> Self {
        Self { omega, absolute, winner: None }
    }
}

impl PrecisionPolicy for Oracle {
    fn name(&self) -> &str {
        "oracle"
    }

    fn plan(&mut self, context: &mut dyn Context) -> Result<Plan> {
        if let Some(winner) = self.winner {
            return Ok(winner);
        }
        let (mut lowest, mut best) = ((true, f64::INFINITY), Plan::Double);
        for tolerance in SWITCH_TOLERANCES {
            let plan = Plan::SwitchAt(Threshold::new(tolerance, self.absolute));
            let trial = context.trial(plan)?;
            let rank = (!trial.converged, trial.cost(self.omega));
            if rank < lowest {
                (lowest, best) = (rank, plan);
            }
        }
        self.winner = Some(best);
        Ok(best)
    }
}
