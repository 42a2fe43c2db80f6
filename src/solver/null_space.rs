//! The null space of a singular matrix, part by connected part.
//!
//! It is spanned by those combinations of some candidates that the matrix annihilates: the constants, the caller's
//! near-null vectors, and what a factorisation has found. Vector `k` of a basis holds the `k`-th vector of every
//! part, and zeros where a part has none.

use std::ops::Range;

use super::criteria::ratio;
use super::norms::{Norms, largest};
use super::partwise::Partwise;
use crate::host::Buffer;
use crate::kernel::{Isa, dense};
use crate::matrix::{Parts, System};
use crate::parallel::{BLOCK, Ranks, with_scratch};
use crate::precond::Hints;

/// The largest ‖D⁻¹·A·w‖/‖w‖ of a null vector: in general, and if all the values are `f32` numbers.
const DEFECT: [f64; 2] = [1e-11, 1e-6];
/// A row whose sum is within this share of its diagonal sums to zero but for rounding.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

#[derive(Clone, Copy, Default, PartialEq)]
enum Knowledge {
    #[default]
    Nothing,
    /// No candidate is a null vector of the whole matrix. A part may still have one.
    Screened,
    Searched,
}

#[derive(Default)]
pub(super) struct NullSpace {
    knowledge: Knowledge,
    parts: Option<Parts>,
    /// Orthonormal.
    basis: Vec<Buffer<f64>>,
    /// The same space, orthonormal in the inner product of the diagonal.
    weighted_basis: Vec<Buffer<f64>>,
    anchors: Buffer<u32>,
    /// The basis is one constant on every part, so a search among the constants can find no more.
    is_all_constants: bool,
    /// Over all parts.
    pub dimension: usize,
    /// That of the space which the constants and the caller's vectors alone account for.
    pub expected_dimension: usize,
}

fn copies(vectors: &[Buffer<f64>]) -> Vec<Buffer<f64>> {
    vectors.iter().map(|vector| Buffer::copy_of(vector)).collect()
}

/// Σ |aᵢᵢ|·xᵢ·yᵢ over some free rows.
fn weighted_dot(system: &System<'_>, rows: Range<usize>, x: &[f64], y: &[f64]) -> f64 {
    let terms = x[rows.clone()].iter().zip(&y[rows.clone()]).zip(&system.analysis.scale[rows]);
    terms.map(|((x, y), scale)| x * y / (scale * scale)).sum()
}

/// Writes rows of D⁻¹·A·w.
fn defect(system: &System<'_>, rows: Range<usize>, w: &[f64], out: &mut [f64]) {
    system.residual(rows.clone(), w, &[0.0; BLOCK][..rows.len()], out);
    let (sign, scale) = (system.analysis.sign, &system.analysis.scale[rows]);
    out.iter_mut().zip(scale).for_each(|(out, scale)| *out = -sign * *out * scale * scale);
}

/// The constant and the caller's vectors, with ghosts and with zeros in the fixed rows.
fn candidates(system: &System<'_>, hints: Option<&Hints>, ranks: &Ranks) -> Vec<Buffer<f64>> {
    let mut all = vec![system.scale().iter().map(|&scale| f64::from(scale > 0.0)).collect::<Buffer<f64>>()];
    for given in hints.map_or(&[][..], Hints::vectors) {
        let mut vector = Buffer::copy_of(&all[0]);
        vector.iter_mut().zip(given.iter()).for_each(|(free, given)| *free *= given);
        system.intake.halo.complete(ranks, &mut vector);
        all.push(vector);
    }
    all
}

/// Whether a candidate may be a null vector of the whole matrix. For most matrices the first few rows say no.
fn looks_singular(system: &System<'_>, hints: Option<&Hints>, ranks: &Ranks) -> bool {
    let (matrix, scale) = (system.rows(), &*system.analysis.scale);
    // From both ends, where a mesh is most often held.
    let rows = (0..system.len()).map(|k| if k % 2 == 0 { k / 2 } else { system.len() - 1 - k / 2 });
    let annihilates = |w: &dyn Fn(usize) -> f64| {
        let vanishes = |row: usize| {
            let terms =
                matrix.pairs(row).filter(|&(column, _)| scale[column] > 0.0).map(|(k, value)| value * w(k));
            let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
            sum.abs() <= DEFECT[1] * size
        };
        !ranks.any(!rows.clone().filter(|&row| scale[row] > 0.0).all(vanishes))
    };
    annihilates(&|_| 1.0)
        || (hints.is_some()
            && candidates(system, hints, ranks)[1..].iter().any(|w| annihilates(&|row| w[row])))
}

impl NullSpace {
    /// The old basis stays, for [`screen`](Self::screen) to confirm or replace.
    pub fn values_changed(&mut self, graph_changed: bool) {
        self.knowledge = Knowledge::Nothing;
        self.parts.take_if(|_| graph_changed);
        self.is_all_constants &= !graph_changed;
    }

    /// `None` if no null vector is known.
    pub fn known(&self) -> Option<&Self> {
        (self.dimension > 0).then_some(self)
    }

    pub fn is_searched(&self) -> bool {
        self.knowledge == Knowledge::Searched
    }

    /// One row for each null vector, such that none is zero in all of them. On one rank only.
    pub fn anchors(&self) -> &[u32] {
        &self.anchors
    }

    pub fn parts(&self) -> &Parts {
        self.parts.as_ref().expect("a search has found the parts")
    }

    /// Searches if that is likely to find something. Otherwise it waits for a sign from the iteration. Collective.
    pub fn screen(&mut self, system: &System<'_>, hints: Option<&Hints>, ranks: &Ranks) {
        if self.knowledge != Knowledge::Nothing {
            return;
        }
        if self.is_all_constants && hints.is_none() && self.rows_still_sum_to_zero(system, ranks) {
            let each = Partwise { parts: self.parts.as_ref().expect("the graph is the same"), ranks };
            self.anchors = follow_diagonal(system, each, &self.basis, &mut self.weighted_basis);
            self.knowledge = Knowledge::Searched;
        } else if self.dimension > 0 || looks_singular(system, hints, ranks) {
            self.search(system, hints, Vec::new(), ranks);
        } else {
            self.knowledge = Knowledge::Screened;
        }
    }

    /// As they do in the pressure equation of a flow whose density changes. Collective.
    fn rows_still_sum_to_zero(&mut self, system: &System<'_>, ranks: &Ranks) -> bool {
        let constant = &mut self.basis[0];
        system.intake.halo.complete(ranks, constant);
        let shares = |rows: Range<usize>, out: &mut [f64]| {
            defect(system, rows.clone(), constant, out);
            out.iter_mut().zip(&constant[rows]).for_each(|(out, &constant)| *out = ratio(*out, constant));
        };
        largest(system, ranks, &shares) <= ROUNDING
    }

    /// Finds the null vectors among the usual candidates and `more`. Collective.
    pub fn search(
        &mut self,
        system: &System<'_>,
        hints: Option<&Hints>,
        more: Vec<Buffer<f64>>,
        ranks: &Ranks,
    ) {
        let each = Partwise { parts: self.parts.get_or_insert_with(|| Parts::new(system, ranks)), ranks };
        let is_double = system.rows().values.iter().any(|&value| f64::from(value as f32) != value);
        let most_defect = DEFECT[usize::from(!ranks.any(is_double))];
        let mut vectors = candidates(system, hints, ranks);
        let expected = vectors.len();
        vectors.extend(more);
        each.orthonormalise(&mut vectors, |x, y| each.dot(x, y));

        // Gram–Schmidt on the defects, with the same steps on the vectors, leaves those that have none.
        let (mut basis, mut counts) = (Vec::new(), Vec::new());
        let mut others: Vec<[Buffer<f64>; 2]> = Vec::new();
        let last = vectors.len() - 1;
        for (k, mut w) in vectors.into_iter().enumerate() {
            system.intake.halo.complete(ranks, &mut w);
            let mut g = Buffer::zeroed(system.len());
            system.partition().for_each(&mut *g, |rows, g| defect(system, rows, &w, g));
            for [other, its_defect] in others.iter().chain(&others) {
                let overlap = each.dot(&g, its_defect);
                each.blend(&mut g, its_defect, |part| [1.0, -overlap[part]]);
                each.blend(&mut w, other, |part| [1.0, -overlap[part]]);
            }
            let (gg, is_null) = judge(system, each, &w, &g, most_defect);
            let [count] = ranks.count([is_null.iter().filter(|&&flag| flag != 0).count()]);
            if k < last {
                let mut other = [Buffer::copy_of(&w), g];
                let factor = |part: usize| {
                    if is_null[part] == 0 && gg[part] > 0.0 { gg[part].sqrt().recip() } else { 0.0 }
                };
                other.iter_mut().for_each(|vector| each.scale(vector, factor));
                others.push(other);
            }
            if count > 0 {
                each.scale(&mut w, |part| is_null[part].into());
                basis.push(w);
            }
            counts.push(count);
        }
        if last > 0 {
            each.orthonormalise(&mut basis, |x, y| each.dot(x, y));
        }
        let mut weighted_basis = copies(&basis);
        let [parts] = ranks.count([each.parts.count()]);
        self.anchors = follow_diagonal(system, each, &basis, &mut weighted_basis);
        (self.dimension, self.expected_dimension) = (counts.iter().sum(), counts[..expected].iter().sum());
        self.is_all_constants = basis.len() == 1 && counts[0] == parts;
        (self.basis, self.weighted_basis, self.knowledge) = (basis, weighted_basis, Knowledge::Searched);
    }

    /// Takes the null component out of `x`. Collective.
    pub fn remove_from(&self, ranks: &Ranks, x: &mut [f64]) {
        let each = Partwise { parts: self.parts(), ranks };
        for vector in &self.basis {
            let overlap = each.dot(x, vector);
            each.blend(x, vector, |part| [1.0, -overlap[part]]);
        }
    }

    /// The null component of `x`, unless it is below `negligible` times x in every part. Collective.
    pub fn component_of(&self, ranks: &Ranks, x: &[f64], negligible: f64) -> Option<Buffer<f64>> {
        let each = Partwise { parts: self.parts(), ranks };
        let overlaps: Vec<_> = self.basis.iter().map(|vector| each.dot(x, vector)).collect();
        let squares = each.dot(x, x);
        let matters = |overlap: &Buffer<f64>| {
            overlap
                .iter()
                .zip(squares.iter())
                .any(|(overlap, square)| overlap.abs() > negligible * square.sqrt())
        };
        ranks.any(overlaps.iter().any(matters)).then(|| {
            let mut component = Buffer::zeroed(x.len());
            for (vector, overlap) in self.basis.iter().zip(&overlaps) {
                each.blend(&mut component, vector, |part| [1.0, overlap[part]]);
            }
            component
        })
    }

    /// Takes out of a residual with these `norms` what no correction can reach, if that matters. It is taken in
    /// proportion to the diagonal, so that the rounding of stiff rows is not spread over soft ones. Collective.
    pub fn remove_from_residual(
        &self,
        system: &System<'_>,
        ranks: &Ranks,
        r: &mut [f64],
        norms: &Norms,
    ) -> bool {
        let (each, isa, mut changed) = (Partwise { parts: self.parts(), ranks }, Isa::active(), false);
        for vector in &self.weighted_basis {
            let overlap = each.dot(r, vector);
            if !ranks.any(overlap.iter().any(|overlap| overlap.abs() > 1e-5 * norms.scaled)) {
                continue;
            }
            changed = true;
            for (rows, part) in each.parts.stretches() {
                for rows in rows.clone().step_by(256).map(|start| start..rows.end.min(start + 256)) {
                    let scale = &system.analysis.scale[rows.clone()];
                    with_scratch(rows.len(), |weighted| {
                        dense::times_diagonal(isa, weighted, scale, &vector[rows.clone()]);
                        dense::blend(isa, &mut r[rows], 1.0, -overlap[part], weighted);
                    });
                }
            }
        }
        changed
    }
}

/// For each part, g·g for the defect `g` of `w`, and 1 if `w` is a null vector there.
fn judge(
    system: &System<'_>,
    each: Partwise<'_>,
    w: &[f64],
    g: &[f64],
    most_defect: f64,
) -> (Buffer<f64>, Buffer<u8>) {
    let (ww, gg, scale) = (each.dot(w, w), each.dot(g, g), &system.analysis.scale);
    let sums = |term: &dyn Fn(Range<usize>) -> f64| each.parts.sums(each.ranks, term);
    let energy = sums(&|rows| weighted_dot(system, rows, w, g));
    let mass = sums(&|rows| weighted_dot(system, rows, w, w));
    let unsigned = sums(&|rows| rows.map(|row| (w[row] * g[row]).abs() / (scale[row] * scale[row])).sum());
    // A weak spring adds energy of one sign, however little. Rounding adds either sign.
    let is_null = |part: usize| {
        ww[part] > 0.0
            && gg[part] <= most_defect * most_defect * ww[part]
            && energy[part] <= (2.0 * f64::EPSILON * mass[part]).max(0.5 * unsigned[part])
    };
    let flags = (0..each.parts.count()).map(|part| is_null(part).into()).collect();
    (gg, flags)
}

/// Makes `weighted_basis` orthonormal in the inner product of the present diagonal, and returns the anchors.
fn follow_diagonal(
    system: &System<'_>,
    each: Partwise<'_>,
    basis: &[Buffer<f64>],
    weighted_basis: &mut [Buffer<f64>],
) -> Buffer<u32> {
    each.orthonormalise(weighted_basis, |x, y| {
        each.parts.sums(each.ranks, |rows| weighted_dot(system, rows, x, y))
    });
    if each.ranks.is_serial() { anchors(system, each, copies(basis)) } else { Buffer::default() }
}

/// Gaussian elimination on the basis, with the stiffest rows as pivots.
fn anchors(system: &System<'_>, each: Partwise<'_>, mut basis: Vec<Buffer<f64>>) -> Buffer<u32> {
    let mut anchors = Buffer::default();
    while let Some(vector) = basis.pop() {
        let (mut heaviest, mut pivots) =
            (Buffer::zeroed(each.parts.count()), Buffer::zeroed(each.parts.count()));
        for (rows, part) in each.parts.stretches() {
            for row in rows {
                let weight = vector[row].abs() / system.analysis.scale[row];
                if weight > heaviest[part] {
                    (heaviest[part], pivots[part]) = (weight, row);
                }
            }
        }
        anchors
            .extend((0..pivots.len()).filter(|&part| heaviest[part] > 0.0).map(|part| pivots[part] as u32));
        for other in &mut basis {
            let multiple = |part: usize| other[pivots[part]] / vector[pivots[part]];
            let multiples: Buffer<f64> = (0..pivots.len())
                .map(|part| if heaviest[part] > 0.0 { multiple(part) } else { 0.0 })
                .collect();
            each.blend(other, &vector, |part| [1.0, -multiples[part]]);
        }
    }
    anchors
}
