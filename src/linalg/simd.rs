//! Arithmetic on the widest registers that the CPU has, chosen at run time.
//!
//! A *lane* is the place of one double in a register. A kernel is written in three types:
//!
//! - a [`Unit`] stands for the instruction set, and makes the other two;
//! - a [`Span`] is one register's worth of positions, at which slices are loaded and stored;
//! - a [`Lanes`] is the contents of a register, and has the usual arithmetic.
//!
//! For example, this is `y += a·x`:
//!
//! ```text
//! kernel! {
//!     fn axpy<'a>(unit, a: f64, x: &'a [f64], y: &'a mut [f64]) -> () {
//!         let a = unit.splat(a);
//!         each_span!(unit, x.len(), |at| {
//!             at.store(y, at.load(x).mul_add(a, at.load(y)));
//!         });
//!     }
//! }
//! ```
//!
//! Whatever a kernel calls must be `#[inline(always)]`, or else it is compiled only for the oldest
//! instruction set.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;
use pulp::bytemuck::{bytes_of, bytes_of_mut, cast_slice, cast_slice_mut, pod_read_unaligned};

use super::float::Float;

/// Defines a function whose body is compiled once for each instruction set.
///
/// The first name in the list of arguments is not passed by the caller: it is the body's [`Unit`],
/// whose instruction set is the type `S`. The function takes one lifetime, and may also be generic
/// over an [`Entry`].
macro_rules! kernel {
    ($(#[$doc:meta])* $vis:vis fn $name:ident<$life:lifetime $(, $entry:ident)?>(
        $unit:ident, $($arg:ident: $kind:ty),* $(,)?
    ) -> $output:ty $body:block) => {
        $(#[$doc])*
        $vis fn $name<$life $(, $entry: $crate::linalg::simd::Entry)?>($($arg: $kind),*) -> $output {
            struct Call<$life $(, $entry)?> { $($arg: $kind),* }
            impl<$life $(, $entry: $crate::linalg::simd::Entry)?> pulp::WithSimd for Call<$life $(, $entry)?> {
                type Output = $output;
                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, simd: S) -> $output {
                    let $unit = $crate::linalg::simd::Unit { simd };
                    let Call { $($arg),* } = self;
                    $body
                }
            }
            pulp::Arch::new().dispatch(Call { $($arg),* })
        }
    };
}
pub(super) use kernel;

/// Runs the body for each [`Span`] of `0..len`. The body is expanded twice, so that the main loop
/// need not test for the last span, which may be short.
macro_rules! each_span {
    ($unit:ident, $len:expr, |$span:ident| $body:block) => {{
        let len = $len;
        let width = $unit.width();
        let whole = len / width;
        for index in 0..whole {
            let $span = $unit.span(index * width, width);
            $body
        }
        if whole * width < len {
            let $span = $unit.span(whole * width, len % width);
            $body
        }
    }};
}
pub(super) use each_span;

/// Runs `task` compiled for the CPU at hand, so that its plain loops can use the widest registers.
/// The closure must be marked `#[inline(always)]`.
pub fn vectorised<T>(task: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(task)
}

/// A type in which a matrix is stored. It is widened to a double as it is loaded.
pub trait Entry: Copy + Sync + 'static {
    /// Loads the entries of `from` at these positions, as doubles.
    fn load<S: Simd>(at: Span<S>, from: &[Self]) -> Lanes<S>;
}

impl Entry for f64 {
    #[inline(always)]
    fn load<S: Simd>(at: Span<S>, from: &[Self]) -> Lanes<S> {
        at.load(from)
    }
}

impl Entry for i16 {
    #[inline(always)]
    fn load<S: Simd>(at: Span<S>, from: &[Self]) -> Lanes<S> {
        let mut widened = [0.0; WIDEST];
        for (wide, &value) in widened.iter_mut().zip(&from[at.start..at.start + at.len]) {
            *wide = f64::from(value);
        }
        Unit { simd: at.simd }.span(0, S::F64_LANES).load(&widened)
    }
}

/// The number of doubles in the widest register of any CPU.
pub const WIDEST: usize = 8;

/// The number of doubles in a cache line.
pub const CACHE_LINE: usize = 8;

/// The CPU's vector unit. A value of this type proves that the instruction set `S` is available.
#[derive(Clone, Copy)]
pub struct Unit<S> {
    pub simd: S,
}

/// The numbers in one register.
#[derive(Clone, Copy)]
pub struct Lanes<S: Simd, T: Float = f64> {
    simd: S,
    values: T::Register<S>,
}

/// Consecutive positions in a slice, at most as many as a register has lanes. If there are fewer,
/// the other lanes load as zero and are not stored.
#[derive(Clone, Copy)]
pub struct Span<S> {
    simd: S,
    start: usize,
    len: usize,
}

impl<S: Simd> Unit<S> {
    /// The number of lanes in a register.
    #[inline(always)]
    pub fn width(self) -> usize {
        S::F64_LANES
    }

    /// A register with `value` in every lane.
    #[inline(always)]
    pub fn splat(self, value: f64) -> Lanes<S> {
        Lanes { simd: self.simd, values: self.simd.splat_f64s(value) }
    }

    /// A register with a number of either precision in every lane.
    #[inline(always)]
    pub fn splat_float<T: Float>(self, value: T) -> Lanes<S, T> {
        Lanes { simd: self.simd, values: T::splat(self.simd, value) }
    }

    /// The number of registers that a batch fills.
    #[inline(always)]
    pub fn registers_in_batch<T: Float>(self) -> usize {
        size_of::<T::Batch>() / size_of::<T::Register<S>>()
    }

    /// Loads one of the registers that a batch fills.
    #[inline(always)]
    pub fn load_from_batch<T: Float>(self, batch: &T::Batch, register: usize) -> Lanes<S, T> {
        let size = size_of::<T::Register<S>>();
        let values = pod_read_unaligned(&bytes_of(batch)[register * size..][..size]);
        Lanes { simd: self.simd, values }
    }

    /// The positions `start..start + len`, where `len` is at most the width of a register.
    #[inline(always)]
    pub fn span(self, start: usize, len: usize) -> Span<S> {
        Span { simd: self.simd, start, len }
    }
}

impl<S: Simd> Span<S> {
    #[inline(always)]
    pub fn load(self, from: &[f64]) -> Lanes<S> {
        let from = &from[self.start..self.start + self.len];
        if self.len == S::F64_LANES {
            Lanes { simd: self.simd, values: pod_read_unaligned(cast_slice(from)) }
        } else {
            Lanes { simd: self.simd, values: self.simd.partial_load_f64s(from) }
        }
    }

    /// Starts to bring the entry that lies `distance` beyond this span into the L2 cache. That
    /// entry need not exist.
    #[inline(always)]
    pub fn prefetch<T>(self, from: &[T], distance: usize) {
        let _entry = from.as_ptr().wrapping_add(self.start + distance);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 CPU has the instruction, and it is a hint that cannot fault.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(_entry.cast());
        }
    }

    #[inline(always)]
    pub fn store(self, into: &mut [f64], value: Lanes<S>) {
        let into = &mut into[self.start..self.start + self.len];
        if self.len == S::F64_LANES {
            cast_slice_mut(into).copy_from_slice(bytes_of(&value.values));
        } else {
            self.simd.partial_store_f64s(into, value.values);
        }
    }
}

impl<S: Simd, T: Float> Lanes<S, T> {
    /// `self · factor + addend`, fused where the CPU can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        let values = T::mul_add(self.simd, [self.values, factor.values, addend.values]);
        Lanes { simd: self.simd, values }
    }

    /// The inverse of [`Unit::load_from_batch`].
    #[inline(always)]
    pub fn store_in_batch(self, batch: &mut T::Batch, register: usize) {
        let bytes = bytes_of(&self.values);
        bytes_of_mut(batch)[register * bytes.len()..][..bytes.len()].copy_from_slice(bytes);
    }
}

impl<S: Simd> Lanes<S> {
    /// The rounding error of `product`, which must be the rounded `self · factor`. The error is
    /// exact on any CPU.
    #[inline(always)]
    pub fn product_error(self, factor: Self, product: Self) -> Self {
        Lanes {
            simd: self.simd,
            values: self.simd.mul_add_f64s(
                self.values,
                factor.values,
                self.simd.neg_f64s(product.values),
            ),
        }
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Lanes { simd: self.simd, values: self.simd.abs_f64s(self.values) }
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Lanes { simd: self.simd, values: self.simd.max_f64s(self.values, other.values) }
    }

    #[inline(always)]
    pub fn clamp(self, low: Self, high: Self) -> Self {
        let raised = self.max(low);
        Lanes { simd: self.simd, values: self.simd.min_f64s(raised.values, high.values) }
    }

    /// `self` in the lanes where `test` is not zero, and zero elsewhere.
    #[inline(always)]
    pub fn where_nonzero(self, test: Self) -> Self {
        let zero = self.simd.splat_f64s(0.0);
        let is_zero = self.simd.equal_f64s(test.values, zero);
        Lanes { simd: self.simd, values: self.simd.select_f64s(is_zero, zero, self.values) }
    }

    /// The sum of the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.simd.reduce_sum_f64s(self.values)
    }
}

/// Implements an arithmetic operator on [`Lanes`], lane by lane.
macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<S: Simd, T: Float> $name for Lanes<S, T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Lanes {
                    simd: self.simd,
                    values: T::$method(self.simd, [self.values, other.values]),
                }
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
