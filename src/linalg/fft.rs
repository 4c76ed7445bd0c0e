//! The fast Fourier transform of several lines at once, with one line in each lane of a register.
//!
//! A library transforms one line at a time, so it must shuffle entries between lanes, and the columns of
//! an array must first be copied into lines. Here every operation acts on whole registers. The method is
//! that of Cooley and Tukey, in place. So either its input or its output is *scrambled*: entry i stands in the
//! row that [`BatchFft::positions`] gives.

use pulp::Simd;

use super::butterfly::{
    Butterfly, Complex, EightPoints, FourPoints, OddPoints, TwoPoints, root_of_unity,
};
use super::float::Float;
use super::simd::{Unit, WIDEST, kernel};

/// The number of lines in a batch of doubles.
pub const BATCH: usize = WIDEST;
/// A length must be a product of these. The larger powers of two save passes over the batch.
const RADICES: [usize; 6] = [8, 4, 2, 3, 5, 7];

/// One entry of each of `L` complex lines: all the real parts, and then all the imaginary parts.
pub type Row<const L: usize> = [[f64; L]; 2];

/// The same for a whole batch, in either precision.
type BatchRow<T> = [<T as Float>::Batch; 2];

/// The plan of the transform, with no scaling, for lines of one length.
pub struct BatchFft<T = f64> {
    stages: Vec<Stage<T>>,
    positions: Vec<u32>,
}

/// A stage joins each `radix` neighbouring transforms of `length` entries into one.
struct Stage<T> {
    radix: usize,
    length: usize,
    /// For each index k of the short transforms, the factors of all of them but the first.
    twiddles: Vec<[T; 2]>,
}

/// How the stages run over the rows.
#[derive(Clone, Copy)]
struct Course {
    /// True for decimation in frequency, which scrambles its output. It is the transpose of decimation in
    /// time, which takes a scrambled input.
    scrambles: bool,
    /// The part of a row that is taken as the real one. Exchanging the parts gives the adjoint transform.
    real_part: usize,
    /// The number of rows from one entry of a line to the next. The rows between belong to other lines.
    stride: usize,
}

fn radix_of(length: usize) -> Option<usize> {
    RADICES.into_iter().find(|&radix| length.is_multiple_of(radix))
}

impl<T: Float> BatchFft<T> {
    /// True unless the length has a prime factor above 7.
    pub fn takes(length: usize) -> bool {
        length <= 1 || radix_of(length).is_some_and(|radix| Self::takes(length / radix))
    }

    /// Returns `None` unless it [takes](BatchFft::takes) the length.
    pub fn new(line_length: usize) -> Option<Self> {
        let mut stages = Vec::new();
        let mut positions = vec![0];
        while positions.len() < line_length {
            let length = positions.len();
            let radix = radix_of(line_length / length)?;
            let twiddles_at = |k| (1..radix).map(move |j| root_of_unity(j * k, radix * length));
            stages.push(Stage {
                radix,
                length,
                twiddles: (0..length).flat_map(twiddles_at).collect(),
            });
            // The jth short transform takes the entries whose index leaves the remainder j.
            let position = |i: usize| (i % radix * length) as u32 + positions[i / radix];
            positions = (0..radix * length).map(position).collect();
        }
        Some(Self { stages, positions })
    }

    /// The row in which each entry of scrambled lines stands.
    pub fn positions(&self) -> &[u32] {
        &self.positions
    }

    #[inline(always)]
    fn run<S: Simd>(&self, unit: Unit<S>, course: Course, rows: &mut [BatchRow<T>]) {
        for index in 0..self.stages.len() {
            let stage =
                &self.stages[if course.scrambles { self.stages.len() - 1 - index } else { index }];
            match stage.radix {
                8 => stage.run(unit, course, rows, EightPoints::new(unit)),
                4 => stage.run(unit, course, rows, FourPoints),
                2 => stage.run(unit, course, rows, TwoPoints),
                3 => stage.run(unit, course, rows, OddPoints::<S, T, 3>::new(unit)),
                5 => stage.run(unit, course, rows, OddPoints::<S, T, 5>::new(unit)),
                _ => stage.run(unit, course, rows, OddPoints::<S, T, 7>::new(unit)),
            }
        }
    }
}

impl BatchFft<f64> {
    /// Transforms scrambled lines, and leaves the results in their natural order.
    pub fn transform(&self, rows: &mut [Row<BATCH>]) {
        transform_doubles(self, rows);
    }
}

/// These take any number of arrays, one after another. Each has `stride` batches of lines, whose rows take
/// turns.
impl BatchFft<f32> {
    /// Transforms lines, and leaves the results scrambled.
    pub fn scrambling_transform(&self, rows: &mut [BatchRow<f32>], stride: usize) {
        scramble_singles(self, rows, stride);
    }

    /// The adjoint of [`BatchFft::scrambling_transform`].
    pub fn unscrambling_adjoint(&self, rows: &mut [BatchRow<f32>], stride: usize) {
        unscramble_singles(self, rows, stride);
    }
}

kernel! {
    fn transform_doubles<'a>(unit, fft: &'a BatchFft<f64>, rows: &'a mut [Row<BATCH>]) -> () {
        fft.run(unit, Course { scrambles: false, real_part: 0, stride: 1 }, rows);
    }
}

kernel! {
    fn scramble_singles<'a>(
        unit, fft: &'a BatchFft<f32>, rows: &'a mut [BatchRow<f32>], stride: usize,
    ) -> () {
        fft.run(unit, Course { scrambles: true, real_part: 0, stride }, rows);
    }
}

kernel! {
    fn unscramble_singles<'a>(
        unit, fft: &'a BatchFft<f32>, rows: &'a mut [BatchRow<f32>], stride: usize,
    ) -> () {
        fft.run(unit, Course { scrambles: false, real_part: 1, stride }, rows);
    }
}

impl Course {
    #[inline(always)]
    fn load<S: Simd, T: Float>(
        self,
        unit: Unit<S>,
        row: &BatchRow<T>,
        register: usize,
    ) -> Complex<S, T> {
        Complex {
            re: unit.load_from_batch(&row[self.real_part], register),
            im: unit.load_from_batch(&row[1 - self.real_part], register),
        }
    }

    #[inline(always)]
    fn store<S: Simd, T: Float>(
        self,
        point: Complex<S, T>,
        row: &mut BatchRow<T>,
        register: usize,
    ) {
        point.re.store_in_batch(&mut row[self.real_part], register);
        point.im.store_in_batch(&mut row[1 - self.real_part], register);
    }
}

impl<T: Float> Stage<T> {
    #[inline(always)]
    fn run<S: Simd, const R: usize>(
        &self,
        unit: Unit<S>,
        course: Course,
        rows: &mut [BatchRow<T>],
        butterfly: impl Butterfly<S, T, R>,
    ) {
        let spacing = self.length * course.stride;
        for block in rows.chunks_exact_mut(R * spacing) {
            for (k, twiddles) in self.twiddles.chunks_exact(R - 1).enumerate() {
                for first in k * course.stride..(k + 1) * course.stride {
                    for register in 0..unit.registers_in_batch::<T>() {
                        let mut points = [course.load(unit, &block[first], register); R];
                        for j in 1..R {
                            points[j] = course.load(unit, &block[j * spacing + first], register);
                        }
                        if course.scrambles {
                            points = butterfly.apply(points);
                        }
                        if k > 0 {
                            for j in 1..R {
                                points[j] = points[j].times(unit, twiddles[j - 1]);
                            }
                        }
                        if !course.scrambles {
                            points = butterfly.apply(points);
                        }
                        for (j, point) in points.into_iter().enumerate() {
                            course.store(point, &mut block[j * spacing + first], register);
                        }
                    }
                }
            }
        }
    }
}
