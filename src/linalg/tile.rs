//! Transposing a small square of numbers within registers. Compilers do not find these shuffles.

use pulp::{Arch, cast};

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

    /// Two singles that stand one above the other are joined into the bits of a double. The even columns then
    /// make one tile of doubles, and the odd columns another.
    #[inline(always)]
    pub fn transposed_singles(self, tile: SingleTile) -> SingleTile {
        let mut result = tile;
        for parity in 0..2 {
            let mut joined = [[0.0; TILE]; TILE];
            for (row, joined) in joined.iter_mut().enumerate() {
                let mut pairs = [0.0; SINGLE_TILE];
                for (k, single) in pairs.iter_mut().enumerate() {
                    *single = tile[2 * row + k % 2][k / 2 * 2 + parity];
                }
                *joined = cast(pairs);
            }
            let columns = self.transposed(joined);
            for (k, &column) in columns.iter().enumerate() {
                result[2 * k + parity] = cast(column);
            }
        }
        result
    }
}

#[inline(never)]
fn entry_by_entry(tile: &Tile) -> Tile {
    std::array::from_fn(|column| std::array::from_fn(|row| tile[row][column]))
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256d, __m512d};

    use pulp::cast;
    use pulp::x86::{V3, V4};

    use super::{TILE, Tile};

    /// These shuffles take the even or the odd pairs of doubles from each of two registers.
    const EVEN_PAIRS: i32 = 0b10_00_10_00;
    const ODD_PAIRS: i32 = 0b11_01_11_01;
    /// These take the lower or the upper half of each of two registers.
    const LOWER_HALVES: i32 = 0x20;
    const UPPER_HALVES: i32 = 0x31;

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
