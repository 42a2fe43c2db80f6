//! A direct solve that owes nothing to the library, to judge its answers by.

use crate::support::Csr;

/// b − A·x with every product and sum carried in two doubles.
fn exact_residual(a: &Csr, b: &[f64], x: &[f64]) -> Vec<f64> {
    let of_row = |row: usize| {
        let (high, low) = a.row(row).fold((b[row], 0.0), |(high, low): (f64, f64), (column, value)| {
            let product = -value * x[column];
            let sum = high + product;
            let lost = (high - (sum - (sum - high))) + (product - (sum - high));
            (sum, low + lost + (-value).mul_add(x[column], -product))
        });
        high + low
    };
    (0..a.n()).map(of_row).collect()
}

/// Elimination within each row's envelope, refined until it is right to the last digits.
pub fn solve(a: &Csr, b: &[f64]) -> Vec<f64> {
    let first: Vec<usize> = (0..a.n()).map(|row| a.row(row).map(|entry| entry.0).min().unwrap()).collect();
    let (mut lower, mut pivots) = (Vec::<Vec<f64>>::new(), Vec::<f64>::new());
    for i in 0..a.n() {
        let mut row = vec![0.0; i + 1 - first[i]];
        a.row(i).filter(|entry| entry.0 <= i).for_each(|(j, value)| row[j - first[i]] += value);
        for j in first[i]..i {
            let shared = first[i].max(first[j])..j;
            row[j - first[i]] -= shared.map(|k| row[k - first[i]] * lower[j][k - first[j]]).sum::<f64>();
        }
        let diagonal = row.pop().unwrap();
        pivots.push(
            diagonal - row.iter().zip(&pivots[first[i]..]).map(|(u, pivot)| u * u / pivot).sum::<f64>(),
        );
        lower.push(row.iter().zip(&pivots[first[i]..]).map(|(u, pivot)| u / pivot).collect());
    }
    let mut x = vec![0.0; a.n()];
    for _ in 0..12 {
        let mut y = exact_residual(a, b, &x);
        (0..a.n()).for_each(|i| y[i] -= lower[i].iter().zip(&y[first[i]..]).map(|(l, y)| l * y).sum::<f64>());
        y.iter_mut().zip(&pivots).for_each(|(y, pivot)| *y /= pivot);
        for i in (0..a.n()).rev() {
            x[i] += y[i];
            (first[i]..i).for_each(|j| y[j] -= lower[i][j - first[i]] * y[i]);
        }
    }
    x
}

pub fn largest(vector: &[f64]) -> f64 {
    vector.iter().fold(0.0, |most, entry| entry.abs().max(most))
}

/// In the max-norm, relative to `right`.
pub fn error(x: &[f64], right: &[f64]) -> f64 {
    crate::support::largest_difference(x, right) / largest(right)
}
