//! What an experiment's runs are turned into.

use super::plan::Contest;
use super::plot::Figure;
use super::runner::Standing;
use super::table::Table;

pub type Entry<'a> = (&'a Contest, &'a Standing);

pub struct Findings {
    pub data: Table,
    pub figure: Figure,
    pub summary: Table,
}
