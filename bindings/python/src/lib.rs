//! `mpcg._native`: mpcg's Rust API on contiguous buffers. The Python side converts and checks the shapes.

mod calls;
#[allow(unsafe_code)]
mod ffi;
mod outcome;

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use mpcg::{Columns, Error, Index, Matrix, Reuse, SolveOptions, Storage};
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::calls::Calls;
use crate::ffi::{read, write};
use crate::outcome::{exception, fields};

/// Pointers and indices, or rows and columns.
#[derive(FromPyObject)]
enum Pattern {
    Narrow(PyBuffer<i32>, PyBuffer<i32>),
    Wide(PyBuffer<i64>, PyBuffer<i64>),
}

/// `mpcg._arrays.Entries`.
#[derive(FromPyObject)]
struct Entries {
    format: String,
    rows: usize,
    pattern: Pattern,
    values: PyBuffer<f64>,
}

impl Entries {
    fn view(&self) -> PyResult<Matrix<'_>> {
        match &self.pattern {
            Pattern::Narrow(first, second) => self.view_of(read(first)?, read(second)?),
            Pattern::Wide(first, second) => self.view_of(read(first)?, read(second)?),
        }
    }

    fn view_of<'a, I: Index>(&'a self, first: &'a [I], second: &'a [I]) -> PyResult<Matrix<'a>> {
        let values = read(&self.values)?;
        Ok(match self.format.as_str() {
            "csr" => Matrix::csr(first, second, values).with_index_base(0),
            "csc" => Matrix::csc(first, second, values).with_index_base(0),
            _ => Matrix::coo(self.rows, 0, first, second, values),
        })
    }
}

#[pyclass(frozen, module = "mpcg._native")]
struct Config(mpcg::Config);

#[pymethods]
impl Config {
    #[new]
    fn new(file: Option<PathBuf>, equation: Option<&str>, settings: Vec<(String, String)>) -> PyResult<Self> {
        let config = match (file, equation) {
            (Some(file), Some(equation)) => mpcg::Config::from_file_for(file, equation),
            (Some(file), None) => mpcg::Config::from_file(file),
            (None, _) => Ok(mpcg::Config::default()),
        };
        let config = config.map_err(exception)?;
        // To SciPy a triangle is a triangular matrix, and A @ x would not give b.
        let whole = (config.storage() == Storage::Auto).then_some(("storage", "'full'"));
        let settings = settings.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        config.with_settings(whole.into_iter().chain(settings)).map(Self).map_err(exception)
    }
}

/// Solves once, without a copy of the matrix.
#[pyfunction]
fn solve<'py>(
    py: Python<'py>,
    entries: Entries,
    config: &Config,
    b: PyBuffer<f64>,
    mut x: PyBuffer<f64>,
    preconditioner: Option<Py<PyAny>>,
    callback: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (matrix, b, x, calls) = (entries.view()?, read(&b)?, write(&mut x)?, Calls::default());
    let outcome = py.detach(|| {
        let mut builder = mpcg::Solver::builder(matrix, &config.0);
        if let Some(apply) = preconditioner {
            builder = builder.preconditioner(calls.preconditioner(apply));
        }
        let (interrupt, mut observer) =
            (calls.interrupt(), callback.map(|callback| calls.observer(callback)));
        let mut options = SolveOptions::default().interrupt(&interrupt);
        if let Some(observer) = &mut observer {
            options = options.iterates(observer);
        }
        builder.solve(b, x, options)
    });
    fields(py, calls.finish(py, outcome)?)
}

/// The mutex is never locked. It only makes the class `Sync`; PyO3 refuses a second borrow.
#[pyclass(module = "mpcg._native")]
struct Solver(Mutex<mpcg::Solver>);

impl Solver {
    fn get(&mut self) -> &mut mpcg::Solver {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Solver {
    #[new]
    fn new(py: Python<'_>, entries: Entries, config: &Config) -> PyResult<Self> {
        let matrix = entries.view()?;
        py.detach(|| mpcg::Solver::new(matrix, &config.0)).map(Mutex::new).map(Self).map_err(exception)
    }

    fn solve<'py>(
        &mut self,
        py: Python<'py>,
        b: PyBuffer<f64>,
        mut x: PyBuffer<f64>,
        count: usize,
    ) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let (solver, b, x, calls) = (self.get(), read(&b)?, write(&mut x)?, Calls::default());
        let columns = Columns::packed(solver.rows(), count);
        let outcomes = py.detach(|| {
            let interrupt = calls.interrupt();
            let options = SolveOptions::default().interrupt(&interrupt);
            match count {
                1 => Ok(vec![Ok(solver.solve_with(b, x, options)?)]),
                _ => solver.solve_many(b, x, columns, options),
            }
        });
        let report = |(column, outcome): (usize, mpcg::Result<_>)| {
            let located = |error: Error| Error::new(error.kind(), format!("column {column}: {error}"));
            fields(py, outcome.map_err(located).map_err(exception)?)
        };
        calls.finish(py, outcomes)?.into_iter().enumerate().map(report).collect()
    }

    fn update(&mut self, py: Python<'_>, values: PyBuffer<f64>) -> PyResult<()> {
        let (solver, values) = (self.get(), read(&values)?);
        py.detach(|| solver.update(values, None, Reuse::Auto)).map_err(exception)
    }

    fn set_nodes(&mut self, nodes: PyBuffer<i64>, components: PyBuffer<i64>) -> PyResult<()> {
        self.get().set_nodes(read(&nodes)?, read(&components)?).map_err(exception)
    }

    fn set_coordinates(&mut self, dimensions: usize, coordinates: PyBuffer<f64>) -> PyResult<()> {
        self.get().set_coordinates(dimensions, read(&coordinates)?).map_err(exception)
    }

    fn set_near_null_space(&mut self, count: usize, vectors: PyBuffer<f64>) -> PyResult<()> {
        self.get().set_near_null_space(0, count, read(&vectors)?).map_err(exception)
    }
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Config>()?;
    module.add_class::<Solver>()?;
    module.add_function(wrap_pyfunction!(solve, module)?)
}
