//! Transposing a small square of numbers within registers. Compilers do not find these shuffles.

use pulp::Arch;

/// The side of a tile.
pub const TILE: usize = 8;

pub type Tile = [[f64; TILE]; TILE];

/// The side of a tile of singles.
pub const SINGLE_TILE: usize = 2 * TILE;

pub type SingleTile = [[f32; SINGLE_TILE]; SINGLE_TILE];

/// It transposes with the instructions of the CPU at hand, when called within
/// [`vectorised`](super::vectorised).
#[derive(Clone, Copy)]
pub struct Transposer {
    pub(super) instructions: Arch,
}

impl Default for Transposer {
    #[inline(always)]
    fn default() -> Self {
        Self { instructions: Arch::new() }
    }
}

impl Transposer {
    #[inline(always)]
    pub fn transposed(self, tile: Tile) -> Tile {
        match self.instructions {
            #[cfg(target_arch = "x86_64")]
            Arch::V4(simd) => x86::with_avx512(simd, tile),
            #[cfg(target_arch = "x86_64")]
            Arch::V3(simd) => x86::with_avx(simd, tile),
            _ => entry_by_entry(&tile),
        }
    }

    #[inline(always)]
    pub fn transposed_singles(self, tile: SingleTile) -> SingleTile {
        match self.instructions {
            #[cfg(target_arch = "x86_64")]
            Arch::V4(simd) => self.transposed_pairs(x86::paired_with_avx512(simd, tile)),
            #[cfg(target_arch = "x86_64")]
            Arch::V3(simd) => self.transposed_pairs(x86::paired_with_avx(simd, tile)),
            _ => entry_by_entry(&tile),
        }
    }

    /// Transposes a tile of singles in which each two that stood one above the other have been joined into the
    /// bits of a double. The first tile of doubles has the first two of every four columns.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn transposed_pairs(self, [first, second]: [Tile; 2]) -> SingleTile {
        let first = self.transposed(first);
        let second = self.transposed(second);
        let mut result = [[0.0; TILE]; SINGLE_TILE];
        for k in 0..TILE {
            let column = k / 2 * 4 + k % 2;
            result[column] = first[k];
            result[column + 2] = second[k];
        }
        pulp::cast(result)
    }
}

#[inline(never)]
fn entry_by_entry<T: Copy, const N: usize>(tile: &[[T; N]; N]) -> [[T; N]; N] {
    std::array::from_fn(|column| std::array::from_fn(|row| tile[row][column]))
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256, __m256d, __m512, __m512d};

    use pulp::cast;
    use pulp::x86::{V3, V4};

    use super::{SINGLE_TILE, SingleTile, TILE, Tile};

    /// These shuffles take the even or the odd pairs of doubles from each of two registers.
    const EVEN_PAIRS: i32 = 0b10_00_10_00;
    const ODD_PAIRS: i32 = 0b11_01_11_01;
    /// These take the lower or the upper half of each of two registers.
    const LOWER_HALVES: i32 = 0x20;
    const UPPER_HALVES: i32 = 0x31;

    /// The input of `Transposer::transposed_pairs`.
    #[inline(always)]
    pub fn paired_with_avx512(simd: V4, tile: SingleTile) -> [Tile; 2] {
        let rows: [__m512; SINGLE_TILE] = cast(tile);
        let mut pairs = rows;
        for k in 0..TILE {
            pairs[k] = simd.avx512f._mm512_unpacklo_ps(rows[2 * k], rows[2 * k + 1]);
            pairs[k + TILE] = simd.avx512f._mm512_unpackhi_ps(rows[2 * k], rows[2 * k + 1]);
        }
        cast(pairs)
    }

    /// The same, with each row in two registers.
    #[inline(always)]
    pub fn paired_with_avx(simd: V3, tile: SingleTile) -> [Tile; 2] {
        let rows: [[__m256; 2]; SINGLE_TILE] = cast(tile);
        let mut pairs = rows;
        for k in 0..TILE {
            for half in 0..2 {
                let upper = rows[2 * k][half];
                let lower = rows[2 * k + 1][half];
                pairs[k][half] = simd.avx._mm256_unpacklo_ps(upper, lower);
                pairs[k + TILE][half] = simd.avx._mm256_unpackhi_ps(upper, lower);
            }
        }
        cast(pairs)
    }

    /// Each of three rounds separates the even parts of neighbouring registers from their odd parts.
    #[inline(always)]
    pub fn with_avx512(simd: V4, tile: Tile) -> Tile {
        let avx = simd.avx512f;
        let rows: [__m512d; TILE] = cast(tile);
        let mut result = rows;
        for k in 0..TILE / 2 {
            result[k] = avx._mm512_unpacklo_pd(rows[2 * k], rows[2 * k + 1]);
            result[k + 4] = avx._mm512_unpackhi_pd(rows[2 * k], rows[2 * k + 1]);
        }
        for _ in 0..2 {
            let rows = result;
            for k in 0..TILE / 2 {
                result[k] = avx._mm512_shuffle_f64x2::<EVEN_PAIRS>(rows[2 * k], rows[2 * k + 1]);
                result[k + 4] = avx._mm512_shuffle_f64x2::<ODD_PAIRS>(rows[2 * k], rows[2 * k + 1]);
            }
        }
        cast(result)
    }

    /// The tile consists of four squares, each of which fills four registers.
    #[inline(always)]
    pub fn with_avx(simd: V3, tile: Tile) -> Tile {
        let avx = simd.avx;
        let rows: [[__m256d; 2]; TILE] = cast(tile);
        let mut result = rows;
        for (down, four_rows) in rows.chunks(4).enumerate() {
            for across in [0, 1] {
                let [a, b, c, d] = [0, 1, 2, 3].map(|row| four_rows[row][across]);
                let evens = [avx._mm256_unpacklo_pd(a, b), avx._mm256_unpacklo_pd(c, d)];
                let odds = [avx._mm256_unpackhi_pd(a, b), avx._mm256_unpackhi_pd(c, d)];
                for (column, [top, bottom]) in [evens, odds].into_iter().enumerate() {
                    let row = 4 * across + column;
                    result[row][down] = avx._mm256_permute2f128_pd::<LOWER_HALVES>(top, bottom);
                    result[row + 2][down] = avx._mm256_permute2f128_pd::<UPPER_HALVES>(top, bottom);
                }
            }
        }
        cast(result)
    }
}
