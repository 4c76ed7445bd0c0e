//! Each penalty against its definition, on groups of random sizes.

use std::ops::Range;

use nalgebra::DVector;
use rand::Rng;

use super::{Groups, L1, Penalty, Ridge, Sign, Weights};
use crate::testing::{assert_close, gaussian_vector, seeded};

struct Group {
    columns: Range<usize>,
    weight: f64,
}

struct Case {
    penalty: Box<dyn Penalty>,
    groups: Vec<Group>,
    /// A point at which some groups are zero.
    x: DVector<f64>,
}

impl Case {
    /// The seed chooses among single columns, pairs and groups of any size. Odd seeds have x ≥ 0.
    fn draw(seed: u64) -> Self {
        let rng = &mut seeded(seed);
        let mut groups = Vec::new();
        let mut starts = vec![0];
        let mut values = Vec::new();
        for _ in 0..30 {
            let size = [1, 2, rng.random_range(1..40)][seed as usize % 3];
            let weight = rng.random_range(0.5..2.0);
            groups.push(Group { columns: values.len()..values.len() + size, weight });
            values.resize(values.len() + size, weight);
            starts.push(values.len());
        }
        let mut x = gaussian_vector(rng, values.len());
        let sign = if seed % 2 == 1 { Sign::Nonnegative } else { Sign::Any };
        let weights = Weights::new(Some(values), sign);
        let penalty: Box<dyn Penalty> = if seed.is_multiple_of(3) {
            Box::new(L1::new(weights))
        } else {
            Box::new(Groups::new(weights, starts))
        };
        penalty.prox(0, 1.0, x.as_mut_slice());
        Self { penalty, groups, x }
    }

    /// The same case, with a ridge on all groups but the last.
    fn with_ridge(self) -> Self {
        let columns = self.groups[self.groups.len() - 1].columns.start;
        Self { penalty: Box::new(Ridge::new(self.penalty, 0.4, columns)), ..self }
    }

    /// Each seed's case, without a ridge and then with one.
    fn with_and_without_ridge(seed: u64) -> [Self; 2] {
        [Self::draw(seed), Self::draw(seed).with_ridge()]
    }

    /// The norm of the part of a group's correlations that its weight bounds.
    fn bounded_norm(&self, group: &Group, z: &DVector<f64>) -> f64 {
        let z = z.rows_range(group.columns.clone());
        match self.penalty.weights().sign {
            Sign::Any => z.norm(),
            Sign::Nonnegative => z.map(|z| z.max(0.0)).norm(),
        }
    }
}

#[test]
fn value_prox_and_conjugate_meet_their_definitions() {
    for seed in 0..60 {
        let Case { penalty, groups, x } = Case::draw(seed);
        let u = gaussian_vector(&mut seeded(seed + 100), x.len());
        let mut x = u.clone();
        let first = groups[11].columns.start;
        let (head, tail) = x.as_mut_slice().split_at_mut(first);
        let square = penalty.prox(0, 0.8, head) + penalty.prox(first, 0.8, tail);
        let term = |group: &Group| group.weight * x.rows_range(group.columns.clone()).norm();
        let value: f64 = groups.iter().map(term).sum();
        assert_close(&[square, penalty.value(0, x.as_slice())], &[x.norm_squared(), value], 1e-13);

        // x is the prox just if z = (u − x)/step is a subgradient there: Ω(x) + Ω*(z) = zᵀx.
        let z = (u - &x) / 0.8;
        assert!(penalty.dual_norm(0, z.as_slice()).penalised <= 1.0 + 1e-12);
        assert_close(&[z.dot(&x)], &[value + penalty.conjugate(0, z.as_slice())], 1e-12);
        let mut slope = z.clone();
        let curvature = penalty.curvature().unwrap();
        curvature.slope(0, 1.0, x.as_slice(), z.as_slice(), slope.as_mut_slice());
        assert!(slope.amax() < 1e-12);

        x[first] = f64::NAN;
        assert!(penalty.value(0, x.as_slice()).is_nan());
        assert!(penalty.dual_norm(0, x.as_slice()).penalised.is_nan());
    }
}

#[test]
fn a_ridge_keeps_the_prox_and_the_conjugate_in_step_when_its_columns_are_scaled() {
    for seed in 0..60 {
        let Case { penalty, x, .. } = Case::draw(seed).with_ridge();
        let scaled = penalty.select(&Vec::from_iter(0..x.len()), &vec![3.0; x.len()]);
        let of_given = penalty.value(0, (&x * 3.0).as_slice());
        assert_close(&[scaled.value(0, x.as_slice())], &[of_given], 1e-13);

        let u = gaussian_vector(&mut seeded(seed + 100), x.len()) * 5.0;
        let mut x = u.clone();
        scaled.prox(0, 0.8, x.as_mut_slice());
        let z = (u - &x) / 0.8;
        let sum = scaled.value(0, x.as_slice()) + scaled.conjugate(0, z.as_slice());
        assert_close(&[z.dot(&x)], &[sum], 1e-12);
    }
}

#[test]
fn dual_norm_projection_and_screening_follow_the_bound_of_each_group() {
    for seed in 0..60 {
        let case = Case::draw(seed);
        let z = gaussian_vector(&mut seeded(seed + 100), case.x.len());
        let mut screened = z.clone();
        case.penalty.screening().unwrap().screen(0, 0.3, screened.as_mut_slice());
        let mut dual_norm: f64 = 0.0;
        let mut squared_distance = 0.0;
        for group in &case.groups {
            let norm = case.bounded_norm(group, &z);
            dual_norm = dual_norm.max(norm / group.weight);
            squared_distance += (norm - 0.6 * group.weight).max(0.0).powi(2);
            let is_held_at_zero = screened.rows_range(group.columns.clone()).amax() == 0.0;
            assert_eq!(is_held_at_zero, norm <= 0.7 * group.weight);
        }
        let found = [
            case.penalty.dual_norm(0, z.as_slice()).penalised,
            case.penalty.subtract_dual_projection(0, 0.6, z.clone().as_mut_slice()),
        ];
        assert_close(&found, &[dual_norm, squared_distance], 1e-13);
    }
}

#[test]
fn slope_and_rise_give_the_change_along_a_confined_step() {
    let rng = &mut seeded(100);
    for Case { penalty, x, .. } in (0..60).flat_map(Case::with_and_without_ridge) {
        let curvature = penalty.curvature().unwrap();
        let [z, mut step, mut slope] = [(); 3].map(|()| gaussian_vector(rng, x.len()));
        curvature.slope(0, 0.7, x.as_slice(), z.as_slice(), slope.as_mut_slice());
        curvature.confine(0, 0.7, x.as_slice(), slope.as_slice(), step.as_mut_slice());
        let objective = |x: &DVector<f64>| 0.7 * penalty.value(0, x.as_slice()) - z.dot(x);
        let rise = curvature.rise_above_tangent(0, x.as_slice(), step.as_slice());
        let change = objective(&(&x + &step)) - objective(&x);
        assert_close(&[slope.dot(&step) + 0.7 * rise], &[change], 1e-11);
    }
}

#[test]
fn the_hessian_gives_the_rise_and_damping_inverts_it() {
    let rng = &mut seeded(100);
    for Case { penalty, x, .. } in (0..60).step_by(2).flat_map(Case::with_and_without_ridge) {
        let curvature = penalty.curvature().unwrap();
        let [x, v] = [(); 2].map(|()| gaussian_vector(rng, x.len()));
        let mut out = v.clone();
        curvature.add_hessian_product(0, 0.3, x.as_slice(), v.as_slice(), out.as_mut_slice());
        let rise = curvature.rise_above_tangent(0, x.as_slice(), (&v * 1e-5).as_slice());
        assert_close(&[(&out - &v).dot(&v)], &[0.3 * 2e10 * rise], 1e-3);
        curvature.damp(0, 0.3, x.as_slice(), v.as_slice(), out.as_mut_slice());
        assert_close(out.as_slice(), v.as_slice(), 1e-12);
    }
}
