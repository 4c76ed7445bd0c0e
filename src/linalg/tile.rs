//! Transposing a small square of doubles within registers. Compilers do not find these shuffles.

use pulp::Arch;

/// The side of a tile.
pub const TILE: usize = 8;

pub type Tile = [[f64; TILE]; TILE];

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
