//! A small system in any storage form, perhaps corrupted, is solved truly or refused with x untouched.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use mpcg::{Config, ErrorKind, Matrix, PreconditionerKind, Report, Status, Storage};

const RTOL: f64 = 1e-8;
const MOST_ROWS: usize = 20;
const EXTREMES: [f64; 10] =
    [0.0, -0.0, 1e30, -1e30, 1e150, 1e-150, f64::MAX, 5e-324, f64::INFINITY, f64::NAN];

type Entry = (usize, usize, f64);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Csr,
    Csc,
    Coo,
}

/// The caller's arrays. `outer` holds the pointers, or for triplets the row indices.
#[derive(Debug)]
struct Arrays {
    form: Form,
    size: usize,
    base: usize,
    outer: Vec<i64>,
    inner: Vec<i64>,
    values: Vec<f64>,
    diagonal: Option<Vec<f64>>,
    storage: Storage,
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // Running out of bytes only ends a case early.
    let _ = run(&mut Unstructured::new(data));
});

fn run(input: &mut Unstructured<'_>) -> Result<()> {
    let size = input.int_in_range(0..=MOST_ROWS)?;
    let config = config(input)?;
    let (narrow, faults) = (input.arbitrary::<bool>()?, input.int_in_range(0..=5usize)?.saturating_sub(2));
    let mut arrays = Arrays::new(size, dominant_matrix(size, input)?, input)?;
    let mut b = (0..size).map(|_| Ok(small(input)? + 0.5)).collect::<Result<Vec<_>>>()?;
    let mut guess = vec![0.0; size];
    for _ in 0..faults {
        corrupt(&mut arrays, &mut b, &mut guess, input)?;
    }

    let mut x = guess.clone();
    let outcome = if narrow {
        let narrowed = |indices: &[i64]| {
            indices.iter().map(|&index| index.clamp(i32::MIN.into(), i32::MAX.into()) as i32).collect()
        };
        let (outer, inner): (Vec<_>, Vec<_>) = (narrowed(&arrays.outer), narrowed(&arrays.inner));
        mpcg::solve(arrays.view(&outer, &inner), &b, &mut x, &config)
    } else {
        mpcg::solve(arrays.view(&arrays.outer, &arrays.inner), &b, &mut x, &config)
    };
    let case = || format!("{outcome:?}\n{config:?}\n{arrays:?}\nb = {b:?}\nguess = {guess:?}\nx = {x:?}");
    match &outcome {
        Err(error) => {
            assert_ne!(error.kind(), ErrorKind::Internal, "{}", case());
            assert!(
                x.iter().zip(&guess).all(|(x, guess)| x.to_bits() == guess.to_bits()),
                "x changed: {}",
                case()
            );
            assert!(
                faults > 0 || error.kind() == ErrorKind::AmbiguousStorage,
                "a sound system is refused: {}",
                case()
            );
        }
        Ok(report) => {
            assert!(x.iter().all(|x| x.is_finite()), "x is not finite: {}", case());
            if report.status == Status::Converged {
                assert!(residual_is_small(&arrays.entries(report), &b, &x), "false success: {}", case());
            } else {
                assert!(faults > 0, "a sound system is not solved: {}", case());
            }
        }
    }
    Ok(())
}

fn config(input: &mut Unstructured<'_>) -> Result<Config> {
    use PreconditionerKind as Kind;
    let preconditioner = *input.choose(&[Kind::Auto, Kind::None, Kind::Jacobi, Kind::Ic0, Kind::Amg])?;
    let policy = input.choose(&["adaptive", "double", "fixed", "knn", "oracle"])?;
    Ok(Config::default()
        .with_tolerances(RTOL, 0.0)
        .with_threads(1)
        .with_preconditioner(preconditioner)
        .with_policy(policy))
}

fn small(input: &mut Unstructured<'_>) -> Result<f64> {
    Ok(f64::from(input.arbitrary::<i8>()?) / 8.0)
}

/// Symmetric and strictly diagonally dominant, of either sign, with duplicates and stored zeros.
fn dominant_matrix(size: usize, input: &mut Unstructured<'_>) -> Result<Vec<Entry>> {
    let scale = *input.choose(&[1.0, -1.0, 1e-100, 1e100])?;
    let mut entries: Vec<Entry> = (0..size).map(|row| (row, row, scale)).collect();
    for _ in 0..input.int_in_range(0..=3 * size)? {
        let (row, column, value) =
            (input.choose_index(size)?, input.choose_index(size)?, small(input)? * scale);
        let weight = value.abs() * scale.signum();
        entries.extend([
            (row, column, value),
            (column, row, value),
            (row, row, weight),
            (column, column, weight),
        ]);
    }
    Ok(entries)
}

impl Arrays {
    fn new(size: usize, mut entries: Vec<Entry>, input: &mut Unstructured<'_>) -> Result<Self> {
        let (form, base) = (*input.choose(&[Form::Csr, Form::Csc, Form::Coo])?, input.int_in_range(0..=1)?);
        let held = *input.choose(&[Storage::Full, Storage::Upper, Storage::Lower])?;
        entries.retain(|(row, column, _)| {
            (held != Storage::Upper || row <= column) && (held != Storage::Lower || row >= column)
        });
        let diagonal = input.arbitrary::<bool>()?.then(|| {
            let mut diagonal = vec![0.0; size];
            entries
                .extract_if(.., |(row, column, _)| row == column)
                .for_each(|(row, _, value)| diagonal[row] += value);
            diagonal
        });
        if form == Form::Csc {
            entries.iter_mut().for_each(|(row, column, _)| std::mem::swap(row, column));
        }
        if input.arbitrary()? {
            // Sorted and merged, which the solver may borrow as it is.
            entries.sort_by_key(|&(row, column, _)| (row, column));
            entries.dedup_by(|next, kept| {
                let same = (next.0, next.1) == (kept.0, kept.1);
                kept.2 += if same { next.2 } else { 0.0 };
                same
            });
        }
        let outer: Vec<usize> = if form == Form::Coo {
            entries.iter().map(|entry| entry.0).collect()
        } else {
            entries.sort_by_key(|entry| entry.0);
            (0..=size).map(|line| entries.partition_point(|entry| entry.0 < line)).collect()
        };
        Ok(Self {
            form,
            size,
            base,
            outer: outer.into_iter().map(|index| (index + base) as i64).collect(),
            inner: entries.iter().map(|entry| (entry.1 + base) as i64).collect(),
            values: entries.iter().map(|entry| entry.2).collect(),
            diagonal,
            storage: *input.choose(&[Storage::Auto, held])?,
        })
    }

    fn view<'a, I: mpcg::Index>(&'a self, outer: &'a [I], inner: &'a [I]) -> Matrix<'a> {
        let matrix = match self.form {
            Form::Csr => Matrix::csr(outer, inner, &self.values),
            Form::Csc => Matrix::csc(outer, inner, &self.values),
            Form::Coo => Matrix::coo(self.size, self.base, outer, inner, &self.values),
        };
        self.diagonal
            .as_ref()
            .map_or(matrix, |diagonal| matrix.with_diagonal(diagonal))
            .with_storage(self.storage)
    }

    /// The whole matrix, as the report says that it was read. Panics if the arrays should have been refused.
    fn entries(&self, report: &Report) -> Vec<Entry> {
        let index = |index: i64| usize::try_from(index).unwrap().checked_sub(report.index_base).unwrap();
        let listed: Vec<(usize, usize)> = match self.form {
            Form::Coo => self.outer.iter().map(|&row| index(row)).zip(0..).collect(),
            _ => (self.outer.windows(2).enumerate())
                .flat_map(|(line, ends)| {
                    (index(ends[0])..index(ends[1])).map(move |position| (line, position))
                })
                .collect(),
        };
        let mut entries: Vec<Entry> =
            self.diagonal.iter().flatten().enumerate().map(|(row, &value)| (row, row, value)).collect();
        for (line, position) in listed {
            let (other, value) = (index(self.inner[position]), self.values[position]);
            let (row, column) = if self.form == Form::Csc { (other, line) } else { (line, other) };
            entries.push((row, column, value));
            if row != column && report.storage != Storage::Full {
                entries.push((column, row, value));
            }
        }
        entries
    }
}

fn corrupt(
    arrays: &mut Arrays,
    b: &mut Vec<f64>,
    guess: &mut Vec<f64>,
    input: &mut Unstructured<'_>,
) -> Result<()> {
    let index =
        if input.arbitrary()? { input.arbitrary()? } else { input.int_in_range(-1..=MOST_ROWS as i64)? };
    let value = match input.int_in_range(0..=2)? {
        0 => small(input)?,
        1 => *input.choose(&EXTREMES)?,
        _ => input.arbitrary()?,
    };
    match input.int_in_range(0..=7)? {
        0 => damage(&mut arrays.outer, index, input)?,
        1 => damage(&mut arrays.inner, index, input)?,
        2 => damage(&mut arrays.values, value, input)?,
        3 => damage(arrays.diagonal.get_or_insert(vec![0.0; arrays.size]), value, input)?,
        4 => damage(b, value, input)?,
        5 => damage(guess, value, input)?,
        6 => arrays.base = index as usize,
        _ => {
            arrays.storage = *input.choose(&[Storage::Auto, Storage::Full, Storage::Upper, Storage::Lower])?
        }
    }
    Ok(())
}

/// Usually overwrites one element; now and then changes the length.
fn damage<T>(array: &mut Vec<T>, value: T, input: &mut Unstructured<'_>) -> Result<()> {
    let position = input.choose_index(array.len() + 2)?;
    match position.checked_sub(array.len()) {
        None => array[position] = value,
        Some(0) => array.push(value),
        Some(_) => drop(array.pop()),
    }
    Ok(())
}

/// Recomputes b − Ax.
///
/// Fixed unknowns move to the right-hand side, which may then be larger than b, so the tolerance is
/// taken relative to |b| + |A||x|. Where that overflows or underflows, there is nothing to compare.
fn residual_is_small(entries: &[Entry], b: &[f64], x: &[f64]) -> bool {
    let mut residual = b.to_vec();
    let mut magnitude: Vec<f64> = b.iter().map(|b| b.abs()).collect();
    let mut granularity = 0.0;
    for &(row, column, value) in entries {
        residual[row] -= value * x[column];
        magnitude[row] += (value * x[column]).abs();
        granularity += value.abs().max(1.0) * f64::MIN_POSITIVE;
    }
    let allowed = RTOL * magnitude.iter().sum::<f64>() + granularity;
    !allowed.is_finite() || residual.iter().all(|residual| residual.abs() <= allowed)
}
