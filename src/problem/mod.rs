//! A problem as one rank holds it: A spread over nodes, b, a penalty and a fit.
//!
//! In the block view of A, a rank holds the entries of x that match its columns and the entries of
//! y and b that match its rows. So by rows x is whole on every rank and y is spread over them, and
//! by columns it is the other way round. Outside the decentralised methods, only this folder knows
//! which.

mod allowance;
pub mod analysis;
mod assembly;
mod builder;
mod centring;
mod distributed;
mod embedding;
mod fit;
pub mod generated;
mod gram;
mod hashing;
mod hosted;
pub mod inexactness;
mod instance;
mod layout;
mod partition;
mod precision;
mod prepared;
mod sample;
mod scaled;
mod scales;
mod scaling;
mod scenario;
mod selection;
mod standardize;
pub mod validate;
mod weighting;

pub use allowance::Allowance;
pub use assembly::{Entries, Piece, assemble};
#[cfg(test)]
pub use builder::build_nodes;
pub use builder::{BlockMemory, Blocks, Origin, Origins, Share, Source, build};
pub use centring::Disclosure;
pub use distributed::{Distributed, Summary};
pub use embedding::{Embedding, Form, Nonzero};
pub use fit::{Excess, Fit, Sizes};
pub use gram::{Gram, GramMap};
pub use hashing::{HashedArrays, column_hashes, hash, mix};
pub use hosted::{HostedProblem, Pair, RightHandSide, Storage};
pub use instance::Instance;
pub use layout::Layout;
pub use partition::{Cut, Grid, Partition, Tiling};
pub use precision::Precision;
pub use prepared::{Preparation, Prepared};
pub use sample::{Position, SAMPLE_SIZE, Sample, is_sampled};
pub use scaled::Scaled;
pub use scales::Scales;
pub use scaling::Scaling;
pub use scenario::{Planted, SCENARIOS, SparsePlanted, paper_nodes};
pub use selection::{ADMISSION_CHUNK, InnerProducts, Placement, Selection};
pub use weighting::Weighting;

#[cfg(test)]
mod tests;
