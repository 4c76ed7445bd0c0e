//! Kernels for soft thresholding, soft(u, w) = sign(u)·max(|u| − w, 0), which is the proximal
//! operator of the weighted ℓ1 norm.
//!
//! The *band* is the interval [−w, w] on which soft(u, w) is zero. So soft(u, w) is u less its
//! projection onto the band. Under the constraint x ≥ 0 the band is one-sided: it is (−∞, w], and
//! soft(u, w) = max(u − w, 0).

use pulp::Simd;

use super::simd::{Lanes, Span, Unit, each_span, kernel};

/// The band of each entry j, whose threshold is wⱼ = scale·weights[j].
#[derive(Clone, Copy, Debug)]
pub struct Band<'a> {
    pub scale: f64,
    /// `None` means that every weight is 1.
    pub weights: Option<&'a [f64]>,
    pub one_sided: bool,
}

impl Band<'_> {
    /// The threshold wⱼ.
    pub fn edge(self, j: usize) -> f64 {
        self.scale * self.weights.map_or(1.0, |weights| weights[j])
    }

    /// How far `u` lies beyond the band of entry `j`. It is negative within the band.
    pub fn excess(self, j: usize, u: f64) -> f64 {
        let size = if self.one_sided { u } else { u.abs() };
        size - self.edge(j)
    }

    /// The thresholds of the entries in a span.
    #[inline(always)]
    fn edges<S: Simd>(self, unit: Unit<S>, at: Span<S>) -> Lanes<S> {
        let scale = unit.splat(self.scale);
        if let Some(weights) = self.weights { scale * at.load(weights) } else { scale }
    }

    /// The projection of `u` onto the band.
    #[inline(always)]
    fn clamp<S: Simd>(self, unit: Unit<S>, at: Span<S>, u: Lanes<S>) -> Lanes<S> {
        let high = self.edges(unit, at);
        // Subtracting from −∞ or 0 gives the lower end, −∞ or −w, without a branch on registers.
        let origin = if self.one_sided { f64::NEG_INFINITY } else { 0.0 };
        let low = unit.splat(origin) - high;
        u.clamp(low, high)
    }
}

kernel! {
    /// Writes to `out[j]` how far beyond the band `c[j] − v[j]` could get if it moved by at most
    /// `radius·slopes[j]`, or 0 if it could not leave the band.
    pub fn excess_within<'a>(
        unit, c: &'a [f64], v: &'a [f64], slopes: &'a [f64], radius: f64, band: Band<'a>,
        out: &'a mut [f64],
    ) -> () {
        let radius = unit.splat(radius);
        let zero = unit.splat(0.0);
        each_span!(unit, out.len(), |at| {
            let u = at.load(c) - at.load(v);
            let size = if band.one_sided { u } else { u.abs() };
            let excess = size - band.edges(unit, at);
            at.store(out, at.load(slopes).mul_add(radius, excess).max(zero));
        });
    }
}

kernel! {
    /// `u ← scale · soft(u, w)`, with zeros that are never −0. Returns the new `‖u‖₂²`.
    pub fn soft<'a>(unit, band: Band<'a>, scale: f64, u: &'a mut [f64]) -> f64 {
        let scale = unit.splat(scale);
        let zero = unit.splat(0.0);
        let mut sum = zero;
        each_span!(unit, u.len(), |at| {
            let old = at.load(u);
            let shrunk = old - band.clamp(unit, at, old);
            // Adding +0 turns −0 into +0.
            let value = shrunk.mul_add(scale, zero);
            at.store(u, value);
            sum = value.mul_add(value, sum);
        });
        sum.sum()
    }
}

/// How the function h(t) = Σ gⱼ·soft(uⱼ + t·eⱼ, wⱼ)²/2 departs from its tangent at t = 0. A line
/// search from the point u in the direction e needs these numbers. The gⱼ are fixed coefficients.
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
    /// below the rounding error of h itself. Without `coefficients`, every gⱼ is 1.
    pub fn bend<'a>(
        unit, u: &'a [f64], e: &'a [f64], band: Band<'a>, coefficients: Option<&'a [f64]>, t: f64,
    ) -> Bend {
        assert_eq!(u.len(), e.len());
        let t = unit.splat(t);
        let half = unit.splat(0.5);
        let mut rise = unit.splat(0.0);
        let mut slope = unit.splat(0.0);
        let mut curvature = unit.splat(0.0);
        each_span!(unit, u.len(), |at| {
            let u = at.load(u);
            let e = at.load(e);
            let moved = t.mul_add(e, u);
            let projection = band.clamp(unit, at, u);
            let moved_projection = band.clamp(unit, at, moved);
            let soft_before = u - projection;
            let soft_after = moved - moved_projection;
            // The part of the step that lies within the band does not change soft(u, w). The
            // change is exactly zero for an entry that stays within the band.
            let step_in_band = moved_projection - projection;
            let change = (t * e - step_in_band).where_nonzero(soft_before.abs() + soft_after.abs());
            let g = if let Some(g) = coefficients { at.load(g) } else { unit.splat(1.0) };
            rise = g.mul_add(half * change * change - soft_before * step_in_band, rise);
            slope = change.mul_add(g * e, slope);
            curvature = e.where_nonzero(soft_after).mul_add(g * e, curvature);
        });
        Bend { rise: rise.sum(), slope: slope.sum(), curvature: curvature.sum() }
    }
}
