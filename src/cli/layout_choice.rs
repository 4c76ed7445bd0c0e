//! How A is cut over the ranks: as the flags, the files or a checkpoint demand, or else by cost.

use crate::api::session::Session;
use crate::checkpoint::SavedCut;
use crate::error::{Result, refuse};
use crate::io::text::word;
use crate::io::{Division, FileSource, warn};
use crate::network::Route;
use crate::problem::{Cut, Grid, Partition, Source, Tiling, validate};
use crate::solver::Costs;

/// A layout is not chosen if it makes the ranks read more than this many times the columns they keep.
const MOST_COLUMNS_READ: f64 = 1.5;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// How A is split over the nodes [default: the cheapest way; row with a graph, or a fixed --rho or --delta, or another --finish; or as the files of the nodes are]
    #[arg(long, help_heading = "Network")]
    pub partition: Option<Partition>,

    /// For a method without a graph, cut A into R blocks down and C across, one for each rank [default: the cheapest grid]
    #[arg(long, value_name = "RxC", value_parser = parse_grid, help_heading = "Network")]
    grid: Option<Grid>,
}

fn parse_grid(text: &str) -> std::result::Result<Grid, &'static str> {
    let count = |text: &str| text.parse::<u32>().ok().filter(|&count| count > 0);
    let counts = text.split_once('x').map(|(rows, columns)| (count(rows), count(columns)));
    match counts {
        Some((Some(rows), Some(columns))) => {
            Ok(Grid { rows: rows as usize, columns: columns as usize })
        }
        _ => Err("expected two whole numbers, 1 or more, such as 4x8"),
    }
}

impl Flags {
    /// Decides how the session's run cuts A. Collective.
    pub fn choose(&self, session: &Session, source: &FileSource) -> Result<Division> {
        let saved = session.saved_cut();
        let is_open = self.partition.is_none() && session.may_choose_layout();
        let cut = match (self.demanded_cut(session, source)?, saved) {
            (Some(cut), _) => cut,
            (None, _)
                if is_open && is_best_spread(source, session.world().size(), session.route()) =>
            {
                Cut::Spread
            }
            (None, Some(SavedCut { partition, .. })) => Cut::Along(partition),
            (None, None) if is_open => cheapest(source, session.world().size(), session.route()),
            (None, None) => Cut::Along(Partition::Row),
        };
        // The saved state of a decentralised method belongs to the blocks that it was made on.
        let is_balanced = match session.route() {
            Route::Collectives => true,
            Route::Edges => saved.map_or(is_open, |saved| saved.is_balanced),
        };
        Ok(Division {
            cut: avoid_one_group(cut, source, session.graph().nodes()),
            is_balanced,
            may_repeat: is_open,
        })
    }

    /// The cut that the flags or the nodes' files demand, if any.
    fn demanded_cut(&self, session: &Session, source: &FileSource) -> Result<Option<Cut>> {
        let partition = source.partition_of_parts().or(self.partition);
        let Some(grid) = self.grid else { return Ok(partition.map(Cut::Along)) };
        let ranks = session.world().size();
        if session.route() == Route::Edges {
            refuse!(
                "--grid is for a method without a graph, and {} splits A by rows or by columns; add --algorithm auto, or use --partition",
                session.settings().algorithm
            );
        }
        if grid.nodes() != ranks {
            refuse!(
                "--grid {grid} has {} blocks but the run has {}; give one block to each rank, or leave out --grid",
                grid.nodes(),
                super::console::plural(ranks, "rank")
            );
        }
        let Some(partition) = partition else { return Ok(Some(Cut::of(grid))) };
        if Grid::of(partition, ranks) == grid {
            return Ok(Some(Cut::Along(partition)));
        }
        let side = word(&partition);
        match source.partition_of_parts() {
            Some(_) => refuse!(
                "--grid {grid} would cut the nodes' files, which hold blocks of {side}s; leave out --grid, or join the files with `dbp-mpi convert`"
            ),
            None => refuse!("--grid {grid} is no split by {side}s; give --grid or --partition"),
        }
    }
}

/// Replaces a split by columns that would leave all of A to one of the nodes.
fn avoid_one_group(cut: Cut, source: &FileSource, nodes: usize) -> Cut {
    if cut == Cut::Along(Partition::Column) && source.embedding().is_one_group() && nodes > 1 {
        warn(
            "all columns are one group, which one node would hold whole; splitting by rows instead",
        );
        return Cut::Along(Partition::Row);
    }
    cut
}

/// The cheapest cut into a block for each rank, among those that the data and the route allow. If
/// there is none it is the split by rows, so that loading the problem can say what is wrong.
pub fn cheapest(source: &FileSource, ranks: usize, route: Route) -> Cut {
    if let Some(partition) = source.partition_of_parts() {
        return Cut::Along(partition);
    }
    if is_best_spread(source, ranks, route) {
        return Cut::Spread;
    }
    // The blocks of an expression repeat each other's transforms, and more so on a grid.
    let may_cut_both = route == Route::Collectives && !source.storage().is_matrix_free;
    let shape_on = |grid: Grid| {
        if grid.is_two_dimensional() && !may_cut_both {
            return None;
        }
        let division = Division::balanced(Cut::of(grid));
        let tiling = source.tiling_of(division, ranks).ok()?;
        is_sensible(source, &tiling).then(|| source.shape_on(&tiling))
    };
    Costs::best_grid(ranks, shape_on).map_or(Cut::Along(Partition::Row), Cut::of)
}

/// An expression is spread wherever it can be, since any blocks of it repeat some of each other's work.
fn is_best_spread(source: &FileSource, ranks: usize, route: Route) -> bool {
    ranks > 1 && route == Route::Collectives && source.can_be_spread()
}

/// False if a block would be too large or all of A, or if scattered groups would make the ranks read
/// many columns that they do not keep.
fn is_sensible(source: &FileSource, tiling: &Tiling) -> bool {
    let embedding = source.embedding();
    let blocks = Vec::from_iter(tiling.parts(0..tiling.nodes()));
    let holds_all = blocks.iter().any(|block| {
        block.rows.len() == embedding.m
            && block.columns.start == 0
            && block.columns.end >= embedding.n
    });
    let first_row = &blocks[..tiling.grid().columns];
    let columns_read: usize =
        first_row.iter().map(|block| embedding.span_of(block.columns.clone()).len()).sum();
    let real_tiling = tiling.widened(embedding.height(), embedding.width());
    !holds_all
        && columns_read as f64 <= MOST_COLUMNS_READ * embedding.n as f64
        && validate::size("a block", real_tiling.largest_block()).is_ok()
}
