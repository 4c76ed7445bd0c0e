//! A problem of any form, and a check of its proof that shares no code with the program.

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use crate::support::*;

pub type Array = DMatrix<Complex64>;

#[derive(Clone)]
pub struct Posed {
    pub a: Array,
    pub b: Array,
    /// The group of each column, counting from 0, and a weight for each group.
    pub groups: Vec<usize>,
    pub weights: Vec<f64>,
    /// Flags without their dashes, and "complex", "groups" and "weights" for the arrays.
    pub traits: Vec<&'static str>,
}

/// What a solution file holds for one problem.
pub struct Answer {
    pub x: Array,
    pub y: Array,
    pub intercept: Vec<Complex64>,
}

pub fn numbers(file: &hdf5::Group, name: &str) -> Vec<Complex64> {
    let dataset = file.dataset(name).unwrap();
    dataset.read_raw::<f64>().map_or_else(
        |_| dataset.read_raw().unwrap(),
        |real| real.into_iter().map(Into::into).collect(),
    )
}

impl Posed {
    pub fn draw(seed: u64, traits: &[&'static str]) -> Self {
        let (rng, has) =
            (&mut rand_chacha::ChaCha8Rng::seed_from_u64(seed), |name| traits.contains(&name));
        let (m, n, k) =
            (rng.random_range(9..20), rng.random_range(50..70), if has("joint") { 3 } else { 1 });
        let groups: Vec<_> = (0..n)
            .map(|j| if !has("groups") || j < 17 { j } else { rng.random_range(0..17) })
            .collect();
        let mut weights: Vec<_> = (0..=*groups.iter().max().unwrap()).map(|_| 1.0).collect();
        if has("weights") {
            weights.iter_mut().for_each(|weight| *weight = rng.random_range(0.3..3.0));
            weights[0] *= (seed % 2) as f64;
        }
        let mut normal = |_, _| {
            Complex64::new(
                rng.sample(StandardNormal),
                f64::from(has("complex")) * rng.sample::<f64, _>(StandardNormal),
            )
        };
        let (a, noise) = (Array::from_fn(m, n, &mut normal), Array::from_fn(m, k, &mut normal));
        let x = Array::from_fn(n, k, |j, l| {
            if groups[j] % 7 == 1 { normal(j, l).norm().into() } else { 0.0.into() }
        });
        let noise = noise
            .scale(if has("exact") { 0.0 } else { 0.02 })
            .add_scalar((2.0 * f64::from(has("intercept"))).into());
        Self { b: &a * x + noise, a, groups, weights, traits: traits.into() }
    }

    pub fn has(&self, name: &str) -> bool {
        self.traits.contains(&name)
    }

    /// Writes `p.h5`, and returns the flags that pose it, apart from the fit.
    pub fn write(&self, folder: &Folder) -> String {
        let file = folder.create("p.h5");
        for (name, array) in [("A", &self.a), ("b", &self.b)] {
            let (shape, values) = ([array.nrows(), array.ncols()], array.transpose());
            match self.has("complex") {
                true => store(&file, name, &shape, values.as_slice()),
                false => store(&file, name, &shape, values.map(|value| value.re).as_slice()),
            }
        }
        if self.has("groups") {
            store(
                &file,
                "groups",
                &[self.groups.len()],
                &Vec::from_iter(self.groups.iter().map(|&g| 5 * g as i64 - 20)),
            );
        }
        if self.has("weights") {
            store(&file, "weights", &[self.weights.len()], &self.weights);
        }
        let switches =
            ["nonnegative", "real", "joint", "intercept"].into_iter().filter(|name| self.has(name));
        switches.fold("--input p.h5".into(), |flags, name| format!("{flags} --{name}"))
    }

    pub fn answer(&self, folder: &Folder) -> Answer {
        let (file, (m, n), k) = (folder.open("p.solution.h5"), self.a.shape(), self.b.ncols());
        let [x, y] = [("x", n), ("y", m)]
            .map(|(name, rows)| Array::from_row_slice(rows, k, &numbers(&file, name)));
        let intercept =
            if self.has("intercept") { numbers(&file, "intercept") } else { vec![0.0.into(); k] };
        Answer { x, y, intercept }
    }

    pub fn residual(&self, Answer { x, intercept, .. }: &Answer) -> Array {
        &self.b - &self.a * x - Array::from_fn(self.b.nrows(), self.b.ncols(), |_, l| intercept[l])
    }

    fn group_norms(&self, rows: &Array) -> Vec<f64> {
        let mut squares = vec![0.0; self.weights.len()];
        self.groups
            .iter()
            .zip(rows.row_iter())
            .for_each(|(&group, row)| squares[group] += row.norm_squared());
        squares.into_iter().map(f64::sqrt).collect()
    }

    /// Checks the proof, and returns the objective.
    #[track_caller]
    pub fn assert_proved(&self, answer: &Answer, (fit, value): (&str, f64), tol: f64) -> f64 {
        let (Answer { x, y, .. }, is_real) = (answer, self.has("real") || self.has("nonnegative"));
        let (residual, label) = (self.residual(answer).norm(), (&self.traits, fit));
        let penalty: f64 =
            self.group_norms(x).iter().zip(&self.weights).map(|(norm, weight)| norm * weight).sum();
        assert!(
            x.iter()
                .all(|x| (x.im == 0.0 || !is_real) && (x.re >= 0.0 || !self.has("nonnegative"))),
            "{label:?}"
        );
        let limited = |z: Complex64| match is_real {
            true => (if self.has("nonnegative") { z.re.max(0.0) } else { z.re }).into(),
            false => z,
        };
        let slack =
            |weight: f64| if weight > 0.0 { 1e-9 } else { 3.0 * tol * self.a.norm() * y.norm() };
        let correlations = self.group_norms(&self.a.ad_mul(y).map(limited));
        assert!(
            correlations.iter().zip(&self.weights).all(|(z, &weight)| *z <= weight + slack(weight)),
            "{label:?}"
        );
        let sums = y.row_sum().map(|sum| if is_real { sum.re.abs() } else { sum.norm() });
        assert!(!self.has("intercept") || sums.max() <= slack(0.0), "{label:?}");
        let b_dot_y = self.b.dotc(y).re;
        let (objective, bound, excess) = match fit {
            "sigma" => (penalty, b_dot_y - value * y.norm(), (residual - value) / self.b.norm()),
            "lambda" => (
                0.5 * residual * residual + value * penalty,
                value * b_dot_y - 0.5 * (value * y.norm()).powi(2),
                0.0,
            ),
            _ => (residual, (b_dot_y - value) / y.norm(), penalty / value - 1.0),
        };
        let is_tight =
            (objective - bound).abs() <= 1.001 * tol * objective || objective <= tol * tol;
        assert!(
            excess <= 1.001 * tol && is_tight,
            "{label:?}: {objective} against {bound}, excess {excess}"
        );
        objective
    }
}
