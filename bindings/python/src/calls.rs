//! Calls back into Python from a solve that runs without the interpreter's lock.

use std::cell::Cell;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::outcome::exception;

/// Taking the lock from a busy thread costs 5 ms, so signals are looked at no more often than this.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(100);

/// Keeps the first exception of a callback or a signal handler, which ends the solve.
#[derive(Clone, Default)]
pub struct Calls(Arc<OnceLock<PyErr>>);

impl Calls {
    fn run(&self, call: impl FnOnce(Python<'_>) -> PyResult<()>) {
        // No thread can attach while the interpreter shuts down.
        if self.0.get().is_none()
            && let Some(Err(error)) = Python::try_attach(call)
        {
            _ = self.0.set(error);
        }
    }

    pub fn interrupt(&self) -> impl Fn() -> bool {
        let last_look = Cell::new(Instant::now());
        move || {
            if last_look.get().elapsed() >= SIGNAL_INTERVAL {
                self.run(|py| py.check_signals());
                last_look.set(Instant::now());
            }
            self.0.get().is_some()
        }
    }

    pub fn observer(&self, callback: Py<PyAny>) -> impl FnMut(&[f64]) {
        move |x| self.run(|py| callback.call1(py, (copy(py, x)?,)).map(drop))
    }

    pub fn preconditioner(&self, apply: Py<PyAny>) -> impl mpcg::Preconditioner + 'static {
        let calls = self.clone();
        move |r: &[f64], z: &mut [f64]| {
            calls.run(|py| PyBuffer::get(&apply.bind(py).call1((copy(py, r)?,))?)?.copy_to_slice(py, z))
        }
    }

    /// The solve's outcome, unless Python has raised an exception on the way.
    pub fn finish<T>(&self, py: Python<'_>, outcome: mpcg::Result<T>) -> PyResult<T> {
        self.0.get().map_or_else(|| outcome.map_err(exception), |error| Err(error.clone_ref(py)))
    }
}

/// A copy that Python may keep or change.
fn copy<'py>(py: Python<'py>, vector: &[f64]) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, size_of_val(vector), |bytes| {
        bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(vector)
            .for_each(|(bytes, entry)| *bytes = entry.to_ne_bytes());
        Ok(())
    })
}
