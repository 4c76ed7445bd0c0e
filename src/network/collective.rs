//! Reductions and broadcasts by MPI's own collectives, for a network with one node on each rank.
//!
//! MPI chooses the route, so traffic is counted as one dense message for each rank but the root.
//! It also chooses the order of sums, so the last bits may change with the number of ranks.

use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Root};

use super::link::count;
use super::world::offsets;
use super::{Combine, Network, wire};

impl Network<'_> {
    pub(super) fn reduce_among(
        &self,
        all: &SimpleCommunicator,
        combine: Combine,
        mut own: Vec<f64>,
    ) -> Option<Vec<f64>> {
        let root = all.process_at_rank(count(self.root()));
        self.count(usize::from(!self.hosts_root()), wire::dense_size(own.len()));
        let Combine::Sum { maxima } = combine else {
            let pieces = self.gather(all, &own)?;
            return pieces.into_iter().reduce(|mut list, more| {
                combine.fold(&mut list, &more);
                list
            });
        };
        // MPI's maximum may lose a NaN, but not an infinity.
        own[..maxima]
            .iter_mut()
            .filter(|value| value.is_nan())
            .for_each(|value| *value = f64::INFINITY);
        let mut total = self.hosts_root().then(|| vec![0.0; own.len()]);
        for (span, operation) in
            [(0..maxima, SystemOperation::max()), (maxima..own.len(), SystemOperation::sum())]
        {
            match &mut total {
                _ if span.is_empty() => {}
                Some(total) => {
                    root.reduce_into_root(&own[span.clone()], &mut total[span], operation)
                }
                None => root.reduce_into(&own[span], operation),
            }
        }
        total
    }

    fn gather(&self, all: &SimpleCommunicator, own: &[f64]) -> Option<Vec<Vec<f64>>> {
        let root = all.process_at_rank(count(self.root()));
        if !self.hosts_root() {
            root.gather_into(&count(own.len()));
            root.gather_varcount_into(own);
            return None;
        }
        let mut lengths = vec![0; self.world.size()];
        root.gather_into_root(&count(own.len()), &mut lengths[..]);
        let (starts, total) = offsets(&lengths);
        let mut values = vec![0.0; total];
        root.gather_varcount_into_root(
            own,
            &mut PartitionMut::new(&mut values[..], &lengths[..], &starts[..]),
        );
        Some(
            starts
                .iter()
                .zip(&lengths)
                .map(|(&start, &length)| values[start as usize..][..length as usize].to_vec())
                .collect(),
        )
    }

    pub(super) fn broadcast_among(
        &self,
        all: &SimpleCommunicator,
        vector: Option<Vec<f64>>,
    ) -> Vec<f64> {
        let (root, mut vector) =
            (all.process_at_rank(count(self.root())), vector.unwrap_or_default());
        let mut length = count(vector.len());
        root.broadcast_into(&mut length);
        vector.resize(length as usize, 0.0);
        root.broadcast_into(&mut vector[..]);
        self.count(usize::from(!self.hosts_root()), wire::dense_size(vector.len()));
        vector
    }
}
