//! The two-loop recursion of limited-memory BFGS. It runs on the inner products of the remembered
//! vectors, so that an iteration needs to sum them over the network only once.
//!
//! The norm of a group curves sharply near zero, and that curvature is known exactly. So the first
//! guess at the inverse Hessian, which the secants correct, is γD with D = (I + γλ∇²Ω)⁻¹. As usual,
//! the number γ comes from the newest secant.

use serde::{Deserialize, Serialize};

use crate::solver::first_order::sums::named_sums;

/// The number of secants that are remembered. Each stays in one *slot* until it is overwritten.
pub const SLOTS: usize = 5;

/// A step s, and the change y that it made to the slope of the entries that were free to move. These are
/// the usual letters of BFGS, and this y is not the dual vector.
#[derive(Default)]
pub struct Secant {
    pub s: Vec<f64>,
    pub y: Vec<f64>,
}

named_sums! {
    /// The inner products among the secants, by slot.
    #[derive(Serialize, Deserialize)]
    pub struct SecantProducts {
        /// sᵢᵀyⱼ, which is needed only if secant i is no newer than secant j.
        pub sy: [[f64; SLOTS]; SLOTS],
        /// yᵢᵀDyⱼ
        pub yy: [[f64; SLOTS]; SLOTS],
    }
}

named_sums! {
    /// The inner products of one secant that an iteration changes.
    pub struct SecantSums {
        /// sᵀ·slope
        pub s_slope: f64,
        /// yᵀD·slope
        pub y_slope: f64,
        /// sᵀy′, where y′ belongs to the newest secant.
        pub s_newest: f64,
        /// yᵀDy′
        pub y_newest: f64,
    }
}

#[derive(Serialize, Deserialize)]
pub struct Memory {
    /// The slots that are in use, oldest first.
    pub order: Vec<usize>,
    products: SecantProducts,
    /// [`SecantSums::s_slope`] for each slot.
    s_slope: [f64; SLOTS],
    /// [`SecantSums::y_slope`] for each slot.
    y_slope: [f64; SLOTS],
    gamma: f64,
    /// The γλ in D, as it was when the products with the slope were summed.
    pub damping: f64,
}

/// The step is −Σ aᵢsᵢ − D(γ·slope + Σ bᵢyᵢ).
pub struct Coefficients {
    /// The aᵢ, by slot.
    pub of_s: [f64; SLOTS],
    /// The bᵢ, by slot.
    pub of_y: [f64; SLOTS],
    /// γ
    pub of_slope: f64,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            order: Vec::new(),
            products: SecantProducts::default(),
            s_slope: [0.0; SLOTS],
            y_slope: [0.0; SLOTS],
            gamma: 1.0,
            damping: 0.0,
        }
    }
}

impl Memory {
    pub fn coefficients(&self) -> Coefficients {
        let Self { order, products: SecantProducts { sy, yy }, s_slope, y_slope, gamma, .. } = self;
        // From the newest secant to the oldest, q ← q − αᵢyᵢ with αᵢ = sᵢᵀq/sᵢᵀyᵢ. At first q is
        // the slope.
        let mut alpha = [0.0; SLOTS];
        for (position, &i) in order.iter().enumerate().rev() {
            let of_newer: f64 = order[position + 1..].iter().map(|&j| alpha[j] * sy[i][j]).sum();
            alpha[i] = (s_slope[i] - of_newer) / sy[i][i];
        }
        // From the oldest to the newest, p ← p + aᵢsᵢ with aᵢ = αᵢ − yᵢᵀp/sᵢᵀyᵢ. At first p is γDq.
        let mut a = [0.0; SLOTS];
        for (position, &i) in order.iter().enumerate() {
            let of_all: f64 = order.iter().map(|&j| alpha[j] * yy[i][j]).sum();
            let of_older: f64 = order[..position].iter().map(|&j| a[j] * sy[j][i]).sum();
            let y_dot_p = gamma * (y_slope[i] - of_all) + of_older;
            a[i] = alpha[i] - y_dot_p / sy[i][i];
        }
        Coefficients { of_s: a, of_y: alpha.map(|alpha| -gamma * alpha), of_slope: *gamma }
    }

    /// The slot for the next secant: an empty one, or else that of the oldest secant.
    pub fn next_slot(&self) -> usize {
        (0..SLOTS).find(|slot| !self.order.contains(slot)).unwrap_or_else(|| self.order[0])
    }

    pub fn forget(&mut self, slot: usize) {
        self.order.retain(|&other| other != slot);
    }

    pub fn forget_all(&mut self) {
        self.order.clear();
    }

    /// Fixes D for the next sums, and for the step that is made from them.
    pub fn set_damping(&mut self, lambda: f64) {
        self.damping = self.gamma * lambda;
    }

    /// Stores the sums of an iteration, and starts to use its secant if that shows curvature.
    pub fn remember(&mut self, sums: &[SecantSums; SLOTS], new_slot: Option<usize>) {
        self.s_slope = sums.map(|sums| sums.s_slope);
        self.y_slope = sums.map(|sums| sums.y_slope);
        let Some(new) = new_slot else { return };
        let SecantProducts { sy, yy } = &mut self.products;
        for (i, sums) in sums.iter().enumerate() {
            sy[i][new] = sums.s_newest;
            yy[i][new] = sums.y_newest;
            yy[new][i] = sums.y_newest;
        }
        let gamma = sy[new][new] / yy[new][new];
        if gamma.is_normal() && sy[new][new] > 0.0 {
            self.order.push(new);
            self.gamma = gamma;
        }
    }

    /// Takes products that were summed anew, and forgets the secants that no longer show curvature.
    pub fn replace_products(&mut self, products: SecantProducts) {
        self.products = products;
        self.order.retain(|&i| products.sy[i][i] > 0.0);
    }
}
