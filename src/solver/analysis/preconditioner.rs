//! Solving with shift·I + G, where G is DᴴD itself if that is cheap, and otherwise a larger matrix.
//!
//! The step of x uses it, which frees the iteration from the condition number of D. So does the proof.

use std::cell::OnceCell;
use std::f64::consts::PI;

use super::banded::Banded;
use crate::linalg::Scratch;
use crate::linalg::sweep::sweep;
use crate::linalg::vector::{axpy, multiply, scale};
use crate::operator::expression::Term;
use crate::operator::transform::{Direction, Map};
use crate::problem::Distributed;
use crate::problem::analysis::Analysis;

/// A guess at DᴴD is taken to be right if its relative error on a random vector is below this.
pub const MATCHES: f64 = 1e-12;
/// The number of power iterations that estimate ‖D‖₂².
const POWER_ITERATIONS: usize = 30;
/// That estimate is from below, so it is multiplied by this.
const NORM_MARGIN: f64 = 1.1;

pub trait Preconditioner {
    /// Replaces a working vector v by (shift·I + G)⁻¹v. The shift must be positive. Collective.
    fn solve(&self, shift: f64, v: &mut [f64]);

    /// True if G is DᴴD.
    fn is_exact(&self) -> bool {
        true
    }
}

/// The best preconditioner for a D, and a bound on ‖D‖₂². Collective.
pub fn choose<'a>(
    a: &'a Distributed,
    analysis: &'a Analysis,
) -> (Box<dyn Preconditioner + 'a>, f64) {
    if let Some(dims) = analysis.gradient_dims() {
        return (Box::new(Cosine::new(analysis, dims)), 4.0 * dims.len() as f64);
    }
    let squared_norm = squared_norm(analysis);
    if let Some(diagonal) = Diagonal::find(analysis) {
        return (Box::new(diagonal), squared_norm);
    }
    match Banded::find(a, analysis) {
        Some(banded) => (Box::new(banded), squared_norm),
        None => (Box::new(Multiple { squared_norm }), squared_norm),
    }
}

/// DᴴD·v. Collective.
pub fn gram_times(analysis: &Analysis, v: &[f64]) -> Scratch {
    analysis.d_adjoint_times(&analysis.d_times(v))
}

/// True if `guess` is DᴴD·v but for rounding. Collective.
pub fn is_gram_times(analysis: &Analysis, v: &[f64], mut guess: Vec<f64>) -> bool {
    let product = gram_times(analysis, v);
    axpy(-1.0, &product, &mut guess);
    analysis.x_norm(&guess) <= MATCHES * analysis.x_norm(&product)
}

/// An estimate of ‖D‖₂² from above. It is 1 if D is zero. Collective.
fn squared_norm(analysis: &Analysis) -> f64 {
    let mut v = analysis.random_x(1);
    let mut length = analysis.x_norm(&v);
    for _ in 0..POWER_ITERATIONS {
        scale(length.recip(), &mut v);
        v = gram_times(analysis, &v).to_vec();
        length = analysis.x_norm(&v);
        if length == 0.0 {
            return 1.0;
        }
    }
    NORM_MARGIN * length
}

/// For a gradient, DᴴD is diagonal in the basis of the cosine transform.
struct Cosine<'a> {
    analysis: &'a Analysis<'a>,
    dims: &'a [usize],
    transform: Box<dyn Map + 'a>,
    /// They are computed at the first solve, which a short run may never need.
    eigenvalues: OnceCell<Vec<f64>>,
}

impl<'a> Cosine<'a> {
    fn new(analysis: &'a Analysis, dims: &'a [usize]) -> Self {
        let transform = analysis.map_on_x(&Term::cosine(dims));
        Self { analysis, dims, transform, eigenvalues: OnceCell::new() }
    }

    /// The eigenvalues of DᴴD that belong to the rank's entries.
    fn compute_eigenvalues(&self) -> Vec<f64> {
        let Self { analysis, dims, .. } = *self;
        let along = |&length: &usize| {
            let angle = |index: usize| PI * index as f64 / (2 * length) as f64;
            Vec::from_iter((0..length).map(|index| 4.0 * angle(index).sin().powi(2)))
        };
        let by_axis = Vec::from_iter(dims.iter().map(along));
        let (along_last, along_others) = by_axis.split_last().expect("there is an axis");
        let sum_for_line = |mut line: usize| {
            let mut sum = 0.0;
            for values in along_others.iter().rev() {
                sum += values[line % values.len()];
                line /= values.len();
            }
            sum
        };
        // A line is a run of entries along the last axis. The rank's first line may start before its entries.
        let held = &analysis.x.held;
        let line_length = analysis.x_parts * along_last.len();
        let mut eigenvalues = Vec::with_capacity(held.len() + 2 * line_length);
        for line in held.start / line_length..held.end.div_ceil(line_length) {
            let sum = sum_for_line(line);
            for value in along_last {
                eigenvalues.extend(std::iter::repeat_n(sum + value, analysis.x_parts));
            }
        }
        eigenvalues.drain(..eigenvalues.len().min(held.start % line_length));
        eigenvalues.truncate(held.len());
        eigenvalues
    }
}

impl Preconditioner for Cosine<'_> {
    fn solve(&self, shift: f64, v: &mut [f64]) {
        let mut coefficients = Scratch::new(v.len());
        self.transform.apply(Direction::Forward, v, &mut coefficients);
        let eigenvalues = self.eigenvalues.get_or_init(|| self.compute_eigenvalues());
        divide_by_shifted(eigenvalues, shift, &mut coefficients);
        self.transform.apply(Direction::Adjoint, &coefficients, v);
    }
}

fn divide_by_shifted(diagonal: &[f64], shift: f64, v: &mut [f64]) {
    sweep(
        0..v.len(),
        [v],
        #[inline(always)]
        |block, [v]| {
            for (value, entry) in v.iter_mut().zip(&diagonal[block]) {
                *value /= shift + entry;
            }
            []
        },
    );
}

/// DᴴD is diagonal for the identity, for a tight frame, and for a choice of entries.
struct Diagonal {
    entries: Vec<f64>,
}

impl Diagonal {
    fn find(analysis: &Analysis) -> Option<Self> {
        let entries = gram_times(analysis, &vec![1.0; analysis.x.held.len()]).to_vec();
        let probe = analysis.random_x(2);
        let mut guess = probe.clone();
        multiply(&entries, &mut guess);
        is_gram_times(analysis, &probe, guess).then_some(Self { entries })
    }
}

impl Preconditioner for Diagonal {
    fn solve(&self, shift: f64, v: &mut [f64]) {
        divide_by_shifted(&self.entries, shift, v);
    }
}

/// For any other D, G is ‖D‖₂²·I.
struct Multiple {
    squared_norm: f64,
}

impl Preconditioner for Multiple {
    fn solve(&self, shift: f64, v: &mut [f64]) {
        scale((shift + self.squared_norm).recip(), v);
    }

    fn is_exact(&self) -> bool {
        false
    }
}
