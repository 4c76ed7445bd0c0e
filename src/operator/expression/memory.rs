//! The memory that a term's map takes for its plans and its products, beside the arrays that it names.

use super::gram::Channels;
use super::spread::is_repeated;
use super::term::{Kind, Leaf, Term};

/// A product has about this many temporary vectors, each as long as the longest that it passes through.
const BUFFERS: f64 = 2.5;
/// If the term is spread, its messages and their routes take as much as this many more.
const MESSAGE_BUFFERS: f64 = 3.0;
/// The Fourier transform of a line takes this many doubles for each entry, in tables and temporary lines.
const FOURIER_DOUBLES: f64 = 5.0;
/// The cosine transform takes this many.
const COSINE_DOUBLES: f64 = 7.5;
/// A large prime factor p of the length is transformed as a convolution of more than twice its length,
/// which takes this many times p doubles more.
const PRIME_DOUBLES: f64 = 26.0;
/// A convolution by Fourier transforms takes this many doubles for each entry of the padded array.
const CONVOLUTION_DOUBLES: f64 = 8.0;
/// A real kernel with at most this many entries is always applied directly.
const SMALL_KERNEL: usize = 400;

/// The memory of a term's map on one rank.
#[derive(Default)]
pub struct MapMemory {
    /// The bytes of the temporary vectors of a product. Maps that take turns on a thread share them.
    pub buffers: f64,
    /// The bytes of the plans of its transforms.
    pub plans: f64,
}

impl MapMemory {
    pub fn total(&self) -> f64 {
        self.buffers + self.plans
    }
}

impl Term {
    /// The memory on each rank, if the term is spread over this many and an entry has `parts` doubles.
    pub fn memory(&self, parts: usize, ranks: usize) -> MapMemory {
        let buffers = if ranks > 1 { BUFFERS + MESSAGE_BUFFERS } else { BUFFERS };
        let mut longest = self.longest() as f64 / ranks as f64;
        let mut plan_doubles = 0.0;
        self.visit(&mut |term| {
            let Kind::Leaf(leaf, _) = &term.kind else { return };
            let sharers = if is_repeated(leaf) { 1 } else { ranks };
            longest = longest.max(term.rows() as f64 / sharers as f64);
            plan_doubles += leaf.plan_doubles(term.is_complex) / sharers as f64;
        });
        let double = size_of::<f64>() as f64;
        MapMemory {
            buffers: double * buffers * longest * parts as f64,
            plans: double * plan_doubles,
        }
    }

    /// The bytes on each of this many ranks for the quick products with the Gram matrix, if the term has them.
    pub fn gram_bytes(&self, ranks: usize) -> f64 {
        let Some(Channels { geometry, channels, .. }) = self.channels() else { return 0.0 };
        let sensitivities = channels.iter().filter(|channel| channel.sensitivity.is_some()).count();
        // A mask is real, and so half as large as a sensitivity.
        let arrays = sensitivities as f64 + 0.5 * channels.len() as f64;
        let messages = if ranks > 1 { MESSAGE_BUFFERS * channels.len() as f64 } else { 0.0 };
        let array_bytes = geometry.padded_entries() * size_of::<[f32; 2]>();
        (arrays + messages + BUFFERS) * array_bytes as f64 / ranks as f64
    }
}

impl Leaf {
    fn plan_doubles(&self, is_complex: bool) -> f64 {
        match self {
            Self::Fourier { dims } => line_plans(dims, FOURIER_DOUBLES),
            Self::Cosine { dims } => line_plans(dims, COSINE_DOUBLES),
            Self::Convolve { kernel_shape, dims, .. } => {
                let is_direct =
                    !is_complex && kernel_shape.iter().product::<usize>() <= SMALL_KERNEL;
                let padded = dims.iter().zip(kernel_shape).map(|(n, k)| (n + k) as f64);
                padded.product::<f64>() * if is_direct { 1.0 } else { CONVOLUTION_DOUBLES }
            }
            _ => 0.0,
        }
    }
}

/// The doubles that a transform takes for lines of these lengths.
fn line_plans(lengths: &[usize], doubles_per_entry: f64) -> f64 {
    let plan = |&length: &usize| {
        doubles_per_entry * length as f64 + PRIME_DOUBLES * largest_prime_factor(length) as f64
    };
    lengths.iter().map(plan).sum()
}

/// It is 1 for the number 1.
fn largest_prime_factor(mut number: usize) -> usize {
    let mut divisor = 2;
    while divisor * divisor <= number {
        if number.is_multiple_of(divisor) {
            number /= divisor;
        } else {
            divisor += 1;
        }
    }
    number
}
