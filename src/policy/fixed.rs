use super::{Context, Plan, PrecisionPolicy, Threshold};
use crate::Result;

/// Switches at a given ε₁: Algorithm I of Prolubnikov, arXiv 2412.08059.
#[derive(Clone, Copy, Debug)]
pub struct Fixed(Threshold);

impl Fixed {
    /// Switches at `threshold`.
    pub fn new(threshold: Threshold) -> Self {
        Self(threshold)
    }
}

impl PrecisionPolicy for Fixed {
    fn name(&self) -> &str {
        "fixed"
    }

    fn plan(&mut self, _: &mut dyn Context) -> Result<Plan> {
        Ok(Plan::SwitchAt(self.0))
    }
}
