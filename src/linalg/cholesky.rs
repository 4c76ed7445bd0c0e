//! A Cholesky factor that follows a changing set of rows and columns of a Gram matrix.
//!
//! The Gram matrix G holds the inner products of some vectors, usually columns of A. The *members*
//! are the indices into G that the factor covers at present. New members are appended by blocked
//! elimination, and old ones are removed by plane rotations. A *candidate* for membership is passed
//! over if its vector is nearly in the span of the members', so the factor is never singular.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use faer::{MatMut, MatRef};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::lines::GROUP;
use super::real::{Real, Reals, as_bytes};
use super::{CACHE_LINE, matrix_in};

/// Candidates are eliminated this many at a time, so that most of the work is matrix products.
pub const PANEL: usize = 64;

/// The lower triangular L with L·Lᵀ = G[members, members], for a positive semidefinite G that the
/// caller supplies.
pub struct Cholesky<T: Real = f64> {
    /// The index into G of each row of L.
    members: Vec<usize>,
    /// The entries of L by columns, which start `capacity` apart. The upper triangle is not used.
    lower: Vec<T>,
    capacity: usize,
    /// Workspace for the columns of G that belong to one panel of candidates.
    panel: Vec<T>,
    /// The index into G of each row of `panel`: first the members, and then the candidates.
    panel_rows: Vec<usize>,
    /// The arithmetic done since [`Cholesky::take_multiply_adds`] was last called.
    multiply_adds: AtomicUsize,
}

/// A way to drop members: cut the factor short, and rotate out those that lie before the cut.
#[derive(Default)]
struct Removal {
    /// The number of rows of L that are left by the cut.
    cut: usize,
    /// The number of entries that the rotations change.
    rotated_entries: f64,
    /// The cost of the rotations and of appending again what is cut off, in rotated entries.
    cost: f64,
}

/// Only the lower triangle is saved. It may be as little as a fifth of the storage.
impl<T: Real> Serialize for Cholesky<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(bound = "")]
        struct Column<'a, T: Real>(#[serde(with = "as_bytes")] &'a [T]);
        let columns = Vec::from_iter((0..self.len()).map(|j| Column(self.column(j))));
        (&self.members, self.capacity, columns).serialize(serializer)
    }
}

impl<'de, T: Real> Deserialize<'de> for Cholesky<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (members, capacity, columns): (_, usize, Vec<Reals<T>>) =
            Deserialize::deserialize(deserializer)?;
        let mut lower = vec![T::NAUGHT; capacity * capacity];
        for (j, column) in columns.into_iter().enumerate() {
            lower[j * capacity + j..][..column.len()].copy_from_slice(&column);
        }
        Ok(Self { members, lower, capacity, ..Self::default() })
    }
}

impl<T: Real> Default for Cholesky<T> {
    fn default() -> Self {
        Self {
            members: Vec::new(),
            lower: Vec::new(),
            capacity: 0,
            panel: Vec::new(),
            panel_rows: Vec::new(),
            multiply_adds: AtomicUsize::new(0),
        }
    }
}

impl<T: Real> Cholesky<T> {
    /// An empty factor with room for this many members.
    pub fn with_capacity(size: usize) -> Self {
        let mut factor = Self::default();
        factor.reserve(size);
        factor
    }

    /// The indices into G that the factor covers, in the order of its rows.
    pub fn members(&self) -> &[usize] {
        &self.members
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn clear(&mut self) {
        self.members.clear();
    }

    /// The number of multiply-adds that have been counted since the last call.
    pub fn take_multiply_adds(&self) -> usize {
        self.multiply_adds.swap(0, Ordering::Relaxed)
    }

    /// Adds to the count of multiply-adds.
    pub fn count(&self, multiply_adds: usize) {
        self.multiply_adds.fetch_add(multiply_adds, Ordering::Relaxed);
    }

    /// Column `j` from the diagonal down.
    fn column(&self, j: usize) -> &[T] {
        &self.lower[j * self.capacity..][j..self.len()]
    }

    fn view(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice_with_stride(
            &self.lower,
            self.len(),
            self.len(),
            self.capacity,
        )
    }

    /// Makes room for `size` members.
    fn reserve(&mut self, size: usize) {
        if size <= self.capacity {
            return;
        }
        // An odd number of cache lines keeps the entries of a row out of each other's cache sets.
        let wanted = size.max(self.capacity * 3 / 2);
        let capacity = wanted.next_multiple_of(2 * CACHE_LINE) + CACHE_LINE;
        let mut lower = vec![T::NAUGHT; capacity * capacity];
        for j in 0..self.len() {
            lower[j * capacity..][j..self.len()].copy_from_slice(self.column(j));
        }
        self.lower = lower;
        self.capacity = capacity;
    }

    /// Appends the candidates in order. It passes over a candidate if the squared sine of the angle
    /// between its vector and the span of the members' is at most `dependence`.
    ///
    /// `gram(rows, columns, out)` must add G[rows, columns] to `out`.
    pub fn extend(
        &mut self,
        candidates: &[usize],
        dependence: f64,
        mut gram: impl FnMut(&[usize], &[usize], MatMut<T>),
    ) {
        let mut panel = std::mem::take(&mut self.panel);
        for candidates in candidates.chunks(PANEL) {
            let old_size = self.len();
            let width = candidates.len();
            self.reserve(old_size + width);
            self.panel_rows.clone_from(&self.members);
            self.panel_rows.extend(candidates);
            let mut entries = matrix_in(&mut panel, old_size + width, width);
            gram(&self.panel_rows, candidates, entries.as_mut());

            // `cross` is G[members, candidates], and `corner` is G[candidates, candidates].
            let (mut cross, mut corner) = entries.split_at_row_mut(old_size);
            let mut pivot_floors = [0.0; PANEL];
            for k in 0..width {
                pivot_floors[k] = dependence * corner[(k, k)].to_f64();
            }
            // Turn `cross` into L⁻¹·cross, and `corner` into the Schur complement.
            if old_size > 0 {
                self.solve_lower_many(cross.as_mut());
                T::subtract_gram(corner.as_mut(), cross.as_ref());
            }
            self.count(old_size * width * width / 2 + width.pow(3) / 6);
            self.eliminate(&mut panel, candidates, &pivot_floors);
        }
        self.panel = panel;
    }

    /// [`Cholesky::extend`], for a G whose entry in row i and column j is `entry(i, j)`.
    pub fn extend_from(
        &mut self,
        candidates: &[usize],
        dependence: f64,
        entry: impl Fn(usize, usize) -> T,
    ) {
        self.extend(candidates, dependence, |rows, columns, out| {
            for (out, &j) in out.col_iter_mut().zip(columns) {
                for (out, &i) in out.iter_mut().zip(rows) {
                    *out = entry(i, j);
                }
            }
        });
    }

    /// Factors the Schur complement at the foot of `panel` in place, and makes a member of each
    /// candidate whose pivot is above its floor.
    fn eliminate(&mut self, panel: &mut [T], candidates: &[usize], pivot_floors: &[f64]) {
        let old_size = self.len();
        let height = self.panel_rows.len();
        let mut accepted = [0; PANEL];
        let mut count = 0;
        for (k, &candidate) in candidates.iter().enumerate() {
            // Subtract the accepted columns from column k, on and below its diagonal.
            let (earlier, rest) = panel.split_at_mut(k * height);
            let column = &mut rest[old_size + k..height];
            let tails =
                accepted[..count].iter().map(|i| &earlier[i * height..][old_size + k..height]);
            T::combine(tails.map(|tail| (-tail[0], tail)), column);

            let pivot = column[0];
            if pivot.to_f64() > pivot_floors[k] {
                T::scale(T::from(1.0) / pivot.square_root(), column);
                self.members.push(candidate);
                accepted[count] = k;
                count += 1;
            }
        }
        self.store_new_rows(panel, old_size, &accepted[..count]);
    }

    /// Copies into L the rows of the new members, which are the `accepted` columns of an eliminated
    /// `panel`. L had `old_size` rows before.
    fn store_new_rows(&mut self, panel: &[T], old_size: usize, accepted: &[usize]) {
        let height = self.panel_rows.len();
        // Below the old columns of L goes the transpose of the top of the panel.
        for j in 0..old_size {
            let new_rows = &mut self.lower[j * self.capacity + old_size..];
            for (i, &k) in accepted.iter().enumerate() {
                new_rows[i] = panel[k * height + j];
            }
        }
        // The new columns of L are the factor of the Schur complement.
        for (j, &source) in accepted.iter().enumerate() {
            let new_rows = &mut self.lower[(old_size + j) * self.capacity + old_size..];
            for (i, &k) in accepted.iter().enumerate().skip(j) {
                new_rows[i] = panel[source * height + old_size + k];
            }
        }
    }

    /// Removes each member that fails `keep`, by rotations.
    fn retain(&mut self, keep: impl Fn(usize) -> bool) {
        for position in (0..self.len()).rev() {
            if !keep(self.members[position]) {
                self.remove(position);
            }
        }
    }

    /// Drops the members that fail `keep`.
    ///
    /// Rotating out many members costs more than cutting the factor short and appending the rest
    /// again. This picks the cheapest cut that leaves at most `most_rotated` entries to rotate. It
    /// returns the members that pass `keep` but were cut off, which the caller should append again,
    /// and the number of entries rotated.
    pub fn retain_or_cut(
        &mut self,
        most_rotated: f64,
        keep: impl Fn(usize) -> bool,
    ) -> (Vec<usize>, f64) {
        let leaving: Vec<_> =
            (0..self.len()).filter(|&position| !keep(self.members[position])).collect();
        let cheapest = (0..=leaving.len())
            .map(|rotated| self.removal(&leaving, rotated))
            .filter(|removal| removal.rotated_entries <= most_rotated)
            .min_by(|a, b| a.cost.total_cmp(&b.cost))
            .unwrap_or_default();
        let mut cut_off = self.members.split_off(cheapest.cut);
        cut_off.retain(|&member| keep(member));
        self.retain(keep);
        (cut_off, cheapest.rotated_entries)
    }

    /// The removal that rotates out the first `rotated` of the positions in `leaving`, and cuts the
    /// factor at the next of them, if there is one.
    fn removal(&self, leaving: &[usize], rotated: usize) -> Removal {
        let cut = leaving.get(rotated).copied().unwrap_or(self.len());
        let entries_to_rotate = |&position: &usize| ((cut - position) * cut) as f64 / 2.0;
        let rotated_entries: f64 = leaving[..rotated].iter().map(entries_to_rotate).sum();
        let final_size = self.len() - leaving.len();
        let cost = rotated_entries + Self::cost_of_extending(cut - rotated, final_size);
        Removal { cut, rotated_entries, cost }
    }

    /// The cost of growing a factor from one size to another, in rotated entries.
    pub fn cost_of_extending(from: usize, to: usize) -> f64 {
        /// Matrix products do about this many multiplications in the time of one rotated entry.
        const SPEEDUP: f64 = 8.0;
        ((to as f64).powi(3) - (from as f64).powi(3)) / (6.0 * SPEEDUP)
    }

    /// Drops the member in row `position` of L, by plane rotations. The cost is O(len²).
    pub fn remove(&mut self, position: usize) {
        let size = self.len();
        let stride = self.capacity;
        self.count(3 * (size - position).pow(2) / 2);
        // Delete the row from the columns up to its diagonal. The loop below does so for the
        // others.
        for j in 0..=position {
            let start = j * stride + position;
            self.lower.copy_within(start + 1..j * stride + size, start);
        }
        for j in position..size - 1 {
            let (before, after) = self.lower.split_at_mut((j + 1) * stride);
            after.copy_within(j + 1..size, j);
            // Column j + 1 now reaches one row above the diagonal. Rotate that entry into column j.
            let column = &mut before[j * stride..][j..size - 1];
            let next = &mut after[j..size - 1];
            let length = (column[0] * column[0] + next[0] * next[0]).square_root();
            T::rotate(column[0] / length, next[0] / length, column, next);
        }
        self.members.remove(position);
    }

    /// `x ← L⁻¹·x`.
    fn solve_lower(&self, x: &mut [T]) {
        for group in self.groups() {
            for j in group.clone() {
                let column = self.column(j);
                x[j] /= column[0];
                for i in j + 1..group.end {
                    let term = x[j] * column[i - j];
                    x[i] -= term;
                }
            }
            let (solved, unsolved) = x.split_at_mut(group.end);
            let below_group = |j: usize| (-solved[j], &self.column(j)[group.end - j..]);
            T::combine(group.clone().map(below_group), unsolved);
        }
    }

    /// The columns of L, in the groups that a solve with one vector takes together.
    fn groups(&self) -> impl DoubleEndedIterator<Item = Range<usize>> {
        (0..self.len()).step_by(GROUP).map(|start| start..self.len().min(start + GROUP))
    }

    /// `x ← L⁻¹·x`, for each column of `x`.
    pub fn solve_lower_many(&self, x: MatMut<T>) {
        self.count(self.len().pow(2) * x.ncols() / 2);
        T::solve_lower(self.view(), x);
    }

    /// `x ← L⁻ᵀ·x`.
    fn solve_upper(&self, x: &mut [T]) {
        for group in self.groups().rev() {
            let mut sums = [T::NAUGHT; GROUP];
            let below_group = &self.lower[group.start * self.capacity + group.end..];
            T::dots(below_group, self.capacity, &x[group.end..], &mut sums[..group.len()]);
            for j in group.clone().rev() {
                let column = self.column(j);
                let mut sum = sums[j - group.start];
                for i in j + 1..group.end {
                    sum += column[i - j] * x[i];
                }
                x[j] = (x[j] - sum) / column[0];
            }
        }
    }

    /// `x ← G[members, members]⁻¹·x`.
    pub fn solve(&self, x: &mut [T]) {
        self.count(self.len().pow(2));
        self.solve_lower(x);
        self.solve_upper(x);
    }
}
