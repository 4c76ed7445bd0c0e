//! Screening: finding the columns that a solve can ignore, without reading them.
//!
//! The screen remembers Aᵀy at one point, its *anchor*. At a distance d from there, entry j of Aᵀy
//! differs by at most d times the column's *sensitivity*, which is its norm in the metric's
//! coordinates. A column that is further than that below its threshold is inactive.
//!
//! On a tall block that bound is too loose to be useful, so the sensitivity is only a likely value.
//! A pass over the block must then confirm each solve.

use super::metric::Metric;
use super::search::Workspace;
use super::threshold::Threshold;
use crate::linalg::list_nonzeros;
use crate::linalg::shrink::excess_within;
use crate::linalg::vector::{distance, norm};
use crate::operator::Block;
use crate::solver::state::WarmStart;

/// A column's norm overstates the likely change in its correlation by the square root of the
/// block's height. Beyond this height, a screen by norms would let too many columns through.
const MAX_ROWS_FOR_BOUNDS: usize = 64;
/// On a tall block or an operator, the sensitivity is taken to be this many times a typical entry.
/// That is the norm of a typical column of [`MAX_ROWS_FOR_BOUNDS`] rows.
const LIKELY_SENSITIVITY: f64 = 8.0;
/// Reading a chosen column takes about this many times as long as reading one during a pass over
/// the whole block.
const PICKING_COST: usize = 2;

/// How far each entry of Aᵀy moves when y moves a unit distance in the metric's coordinates.
pub struct Sensitivities {
    by_column: Vec<f64>,
    /// True if the values are upper bounds, and false if they are only likely.
    are_bounds: bool,
}

impl Sensitivities {
    /// `has_columns` is false for an operator, whose columns cost too much to be measured.
    pub fn new(block: &Block, metric: &Metric, has_columns: bool) -> Self {
        if !has_columns || block.rows() > MAX_ROWS_FOR_BOUNDS {
            let likely = LIKELY_SENSITIVITY * metric.typical_entry(block);
            return Self { by_column: vec![likely; block.columns()], are_bounds: false };
        }
        let mut column = Vec::new();
        let mut in_metric = Vec::new();
        let norm_in_metric = |j| {
            block.gather(&[j], &mut column);
            metric.gradient_to_coordinates(&column, &mut in_metric);
            norm(&in_metric)
        };
        Self { by_column: (0..block.columns()).map(norm_in_metric).collect(), are_bounds: true }
    }
}

/// The points within `radius` of `centre`, in the metric's coordinates.
#[derive(Clone, Copy)]
pub struct Ball<'a> {
    pub centre: &'a [f64],
    pub radius: f64,
}

/// What makes a column active: its entry of Aᵀy − `offset` lies beyond its threshold.
#[derive(Clone, Copy)]
pub struct Activation<'a> {
    pub offset: &'a [f64],
    pub threshold: Threshold<'a>,
}

pub struct Screen<'a> {
    block: &'a Block<'a>,
    metric: &'a Metric,
    sensitivities: &'a Sensitivities,
    /// The anchor, in the metric's coordinates.
    anchor: Vec<f64>,
    /// Aᵀy at the anchor.
    anchor_correlations: Vec<f64>,
    /// The number of columns that have been read and found inactive since the anchor was set.
    wasted_reads: usize,
}

#[derive(Default)]
pub struct ScreenBuffers {
    /// A point, with an entry for each row of the block.
    pub y: Vec<f64>,
    /// The columns that the anchor cannot rule out.
    candidates: Vec<usize>,
    /// This holds a number for each column while the candidates are chosen, and then one for each
    /// candidate.
    values: Vec<f64>,
}

impl<'a> Screen<'a> {
    /// The first anchor is y = 0.
    pub fn new(block: &'a Block<'a>, metric: &'a Metric, sensitivities: &'a Sensitivities) -> Self {
        Self {
            block,
            metric,
            sensitivities,
            anchor: vec![0.0; metric.dimension(block)],
            anchor_correlations: vec![0.0; block.columns()],
            wasted_reads: 0,
        }
    }

    /// Moves the anchor to a point, which costs a pass over the block. `y` is only a buffer.
    pub fn anchor_at(&mut self, point: &[f64], y: &mut Vec<f64>) {
        self.anchor.copy_from_slice(point);
        self.write_y(point, y);
        self.block.transposed_times(y, &mut self.anchor_correlations);
        self.wasted_reads = 0;
    }

    fn write_y(&self, point: &[f64], y: &mut Vec<f64>) {
        y.resize(self.block.rows(), 0.0);
        self.metric.to_rows(point, y);
    }

    /// Adds to the shortlist the columns that may be active within the ball, or the `limit` most
    /// likely of them. Returns true if all other columns are sure to be inactive there.
    pub fn shortlist_near(
        &mut self,
        ball: Ball,
        activation: Activation,
        limit: usize,
        buffers: &mut ScreenBuffers,
        work: &mut Workspace,
    ) -> bool {
        self.find_candidates(ball, activation, &work.shortlist, buffers);
        let is_complete = self.sensitivities.are_bounds && buffers.candidates.len() <= limit;
        keep_largest(&buffers.values, limit, &mut buffers.candidates);

        self.correlate_candidates(ball.centre, buffers);
        let kept = self.sift_candidates(ball.radius, activation, buffers);
        self.wasted_reads += buffers.candidates.len() - kept;
        let ScreenBuffers { candidates, values, .. } = buffers;
        work.add_to_shortlist(&candidates[..kept], &values[..kept], activation.threshold);
        is_complete
    }

    /// Lists the columns that are not on the shortlist, and that the anchor cannot rule out within
    /// the ball. The buffers' values then say how far beyond its threshold each column could get.
    fn find_candidates(
        &self,
        ball: Ball,
        Activation { offset, threshold }: Activation,
        shortlist: &[usize],
        ScreenBuffers { candidates, values: excess, .. }: &mut ScreenBuffers,
    ) {
        let reach = distance(ball.centre, &self.anchor) + ball.radius;
        let sensitivities = &self.sensitivities.by_column;
        excess.resize(offset.len(), 0.0);
        excess_within(
            &self.anchor_correlations,
            offset,
            sensitivities,
            reach,
            threshold.band,
            excess,
        );
        for &j in shortlist {
            excess[j] = 0.0;
        }
        list_nonzeros(excess, candidates);
    }

    /// Sets the buffers' values to the candidates' entries of Aᵀy at this point.
    fn correlate_candidates(&mut self, point: &[f64], buffers: &mut ScreenBuffers) {
        let ScreenBuffers { y, candidates, values } = buffers;
        let values = &mut values[..candidates.len()];
        if point != self.anchor {
            // A pass also moves the anchor, which tightens the screen. So the reads that this
            // anchor has wasted count against picking columns.
            let cost_of_picking = PICKING_COST * candidates.len() + self.wasted_reads;
            if cost_of_picking <= self.block.columns() {
                self.write_y(point, y);
                self.block.column_dots(Some(candidates), y, values);
                return;
            }
            self.anchor_at(point, y);
        }
        for (value, &j) in values.iter_mut().zip(candidates.iter()) {
            *value = self.anchor_correlations[j];
        }
    }

    /// Keeps the candidates that may be active within `radius` of the point at which their
    /// correlations were computed. It moves them to the front of the buffers, with their entries of
    /// Aᵀy − `offset` as values, and returns their number.
    fn sift_candidates(
        &self,
        radius: f64,
        Activation { offset, threshold }: Activation,
        ScreenBuffers { candidates, values, .. }: &mut ScreenBuffers,
    ) -> usize {
        let sensitivities = &self.sensitivities.by_column;
        let mut kept = 0;
        for k in 0..candidates.len() {
            let j = candidates[k];
            let u = values[k] - offset[j];
            // Every candidate is written, and only the count depends on the test, to avoid a
            // branch.
            candidates[kept] = j;
            values[kept] = u;
            kept += usize::from(threshold.band.excess(j, u) + radius * sensitivities[j] > 0.0);
        }
        kept
    }

    /// Puts every column on the shortlist, in order, for a solve that starts at this point.
    pub fn shortlist_all(
        &mut self,
        point: &[f64],
        Activation { offset, threshold }: Activation,
        ScreenBuffers { y, candidates, values }: &mut ScreenBuffers,
        work: &mut Workspace,
    ) {
        self.anchor_at(point, y);
        candidates.clear();
        candidates.extend(0..offset.len());
        values.clear();
        values.extend(self.anchor_correlations.iter().zip(offset).map(|(z, v)| z - v));
        work.shortlist.clear();
        work.add_to_shortlist(candidates, values, threshold);
    }

    pub fn save(&self, warm: &mut WarmStart) {
        warm.anchor = self.anchor.clone();
        warm.wasted_reads = self.wasted_reads;
    }

    pub fn restore(&mut self, warm: &WarmStart) {
        self.anchor_at(&warm.anchor, &mut Vec::new());
        self.wasted_reads = warm.wasted_reads;
    }
}

/// Cuts the increasing list `indices` down to the `count` with the largest values.
fn keep_largest(values: &[f64], count: usize, indices: &mut Vec<usize>) {
    if indices.len() > count {
        let largest_first =
            |&i: &usize, &j: &usize| values[j].total_cmp(&values[i]).then(i.cmp(&j));
        indices.select_nth_unstable_by(count, largest_first);
        indices.truncate(count);
        indices.sort_unstable();
    }
}
