//! The tables and the figure that are made from an experiment's runs.

use super::plan::Contest;
use super::plot::Figure;
use super::runner::Standing;
use super::table::Table;

/// A contest, with its best run.
pub type Entry<'a> = (&'a Contest, &'a Standing);

pub struct Findings {
    pub data: Table,
    pub figure: Figure,
    pub summary: Table,
}
