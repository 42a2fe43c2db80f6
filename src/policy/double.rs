use super::{Context, Plan, PrecisionPolicy};
use crate::Result;

/// No single-precision stage: the baseline.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Double;

impl PrecisionPolicy for Double {
    fn name(&self) -> &str {
        "double"
    }

    fn plan(&mut self, _: &mut dyn Context) -> Result<Plan> {
        Ok(Plan::Double)
    }
}
