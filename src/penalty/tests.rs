//! Each penalty against its definition, on groups of random sizes.

use nalgebra::DVector;
use rand::Rng;

use super::{Groups, L1, Penalty, Weights};
use crate::testing::{assert_close, gaussian_vector, seeded};

/// A penalty, its groups with their weights, and a point at which some of them are zero.
type Case = (Box<dyn Penalty>, Vec<(std::ops::Range<usize>, f64)>, DVector<f64>);

fn draw(seed: u64) -> Case {
    let (rng, mut groups, mut end) = (&mut seeded(seed), Vec::new(), 0);
    for _ in 0..30 {
        let size = [1, 2, rng.random_range(1..40)][seed as usize % 3];
        groups.push((end..end + size, rng.random_range(0.5..2.0)));
        end += size;
    }
    let values = groups.iter().flat_map(|(group, weight)| group.clone().map(|_| *weight));
    let weights = Weights::new(Some(values.collect()), seed % 2 == 1);
    let starts = groups.iter().map(|(group, _)| group.start).chain([end]).collect();
    let penalty: Box<dyn Penalty> = if seed.is_multiple_of(3) {
        Box::new(L1(weights))
    } else {
        Box::new(Groups::new(weights, starts))
    };
    let mut x = gaussian_vector(rng, end);
    penalty.prox(0, 1.0, x.as_mut_slice());
    (penalty, groups, x)
}

#[test]
fn value_dual_norm_and_prox_meet_their_definitions() {
    for seed in 0..60 {
        let (penalty, groups, _) = draw(seed);
        let u = gaussian_vector(&mut seeded(seed + 100), groups[29].0.end);
        let (mut x, limited) = (u.clone(), u.map(|u| if seed % 2 == 1 { u.max(0.0) } else { u }));
        let first = groups[11].0.start;
        let (head, tail) = x.as_mut_slice().split_at_mut(first);
        let square = penalty.prox(0, 0.8, head) + penalty.prox(first, 0.8, tail);
        let value: f64 =
            groups.iter().map(|(group, w)| w * x.rows_range(group.clone()).norm()).sum();
        let dual = groups
            .iter()
            .map(|(group, w)| limited.rows_range(group.clone()).norm() / w)
            .fold(0.0, f64::max);
        let found =
            [square, penalty.value(0, x.as_slice()), penalty.dual_norm(0, u.as_slice()).penalised];
        assert_close(&found, &[x.norm_squared(), value, dual], 1e-13);
        // x is the prox exactly if (u − x)/step is a subgradient there.
        let z = (u - &x) / 0.8;
        assert!(penalty.dual_norm(0, z.as_slice()).penalised <= 1.0 + 1e-12);
        assert_close(&[z.dot(&x)], &[value], 1e-12);
        let mut slope = z.clone();
        penalty.slope(0, 1.0, x.as_slice(), z.as_slice(), slope.as_mut_slice());
        assert!(slope.amax() < 1e-12);
        x[first] = f64::NAN;
        assert!(
            penalty.value(0, x.as_slice()).is_nan()
                && penalty.dual_norm(0, x.as_slice()).penalised.is_nan()
        );
    }
}

#[test]
fn slope_and_bend_give_the_change_along_a_confined_step() {
    for seed in 0..60 {
        let ((penalty, _, x), rng) = (draw(seed), &mut seeded(seed + 100));
        let [z, mut step, mut slope] = [(); 3].map(|()| gaussian_vector(rng, x.len()));
        penalty.slope(0, 0.7, x.as_slice(), z.as_slice(), slope.as_mut_slice());
        penalty.confine(0, 0.7, x.as_slice(), slope.as_slice(), step.as_mut_slice());
        let at = |x: &DVector<f64>| 0.7 * penalty.value(0, x.as_slice()) - z.dot(x);
        let change = slope.dot(&step) + 0.7 * penalty.bend(0, x.as_slice(), step.as_slice());
        assert_close(&[change], &[at(&(&x + &step)) - at(&x)], 1e-11);
    }
}

#[test]
fn damping_inverts_the_curvature() {
    for seed in (0..60).step_by(2) {
        let ((penalty, _, x), rng) = (draw(seed), &mut seeded(seed + 100));
        let [x, v] = [(); 2].map(|()| gaussian_vector(rng, x.len()));
        let (mut out, step) = (v.clone(), &v * 1e-5);
        penalty.add_curvature(0, 0.3, x.as_slice(), v.as_slice(), out.as_mut_slice());
        let bend = penalty.bend(0, x.as_slice(), step.as_slice());
        assert_close(&[(&out - &v).dot(&v)], &[0.3 * 2e10 * bend], 1e-3);
        penalty.damp(0, 0.3, x.as_slice(), v.as_slice(), out.as_mut_slice());
        assert_close(out.as_slice(), v.as_slice(), 1e-12);
    }
}
