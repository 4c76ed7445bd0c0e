//! Kernels around the soft threshold, soft(u, w) = sign(u)·max(|u| − w, 0).

use super::simd::{each_span, kernel};

kernel! {
    /// `out = scale · soft(u, threshold)`, with zeros that are never −0. Returns `‖out‖₂²`.
    pub fn soft<'a>(unit, u: &'a [f64], threshold: f64, scale: f64, out: &'a mut [f64]) -> f64 {
        assert_eq!(u.len(), out.len());
        let (threshold, scale, zero) = (unit.splat(threshold), unit.splat(scale), unit.splat(0.0));
        let mut sum = zero;
        each_span!(unit, u.len(), |at| {
            let u = at.load(u);
            let value = (u - u.clamp(threshold)).mul_add(scale, zero);
            at.store(out, value);
            sum = value.mul_add(value, sum);
        });
        sum.sum()
    }
}

/// How h(t) = ‖soft(u + t·e)‖²/2 departs from its tangent at t = 0.
#[derive(Clone, Copy, Debug)]
pub struct Bend {
    /// h(t) − h(0) − t·h′(0).
    pub rise: f64,
    /// h′(t) − h′(0).
    pub slope: f64,
    /// h″(t).
    pub curvature: f64,
}

kernel! {
    /// The [`Bend`] at `t`. It is summed from differences, so it stays accurate for steps far
    /// below the rounding error of h itself.
    pub fn bend<'a>(unit, u: &'a [f64], e: &'a [f64], threshold: f64, t: f64) -> Bend {
        assert_eq!(u.len(), e.len());
        let (threshold, t, half) = (unit.splat(threshold), unit.splat(t), unit.splat(0.5));
        let [mut rise, mut slope, mut curvature] = [unit.splat(0.0); 3];
        each_span!(unit, u.len(), |at| {
            let (u, e) = (at.load(u), at.load(e));
            let moved = t.mul_add(e, u);
            let (inner, moved_inner) = (u.clamp(threshold), moved.clamp(threshold));
            let (before, after) = (u - inner, moved - moved_inner);
            let absorbed = moved_inner - inner;
            let change = (t * e - absorbed).where_nonzero(before.abs() + after.abs());
            rise = rise + (half * change * change - before * absorbed);
            slope = change.mul_add(e, slope);
            curvature = e.where_nonzero(after).mul_add(e, curvature);
        });
        Bend { rise: rise.sum(), slope: slope.sum(), curvature: curvature.sum() }
    }
}

kernel! {
    /// Sets `active[j]` to whether `x[j]` is nonzero, and lists the `j` for which that is news.
    pub fn track_support<'a>(
        _unit, x: &'a [f64], active: &'a mut [bool], changed: &'a mut Vec<usize>,
    ) -> () {
        const GROUP: usize = 32;
        changed.clear();
        for (group, (x, active)) in x.chunks(GROUP).zip(active.chunks_mut(GROUP)).enumerate() {
            let mut differs = false;
            for (x, active) in x.iter().zip(active.iter()) {
                differs |= (*x != 0.0) != *active;
            }
            if !differs {
                continue;
            }
            for (offset, (x, active)) in x.iter().zip(active).enumerate() {
                if (*x != 0.0) != *active {
                    *active = !*active;
                    changed.push(group * GROUP + offset);
                }
            }
        }
    }
}
