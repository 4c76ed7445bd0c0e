//! Sums with names, which are added up together as one array of numbers.
//!
//! A maximum can be one of them too. Its terms are raised to a high power by [`to_power`], so that their
//! sum is ruled by the largest, and [`from_power`] takes the root of that sum.

use super::iteration::Estimate;
use crate::certificate::Figures;
use crate::linalg::sweep::{from_power, to_power};
use crate::linalg::vector::worst;
use crate::penalty::Penalty;
use crate::problem::{Fit, Scaled, Sizes};

/// A value that consists of a fixed count of numbers.
pub trait Numbers: Sized {
    const COUNT: usize;

    /// Writes its numbers to the start of `out`.
    fn write(&self, out: &mut [f64]);

    /// Reads its numbers from the start of `numbers`.
    fn read(numbers: &[f64]) -> Self;
}

impl Numbers for f64 {
    const COUNT: usize = 1;

    #[inline(always)]
    fn write(&self, out: &mut [f64]) {
        out[0] = *self;
    }

    #[inline(always)]
    fn read(numbers: &[f64]) -> Self {
        numbers[0]
    }
}

impl<T: Numbers, const N: usize> Numbers for [T; N] {
    const COUNT: usize = N * T::COUNT;

    #[inline(always)]
    fn write(&self, out: &mut [f64]) {
        for (k, item) in self.iter().enumerate() {
            item.write(&mut out[k * T::COUNT..]);
        }
    }

    #[inline(always)]
    fn read(numbers: &[f64]) -> Self {
        std::array::from_fn(|k| T::read(&numbers[k * T::COUNT..]))
    }
}

/// Declares a struct whose fields are all [`Numbers`]. Its method `pack` turns it into an array, for
/// a sweep or a sum over the network, and `unpack` turns the totals back.
macro_rules! named_sums {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $name:ident {
            $($(#[$field_attribute:meta])* $field_visibility:vis $field:ident: $type:ty,)*
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Default)]
        $visibility struct $name {
            $($(#[$field_attribute])* $field_visibility $field: $type,)*
        }

        // This block keeps the import out of the module that uses the macro.
        const _: () = {
            use $crate::solver::first_order::sums::Numbers;

            impl Numbers for $name {
                const COUNT: usize = 0 $(+ <$type>::COUNT)*;

                #[inline(always)]
                fn write(&self, mut out: &mut [f64]) {
                    $(self.$field.write(out.split_off_mut(..<$type>::COUNT).expect("it fits"));)*
                }

                #[inline(always)]
                fn read(mut numbers: &[f64]) -> Self {
                    let mut next = |count: usize| numbers.split_off(..count).expect("it fits");
                    Self { $($field: <$type>::read(next(<$type>::COUNT)),)* }
                }
            }

            #[allow(dead_code, reason = "some sums are only ever packed as a part of others")]
            impl $name {
                #[inline(always)]
                $visibility fn pack(self) -> [f64; <$name>::COUNT] {
                    let mut numbers = [0.0; <$name>::COUNT];
                    self.write(&mut numbers);
                    numbers
                }

                $visibility fn unpack(numbers: [f64; <$name>::COUNT]) -> Self {
                    Self::read(&numbers)
                }
            }
        };
    };
}
pub(super) use named_sums;

named_sums! {
    /// What a lower bound needs to know of the correlations z = Aᵀy.
    pub struct DualSums {
        /// The amount by which the dual norm of the penalised columns exceeds 1, after [`to_power`].
        excess_power: f64,
        /// The largest correlation of a free column, over its scale, after [`to_power`].
        free_power: f64,
        /// Ω*(z)
        conjugate: f64,
    }
}

impl DualSums {
    /// The terms for the correlations from the column `first` on.
    #[inline(always)]
    pub fn of(penalty: &dyn Penalty, first: usize, z: &[f64]) -> Self {
        let dual_norm = penalty.dual_norm(first, z);
        Self {
            excess_power: to_power(dual_norm.penalised - 1.0),
            free_power: to_power(dual_norm.free),
            conjugate: penalty.conjugate(first, z),
        }
    }

    /// The lower bound that y gives once it is shortened to be feasible.
    pub fn lower_bound(self, fit: Fit, b_dot_y: f64, y_norm: f64) -> f64 {
        fit.bound(b_dot_y - self.conjugate, y_norm, 1.0 + from_power(self.excess_power))
    }

    /// The least gap that the correlations of the free columns allow.
    pub fn free_gap(self) -> f64 {
        from_power(self.free_power)
    }

    /// The estimate for this y and an x of these sizes, where the objective is Ω(x).
    pub fn estimate(self, problem: &Scaled, sizes: Sizes, b_dot_y: f64, y_norm: f64) -> Estimate {
        let fit = problem.instance.fit;
        let lower_bound = self.lower_bound(fit, b_dot_y, y_norm);
        let figures = Figures::new(sizes, lower_bound, problem.b_norm, fit, 0);
        // An objective of zero needs no y to prove it.
        let free_gap = if sizes.penalty > 0.0 { self.free_gap() } else { 0.0 };
        Estimate {
            distance: worst(figures.distance(), free_gap),
            violation: figures.violation,
            cosine: 1.0,
            objective: None,
        }
    }
}
