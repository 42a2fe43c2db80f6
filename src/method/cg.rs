//! Conjugate gradients (Hestenes and Stiefel), with the Polak–Ribière β under a preconditioner.

use super::{Breakdown, Iterate, Setting, Vectors};
use crate::kernel::{Isa, Lanczos, Padded, Real, dense};

/// A Ritz value below this share of the largest is lost in the rounding of the matrix, in `f32` and in `f64`.
const LEAST_RITZ_VALUE: [f64; 2] = [6e-8, 1e-14];

pub(super) struct Cg<T: Real> {
    /// The search direction.
    p: Padded<T>,
    /// A·p.
    q: Padded<T>,
    /// M⁻¹·r, if there is a preconditioner.
    z: Option<Padded<T>>,
    rr: f64,
    /// r·z and z·q, if `z` belongs to the current `r`.
    preconditioned: Option<[f64; 2]>,
    /// `None` before the first step.
    previous: Option<Previous>,
    /// The step along `p` that `x` has not taken yet; it does so in the loop that turns `p`.
    pending: f64,
    /// p·r, which is zero except after a refresh.
    overlap: f64,
    /// The units of `r` over those of `p`, which is 1 except after a refresh.
    units: f64,
    largest_curvature: f64,
    lanczos: Lanczos,
}

#[derive(Clone, Copy)]
struct Previous {
    rz: f64,
    pq: f64,
    /// How much the Lanczos matrix's pivot changes when the least Ritz value is taken off its
    /// diagonal, over the changed pivot.
    pivot_change: f64,
    /// The factor by which the step changed r·r.
    decay: f64,
}

impl<T: Real> Cg<T> {
    pub fn new(rows: usize) -> Self {
        Self {
            p: Padded::zeroed(rows),
            q: Padded::zeroed(rows),
            z: None,
            rr: 0.0,
            preconditioned: None,
            previous: None,
            pending: 0.0,
            overlap: 0.0,
            units: 1.0,
            largest_curvature: 0.0,
            lanczos: Lanczos::new(),
        }
    }

    /// Sets `z`, and sums this rank's `rr` in the same reduction as r·z and z·q.
    fn precondition(&mut self, setting: &mut Setting<'_, T>, r: &[T], rr: f64) -> (f64, [f64; 2]) {
        let (z, q) = (self.z.as_mut().expect("z was reserved"), &self.q);
        setting.preconditioner.as_mut().expect("there is a preconditioner").apply(r, z);
        let [rz, zq] = setting.system.partition().sum((), |rows, ()| {
            [r, &**q].map(|other| dense::dot(Isa::active(), &z[rows.clone()], &other[rows.clone()]))
        });
        let [rr, rz, zq] = setting.ranks.sum_unchecked([rr, rz, zq]);
        (rr, [rz, zq])
    }

    /// Tells a singular matrix from an indefinite one, and both from a bad preconditioner.
    #[cold]
    fn diagnose(&self, setting: &Setting<'_, T>, pq: f64) -> Breakdown {
        let pp = setting
            .system
            .partition()
            .sum((), |rows, ()| [dense::dot(Isa::active(), &self.p[rows.clone()], &self.p[rows])]);
        match pq / setting.ranks.sum_unchecked(pp)[0] {
            quotient if !quotient.is_finite() => Breakdown::Overflow,
            quotient if quotient < -1e6 * T::EPSILON => Breakdown::NegativeCurvature,
            quotient if quotient > 1e3 * T::EPSILON && setting.preconditioner.is_some() => {
                Breakdown::Preconditioner
            }
            _ => Breakdown::NoCurvature,
        }
    }
}

impl<T: Real> Iterate<T> for Cg<T> {
    fn reserve(&mut self, preconditioned: bool) {
        if preconditioned {
            self.z.get_or_insert_with(|| Padded::zeroed(self.p.len()));
        }
    }

    fn start(&mut self, vectors: &mut Vectors<T>, norm: f64) {
        [&mut vectors.x, &mut vectors.r, &mut self.p].into_iter().for_each(Padded::clear_padding);
        (self.rr, self.preconditioned, self.previous) = (norm * norm, None, None);
        (self.pending, self.overlap, self.units, self.largest_curvature) = (0.0, 0.0, 1.0, 0.0);
        self.lanczos.clear();
    }

    fn resume(&mut self, setting: &Setting<'_, T>, vectors: &Vectors<T>, norm: f64, factor: f64) {
        let (p, r) = (&self.p, &vectors.r);
        let overlap = setting
            .system
            .partition()
            .sum((), |rows, ()| [dense::dot(Isa::active(), &p[rows.clone()], &r[rows])]);
        [self.overlap] = setting.ranks.sum_unchecked(overlap);
        (self.rr, self.preconditioned, self.pending) = (norm * norm, None, 0.0);
        self.units *= factor;
    }

    fn rebase(&mut self, _: &Vectors<T>) {
        self.pending = 0.0;
    }

    fn step(
        &mut self,
        setting: &mut Setting<'_, T>,
        vectors: &mut Vectors<T>,
        pause_at: f64,
    ) -> Result<f64, Breakdown> {
        let (isa, partition, Vectors { x, r }) = (Isa::active(), setting.system.partition(), vectors);
        let plain = setting.preconditioner.is_none();
        let [rz, zq] = match self.preconditioned.take() {
            _ if plain => [self.rr, 0.0],
            sums => sums.unwrap_or_else(|| self.precondition(setting, r, 0.0).1),
        };
        if !(rz > 0.0 && rz < f64::MAX) {
            return Err(if plain { Breakdown::Overflow } else { Breakdown::Preconditioner });
        }

        let z = self.z.as_ref().filter(|_| !plain).unwrap_or(r);
        let (beta, ratio) = self.previous.map_or((0.0, 0.0), |previous| {
            let ratio = rz / (previous.rz * self.units * self.units);
            (if plain { ratio * self.units } else { -zq / previous.pq }, ratio)
        });
        if self.previous.is_none() {
            partition.copy(z, &mut self.p);
        } else {
            // After a refresh, the weight of z also takes out the part of p along the new r.
            let weight = if self.overlap == 0.0 { 1.0 } else { 1.0 - beta * self.overlap / rz };
            let [step, weight, beta] = [T::of(self.pending), T::of(weight), T::of(beta)];
            if partition.is_small() {
                dense::advance_and_turn(
                    isa,
                    x.whole_mut(),
                    self.p.whole_mut(),
                    z.whole(),
                    step,
                    weight,
                    beta,
                );
            } else {
                partition.for_each((&mut **x, &mut *self.p), |rows, (x, p)| {
                    dense::advance_and_turn(isa, x, p, &z[rows], step, weight, beta)
                });
            }
        }
        (self.pending, self.overlap, self.units) = (0.0, 0.0, 1.0);

        let [pq] = setting.ranks.sum_unchecked([setting.operator.product_and_dot(
            setting.ranks,
            &self.p,
            &mut self.q,
        )]);
        if !(pq > 0.0 && pq < f64::MAX) {
            return Err(self.diagnose(setting, pq));
        }
        // The shifted Lanczos matrix has positive pivots exactly while no Ritz value is below the shift.
        self.largest_curvature = self.largest_curvature.max(pq / rz);
        let shift = LEAST_RITZ_VALUE[usize::from(!T::IS_SINGLE)]
            * self.largest_curvature
            * setting.system.diagonal_spread();
        let change = self.previous.map_or(0.0, |old| ratio * old.pq / old.rz * old.pivot_change) - shift;
        if pq / rz + change <= 0.0 {
            return Err(Breakdown::NoCurvature);
        }
        let (alpha, q) = (T::of(rz / pq), &self.q);
        let own_rr = if partition.is_small() {
            dense::add_and_square(isa, r.whole_mut(), -alpha, q.whole())
        } else {
            partition.sum(&mut **r, |rows, r| [dense::add_and_square(isa, r, -alpha, &q[rows])])[0]
        };

        // Across ranks r·r travels with the preconditioner's sums, which keeps to two reductions,
        // unless a pause is expected and would throw z away.
        let expected_rr = self.rr * self.previous.map_or(1.0, |previous| previous.decay);
        let rr = if plain || setting.ranks.is_serial() || expected_rr <= pause_at * pause_at {
            setting.ranks.sum_unchecked([own_rr])[0]
        } else {
            let (rr, sums) = self.precondition(setting, r, own_rr);
            self.preconditioned = Some(sums);
            rr
        };
        if !rr.is_finite() {
            return Err(Breakdown::Overflow);
        }
        self.lanczos.record(rz / pq, ratio);
        self.previous =
            Some(Previous { rz, pq, pivot_change: change / (pq / rz + change), decay: rr / self.rr });
        (self.rr, self.pending) = (rr, alpha.wide());
        Ok(rr.sqrt())
    }

    fn pending(&self) -> Option<(f64, &[T])> {
        (self.pending != 0.0).then_some((self.pending, &self.p))
    }

    fn patience(&self) -> usize {
        1000
    }

    fn lanczos(&self) -> Option<&Lanczos> {
        Some(&self.lanczos)
    }
}
