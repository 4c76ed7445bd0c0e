//! The two precisions in which a kernel can compute.

use pulp::Simd;
use pulp::bytemuck::Pod;

/// A floating-point type, with the arithmetic of a register that is full of such numbers.
pub trait Float: Pod + Send + Sync {
    type Register<S: Simd>: Pod;
    /// As many numbers as the widest register of any CPU holds.
    type Batch: Pod;

    fn nearest(value: f64) -> Self;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;

    fn add<S: Simd>(simd: S, operands: [Self::Register<S>; 2]) -> Self::Register<S>;

    fn sub<S: Simd>(simd: S, operands: [Self::Register<S>; 2]) -> Self::Register<S>;

    fn mul<S: Simd>(simd: S, operands: [Self::Register<S>; 2]) -> Self::Register<S>;

    /// The product of the first two operands plus the third, fused where the CPU can.
    fn mul_add<S: Simd>(simd: S, operands: [Self::Register<S>; 3]) -> Self::Register<S>;
}

/// Implements [`Float`] with these of pulp's names.
macro_rules! float {
    ($type:ty, $register:ident, $splat:ident, $add:ident, $sub:ident, $mul:ident, $mul_add:ident) => {
        impl Float for $type {
            type Register<S: Simd> = S::$register;
            type Batch = [$type; 64 / size_of::<$type>()];

            #[inline(always)]
            fn nearest(value: f64) -> Self {
                value as $type
            }

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$register {
                simd.$splat(value)
            }

            #[inline(always)]
            fn add<S: Simd>(simd: S, [a, b]: [S::$register; 2]) -> S::$register {
                simd.$add(a, b)
            }

            #[inline(always)]
            fn sub<S: Simd>(simd: S, [a, b]: [S::$register; 2]) -> S::$register {
                simd.$sub(a, b)
            }

            #[inline(always)]
            fn mul<S: Simd>(simd: S, [a, b]: [S::$register; 2]) -> S::$register {
                simd.$mul(a, b)
            }

            #[inline(always)]
            fn mul_add<S: Simd>(simd: S, [a, b, c]: [S::$register; 3]) -> S::$register {
                simd.$mul_add(a, b, c)
            }
        }
    };
}
float!(f64, f64s, splat_f64s, add_f64s, sub_f64s, mul_f64s, mul_add_e_f64s);
float!(f32, f32s, splat_f32s, add_f32s, sub_f32s, mul_f32s, mul_add_e_f32s);
