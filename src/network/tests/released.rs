//! Callers implement `Communicator`, so one that has only the methods of the first release must
//! always be enough to solve.

use crate::testing::{PARTITIONS, System, assert_close, on_thread_ranks};
use crate::{Algorithm, Communicator, Partition, Problem, Solver, Status};

#[test]
fn a_communicator_with_only_the_released_methods_solves() {
    let System { a, b, x, .. } = System::easy(1);
    let row_blocks = [0..4, 4..13, 13..22];
    let column_blocks = [0..20, 20..25, 25..47];
    for algorithm in [Algorithm::DAdmm, Algorithm::Auto] {
        for partition in PARTITIONS {
            on_thread_ranks(3, |communicator| {
                let rank = communicator.rank();
                let by_rows = partition == Partition::Row;
                let rows = if by_rows { row_blocks[rank].clone() } else { 0..a.nrows() };
                let columns = if by_rows { 0..a.ncols() } else { column_blocks[rank].clone() };
                let block = a.view_range(rows.clone(), columns.clone()).into_owned();

                let problem = Problem::new(&block, &b.as_slice()[rows]);
                let solver = Solver::new().algorithm(algorithm).partition(partition);
                let solution = solver.over(communicator).solve(&problem).unwrap();
                assert_eq!(solution.status, Status::Optimal, "{algorithm}, {partition:?}");
                assert_close(&solution.x, &x.as_slice()[columns], 1e-6);
            });
        }
    }
}
