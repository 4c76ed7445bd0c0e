//! The MPI transport, under a real launcher.

use std::mem::ManuallyDrop;
use std::time::{Duration, Instant};

use mpi::raw::FromRaw;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Destination;

use super::{collectives, pipeline};
use crate::network::{Communicator, Mpi};
use crate::testing::under_mpirun;

const RANKS: usize = 3;
const TAG: usize = 7;

fn next(rank: usize) -> usize {
    (rank + 1) % RANKS
}

fn previous(rank: usize) -> usize {
    (rank + RANKS - 1) % RANKS
}

#[test]
fn messages_longer_than_mpi_counts_go_in_pieces() {
    under_mpirun(RANKS, |all| {
        let piece_bytes = 16;
        let mpi = Mpi::owning(mpi::traits::Communicator::duplicate(all), piece_bytes);
        let rank = mpi.rank();
        let mut received = vec![1];
        for length in [0, 15, 16, 17, 32, 100] {
            let message =
                |rank: usize| Vec::from_iter((0..length + rank).map(|k| (k + rank) as u8));
            let expected = message(previous(rank));
            // The receive is not posted, or has exactly enough room, or has room to spare.
            for room in [None, Some(expected.len()), Some(1000)] {
                if let Some(max_bytes) = room {
                    mpi.post_receive(previous(rank), TAG, max_bytes);
                }
                mpi.send(next(rank), TAG, &message(rank));
                mpi.receive(previous(rank), TAG, &mut received);
                assert_eq!(received, expected);
            }
            assert_eq!(mpi.all_gather(&message(rank)), [0, 1, 2].map(message));
            let mut values = Vec::from_iter((0..length).map(|k| (k * rank) as f64));
            mpi.all_sum(&mut values);
            assert_eq!(values, Vec::from_iter((0..length).map(|k| 3.0 * k as f64)));
        }
    });
}

/// Sends with `MPI_Issend`, which completes only once the receiver has a matching receive, and
/// fails if that does not happen.
fn send_synchronously(link: &dyn Communicator, rank: usize, bytes: &[u8]) {
    // SAFETY: `link` owns this intra-communicator and outlives the wrapper, which never frees it.
    let raw = ManuallyDrop::new(unsafe { SimpleCommunicator::from_raw(link.raw().unwrap()) });
    let receiver = mpi::traits::Communicator::process_at_rank(&*raw, rank as i32);
    let deadline = Instant::now() + Duration::from_secs(30);
    mpi::request::scope(|scope| {
        let mut request = receiver.immediate_synchronous_send_with_tag(scope, bytes, TAG as i32);
        while let Err(pending) = request.test() {
            assert!(Instant::now() < deadline, "rank {rank} has posted no receive");
            request = pending;
        }
    });
}

#[test]
fn a_posted_receive_completes_a_synchronous_send_before_anyone_waits() {
    under_mpirun(RANKS, |all| {
        let mpi = Mpi::new(all);
        let rank = mpi.rank();
        let link = mpi.with_neighbors(&[previous(rank), next(rank)]).unwrap();
        link.post_receive(previous(rank), TAG, 8);
        // Every rank sends before it waits, so only the posted receives can end these sends.
        send_synchronously(&*link, next(rank), &[rank as u8; 5]);
        let mut received = Vec::new();
        link.receive(previous(rank), TAG, &mut received);
        assert_eq!(received, [previous(rank) as u8; 5]);

        // No message answers this receive, so the job ends only if dropping the link cancels it.
        link.post_receive(previous(rank), TAG, 8);
    });
}

#[test]
fn mpi_runs_every_collective() {
    under_mpirun(5, |all| {
        let mpi = Mpi::new(all);
        collectives::check_teams(&mpi);
        collectives::check_reductions(&mpi);
        collectives::check_portions(&mpi);
        pipeline::check_sums(&mpi, "lattice:2x4", 30_000);
    });
}
