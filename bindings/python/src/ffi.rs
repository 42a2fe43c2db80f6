//! NumPy's arrays as slices. They stay alive and in place for as long as their buffers are held.

use std::slice;

use pyo3::buffer::{Element, PyBuffer};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub fn read<T: Element>(buffer: &PyBuffer<T>) -> PyResult<&[T]> {
    match buffer.item_count() {
        0 => Ok(&[]),
        _ if !buffer.is_c_contiguous() => Err(PyValueError::new_err("the array is not contiguous")),
        // SAFETY: `PyBuffer` has checked the type and the alignment. As with any NumPy routine, the caller must not
        // write to an array during a call that reads it.
        count => Ok(unsafe { slice::from_raw_parts(buffer.buf_ptr().cast(), count) }),
    }
}

pub fn write(buffer: &mut PyBuffer<f64>) -> PyResult<&mut [f64]> {
    match read(buffer)?.len() {
        0 => Ok(&mut []),
        _ if buffer.readonly() => Err(PyValueError::new_err("the array is read-only")),
        // SAFETY: as in `read`. The package writes only to arrays that it has just made, and not yet shown to anyone.
        count => Ok(unsafe { slice::from_raw_parts_mut(buffer.buf_ptr().cast(), count) }),
    }
}
