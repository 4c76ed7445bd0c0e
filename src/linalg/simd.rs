//! Arithmetic on the widest registers that the CPU has, chosen at run time.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;
use pulp::bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};

/// Defines a function whose body is compiled once per instruction set. Within it, the first
/// name is a [`Unit`]. It may be generic over an [`Entry`].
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
                    let $unit = $crate::linalg::simd::Unit(simd);
                    let Call { $($arg),* } = self;
                    $body
                }
            }
            pulp::Arch::new().dispatch(Call { $($arg),* })
        }
    };
}
pub(super) use kernel;

/// Runs the body for each register's worth of `0..len`. The body is expanded twice, so that the
/// main loop has no test for the short last [`Span`].
macro_rules! each_span {
    ($unit:ident, $len:expr, |$span:ident| $body:block) => {{
        let (len, width) = ($len, $unit.width());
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

/// Runs plain loops with the CPU's widest registers. The task must be `#[inline(always)]`.
pub fn vectorised<T>(task: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(task)
}

/// A type in which a matrix is stored. It is widened to a double as it is loaded.
pub trait Entry: Copy + Sync + 'static {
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
        Unit(at.simd).span(0, S::F64_LANES).load(&widened)
    }
}

/// The doubles in the widest register of any CPU.
pub const WIDEST: usize = 8;

/// Proof that the instruction set `S` is available.
#[derive(Clone, Copy)]
pub struct Unit<S>(pub S);

/// One register of numbers.
#[derive(Clone, Copy)]
pub struct Lanes<S: Simd>(S, S::f64s);

/// Up to one register of positions in a slice. Lanes past its end load as zero.
#[derive(Clone, Copy)]
pub struct Span<S> {
    simd: S,
    start: usize,
    len: usize,
}

impl<S: Simd> Unit<S> {
    #[inline(always)]
    pub fn width(self) -> usize {
        S::F64_LANES
    }

    #[inline(always)]
    pub fn splat(self, value: f64) -> Lanes<S> {
        Lanes(self.0, self.0.splat_f64s(value))
    }

    #[inline(always)]
    pub fn span(self, start: usize, len: usize) -> Span<S> {
        Span { simd: self.0, start, len }
    }
}

impl<S: Simd> Span<S> {
    #[inline(always)]
    pub fn load(self, from: &[f64]) -> Lanes<S> {
        let from = &from[self.start..self.start + self.len];
        if self.len == S::F64_LANES {
            Lanes(self.simd, pod_read_unaligned(cast_slice(from)))
        } else {
            Lanes(self.simd, self.simd.partial_load_f64s(from))
        }
    }

    /// Starts to bring the entry `distance` further on into the second cache. It need not exist.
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
            cast_slice_mut(into).copy_from_slice(bytes_of(&value.1));
        } else {
            self.simd.partial_store_f64s(into, value.1);
        }
    }
}

impl<S: Simd> Lanes<S> {
    /// `self · factor + addend`, fused where the CPU can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(self.0, self.0.mul_add_e_f64s(self.1, factor.1, addend.1))
    }

    /// What rounding took from `product`, which is `self · factor`. It is exact on any CPU.
    #[inline(always)]
    pub fn product_error(self, factor: Self, product: Self) -> Self {
        Self(self.0, self.0.mul_add_f64s(self.1, factor.1, self.0.neg_f64s(product.1)))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, self.0.abs_f64s(self.1))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0, self.0.max_f64s(self.1, other.1))
    }

    #[inline(always)]
    pub fn clamp(self, low: Self, high: Self) -> Self {
        Self(self.0, self.0.min_f64s(self.0.max_f64s(self.1, low.1), high.1))
    }

    /// `self` in the lanes where `test` is not zero, and zero elsewhere.
    #[inline(always)]
    pub fn where_nonzero(self, test: Self) -> Self {
        let zero = self.0.splat_f64s(0.0);
        Self(self.0, self.0.select_f64s(self.0.equal_f64s(test.1, zero), zero, self.1))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(self.1)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $name for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$instruction(self.1, other.1))
            }
        }
    };
}
operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
