//! Conjugate gradients (Hestenes and Stiefel), with the Polak–Ribière β under a preconditioner.
//!
//! Where the operator has a wavefront, β comes from r·r as predicted by the sums of the step before, so that
//! a step is one pass through memory. α uses r·r as summed, which keeps the prediction's error from
//! building up (Chen and Carson's predict-and-recompute).

use super::{Breakdown, Iterate, Setting, Vectors};
use crate::host::Buffer;
use crate::kernel::{Lanczos, Real, Turn, dense};

/// A Ritz value below this share of the largest is lost in the rounding of the matrix, in `f32` and in `f64`.
const LEAST_RITZ_VALUE: [f64; 2] = [6e-8, 1e-14];
/// A step that takes r·r below this share cancels too many digits for a prediction.
const DEEPEST_PREDICTION: f64 = 1e-2;

pub(super) struct Cg<T: Real> {
    /// The search direction.
    p: Buffer<T>,
    /// A·p.
    q: Buffer<T>,
    /// M⁻¹·r, if there is a preconditioner.
    z: Option<Buffer<T>>,
    rr: f64,
    /// r·z and z·q, if `z` belongs to the current `r`.
    preconditioned: Option<[f64; 2]>,
    /// `None` before the first step.
    previous: Option<Previous>,
    /// The step along `p` that `x` has not taken yet; it does so in the loop that turns `p`.
    pending: f64,
    /// The step against `q` that `r` has not taken yet.
    owed: f64,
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
            p: Buffer::zeroed(rows),
            q: Buffer::zeroed(rows),
            z: None,
            rr: 0.0,
            preconditioned: None,
            previous: None,
            pending: 0.0,
            owed: 0.0,
            overlap: 0.0,
            units: 1.0,
            largest_curvature: 0.0,
            lanczos: Lanczos::new(),
        }
    }

    /// Sets `z`, and sums this rank's `rr` in the same reduction as r·z and z·q.
    fn precondition(&mut self, setting: &mut Setting<'_, T>, r: &[T], rr: f64) -> (f64, [f64; 2]) {
        let (isa, z, q) = (setting.operator.isa(), self.z.as_mut().expect("z was reserved"), &self.q);
        setting.preconditioner.as_mut().expect("there is a preconditioner").apply(r, z);
        let [rz, zq] = setting.system.partition().sum((), |rows, ()| {
            [r, &**q].map(|other| dense::dot(isa, &z[rows.clone()], &other[rows.clone()]))
        });
        let [rr, rz, zq] = setting.ranks.sum_unchecked([rr, rz, zq]);
        (rr, [rz, zq])
    }

    /// Advances `x`, turns `p` or else starts it along z, and sets `q`. Returns p·q.
    #[inline]
    fn turn_then_multiply(
        &mut self,
        setting: &Setting<'_, T>,
        vectors: &mut Vectors<T>,
        turn: Option<Turn<T>>,
    ) -> f64 {
        let (isa, partition, Vectors { x, r }) =
            (setting.operator.isa(), setting.system.partition(), vectors);
        let (z, p) = (self.z.as_ref().filter(|_| setting.preconditioner.is_some()).unwrap_or(r), &mut self.p);
        match turn {
            None => partition.copy(z, p),
            Some(Turn { step, weight, beta, .. }) => partition
                .for_each((&mut **x, &mut **p), |rows, (x, p)| {
                    dense::advance_and_turn(isa, x, p, &z[rows], step, weight, beta)
                }),
        }
        setting.ranks.sum_unchecked([setting.operator.product_and_dot(setting.ranks, p, &mut self.q)])[0]
    }

    /// Lets `r` take the step that it owes. Returns this rank's part of r·r.
    #[inline]
    fn update_residual(&mut self, setting: &Setting<'_, T>, r: &mut Buffer<T>) -> f64 {
        let (isa, partition, q) = (setting.operator.isa(), setting.system.partition(), &self.q);
        let factor = T::of(-std::mem::take(&mut self.owed));
        partition.sum(&mut **r, |rows, r| [dense::add_and_square(isa, r, factor, &q[rows])])[0]
    }

    /// Tells a singular matrix from an indefinite one, and both from a bad preconditioner.
    #[cold]
    fn diagnose(&self, setting: &Setting<'_, T>, pq: f64) -> Breakdown {
        let pp = setting
            .system
            .partition()
            .sum((), |rows, ()| [dense::dot(setting.operator.isa(), &self.p[rows.clone()], &self.p[rows])]);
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
            self.z.get_or_insert_with(|| Buffer::zeroed(self.p.len()));
        }
    }

    fn start(&mut self, _: &mut Vectors<T>, norm: f64) {
        (self.rr, self.preconditioned, self.previous) = (norm * norm, None, None);
        (self.pending, self.overlap, self.units, self.largest_curvature) = (0.0, 0.0, 1.0, 0.0);
        self.lanczos.clear();
    }

    fn resume(&mut self, setting: &Setting<'_, T>, vectors: &Vectors<T>, norm: f64, factor: f64) {
        let (p, r) = (&self.p, &vectors.r);
        let overlap = setting
            .system
            .partition()
            .sum((), |rows, ()| [dense::dot(setting.operator.isa(), &p[rows.clone()], &r[rows])]);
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
        let plain = setting.preconditioner.is_none();
        let [rz, zq] = match self.preconditioned.take() {
            _ if plain => [self.rr, 0.0],
            sums => sums.unwrap_or_else(|| self.precondition(setting, &vectors.r, 0.0).1),
        };
        if !(rz > 0.0 && rz < f64::MAX) {
            return Err(if plain { Breakdown::Overflow } else { Breakdown::Preconditioner });
        }

        let (beta, ratio) = self.previous.map_or((0.0, 0.0), |previous| {
            let ratio = rz / (previous.rz * self.units * self.units);
            (if plain { ratio * self.units } else { -zq / previous.pq }, ratio)
        });
        // After a refresh, the weight of z also takes out the part of p along the new r.
        // The division does not wait for β, which a small system notices.
        let weight = 1.0 - beta * (self.overlap / rz);
        let [owed, step, weight, beta] = [self.owed, self.pending, weight, beta].map(T::of);
        let turn = self.previous.map(|_| Turn { owed, step, weight, beta });
        (self.owed, self.pending, self.overlap, self.units) = (0.0, 0.0, 0.0, 1.0);

        let (pq, rz, sums_with_q) = match (turn, setting.operator.wavefront()) {
            (Some(turn), Some(wavefront)) if plain && setting.ranks.is_serial() => {
                let vectors = [&mut *vectors.x, &mut vectors.r, &mut self.p, &mut self.q];
                let [pq, rr, rq, qq] = wavefront.turn_and_multiply(setting.operator.isa(), turn, vectors);
                (pq, rr, Some([rq, qq]))
            }
            _ => (self.turn_then_multiply(setting, vectors, turn), rz, None),
        };
        if !(pq > 0.0 && pq < f64::MAX) {
            return Err(self.diagnose(setting, pq));
        }
        let alpha = T::of(rz / pq).wide();
        // The shifted Lanczos matrix has positive pivots exactly while no Ritz value is below the shift.
        self.largest_curvature = self.largest_curvature.max(pq / rz);
        let shift = LEAST_RITZ_VALUE[usize::from(!T::IS_SINGLE)]
            * self.largest_curvature
            * setting.system.diagonal_spread();
        let change = self.previous.map_or(0.0, |old| ratio * old.pq / old.rz * old.pivot_change) - shift;
        if pq / rz + change <= 0.0 {
            return Err(Breakdown::NoCurvature);
        }
        self.owed = alpha;
        let predicted = sums_with_q.map(|[rq, qq]| rz - 2.0 * alpha * rq + alpha * alpha * qq);
        let own_rr = predicted
            .filter(|rr| (DEEPEST_PREDICTION * rz..f64::MAX).contains(rr))
            .unwrap_or_else(|| self.update_residual(setting, &mut vectors.r));

        // Across ranks r·r travels with the preconditioner's sums, which keeps to two reductions,
        // unless a pause is expected and would throw z away.
        let expected_rr = self.rr * self.previous.map_or(1.0, |previous| previous.decay);
        let rr = if plain || setting.ranks.is_serial() || expected_rr <= pause_at * pause_at {
            setting.ranks.sum_unchecked([own_rr])[0]
        } else {
            let (rr, sums) = self.precondition(setting, &vectors.r, own_rr);
            self.preconditioned = Some(sums);
            rr
        };
        if !rr.is_finite() {
            return Err(Breakdown::Overflow);
        }
        self.lanczos.record(rz / pq, ratio);
        self.previous =
            Some(Previous { rz, pq, pivot_change: change / (pq / rz + change), decay: rr / self.rr });
        (self.rr, self.pending) = (rr, alpha);
        Ok(rr.sqrt())
    }

    fn settle(&mut self, setting: &Setting<'_, T>, vectors: &mut Vectors<T>) {
        if self.owed != 0.0 {
            self.update_residual(setting, &mut vectors.r);
        }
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
