//! Reports and errors, as Python gets them.

use mpcg::{Error, ErrorKind, Report};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

pub fn exception(error: Error) -> PyErr {
    match error.kind() {
        ErrorKind::OutOfMemory => PyMemoryError::new_err(error.to_string()),
        ErrorKind::Internal => PyRuntimeError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// The fields of `mpcg.Report`.
pub fn fields(py: Python<'_>, report: Report) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("status", report.status.code())?;
    fields.set_item("preconditioner", report.preconditioner.name())?;
    fields.set_item("switch_reason", report.switch_reason.name())?;
    macro_rules! copy {
        ($($field:ident)+) => { $(fields.set_item(stringify!($field), report.$field)?;)+ };
    }
    copy! {
        message policy preconditioner_reason fell_back kernels threads
        single_iterations double_iterations refreshes check_iterations
        initial_residual residual relative_residual error_estimate at_rounding_floor worst_row condition_estimate
        negative_definite fixed_rows setup_seconds solve_seconds notes
    }
    Ok(fields)
}
