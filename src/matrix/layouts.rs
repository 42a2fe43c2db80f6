//! The scaled matrix in the layouts that the iterations multiply by, each built when it is first needed.

use super::System;
use crate::Kernels;
use crate::kernel::{Real, SparseOperator};

pub(crate) struct Layouts {
    single: Slot<f32>,
    double: Slot<f64>,
    kernels: Kernels,
}

struct Slot<T: Real> {
    operator: Option<SparseOperator<T>>,
    /// It holds earlier values.
    is_stale: bool,
}

impl Layouts {
    pub fn new(kernels: Kernels) -> Self {
        let (single, double) =
            (Slot { operator: None, is_stale: false }, Slot { operator: None, is_stale: false });
        Self { single, double, kernels }
    }

    pub fn kernels(&self) -> Kernels {
        self.kernels
    }

    pub fn is_empty(&self) -> bool {
        self.single.operator.is_none() && self.double.operator.is_none()
    }

    pub fn values_changed(&mut self) {
        (self.single.is_stale, self.double.is_stale) = (true, true);
    }

    pub fn drop_single(&mut self) {
        self.single.operator = None;
    }

    /// `None` unless it is up to date.
    pub fn get<T: Real>(&self) -> Option<&SparseOperator<T>> {
        let slot: &Slot<T> = T::pick(&self.single, &self.double);
        slot.operator.as_ref().filter(|_| !slot.is_stale)
    }

    /// Builds it, or writes the present values into it. If that fails it is gone, never stale.
    pub fn ensure<T: Real>(&mut self, system: &System<'_>) -> &SparseOperator<T> {
        let slot: &mut Slot<T> = T::pick_mut(&mut self.single, &mut self.double);
        if std::mem::take(&mut slot.is_stale) {
            slot.operator = slot.operator.take().map(|old| old.updated(system.source::<T>(self.kernels)));
        }
        slot.operator.get_or_insert_with(|| {
            let operator = SparseOperator::new(system.source::<T>(self.kernels));
            log::debug!(
                "f{} layout: {}, {} bytes",
                8 * size_of::<T>(),
                operator.layout_name(),
                operator.bytes()
            );
            operator
        })
    }
}
