use std::alloc::{GlobalAlloc, Layout, System as SystemAllocator};
use std::cell::Cell;

use super::{Node, start};
use crate::network::Exchange;
use crate::solver::context::Deadline;
use crate::solver::decentralised::local::{Effort, LocalProblem, LocalSetup, Regularization};
use crate::solver::{Algorithm, Choice, LocalSolver, Settings, Status};
use crate::testing::{PARTITIONS, System};

/// f(x) = (x − θ)², so that the nodes agree on the mean of the θ.
struct Average(f64);

impl LocalProblem for Average {
    fn minimize(&mut self, v: &mut [f64], c: f64) {
        v[0] = (2.0 * self.0 - v[0]) / (2.0 + c);
    }
}

#[test]
#[cfg(feature = "cli")]
#[cfg_attr(not(reference_data), ignore = "needs DBP_REFERENCE_DATA")]
fn consensus_takes_exactly_the_authors_published_steps() {
    use crate::network::{Network, Route, World};
    let folder =
        std::path::PathBuf::from(std::env::var_os("DBP_REFERENCE_DATA").unwrap()).join("networks");
    let numbers = |name: &str| -> Vec<f64> {
        std::fs::read_to_string(folder.join(name))
            .unwrap()
            .split_whitespace()
            .map(|word| word.parse().unwrap())
            .collect()
    };
    let theta = numbers("theta.txt");
    let mean = theta.iter().sum::<f64>() / theta.len() as f64;
    let published = [
        ("erdos-renyi", [33, 67]),
        ("watts-strogatz", [39, 64]),
        ("barabasi", [28, 49]),
        ("geometric", [40, 128]),
        ("lattice", [110, 196]),
    ];
    for (name, expected) in published {
        let colors: Vec<_> =
            numbers(&format!("{name}.colors")).into_iter().map(|color| color as i64).collect();
        let graph =
            crate::io::read_graph(&folder.join(format!("{name}.edges")), None, Default::default())
                .unwrap()
                .with_colors(&colors)
                .unwrap();
        let world = World::alone();
        let network = Network::new(&world, &graph, Route::Edges);
        let steps = [Algorithm::DAdmm, Algorithm::DLasso].map(|algorithm| {
            let rho = if (name, algorithm) == ("lattice", Algorithm::DAdmm) { 10.0 } else { 1.0 };
            let mut nodes: Vec<_> =
                theta.iter().map(|&theta| Node::new(Box::new(Average(theta)), 1)).collect();
            let mut exchange = Exchange::new(&network, 1);
            let mut method = start(algorithm, false, &exchange);
            (1..1000).find(|_| {
                method.step(&mut exchange, &mut nodes, rho);
                let squares: f64 = (0..nodes.len())
                    .map(|index| (exchange.view(index).own[0] - mean).powi(2))
                    .sum();
                squares.sqrt() / mean.abs() < 1e-4
            })
        });
        assert_eq!(steps, expected.map(Some), "{name}");
    }
}

#[test]
fn every_method_finds_the_planted_answer_in_both_partitions() {
    use Algorithm::{DAdmm, DLasso, DoubleNesterov, MmDqa, MmNgs, Subgradient};
    let system = System::easy(1);
    for (algorithm, partition) in [DAdmm, DLasso, MmNgs, MmDqa, DoubleNesterov, Subgradient]
        .into_iter()
        .flat_map(|a| PARTITIONS.map(|p| (a, p)))
    {
        // The subgradient method's error falls only as its step does.
        let target = if algorithm == Subgradient { 1e-2 } else { 1e-6 };
        let settings = Settings {
            algorithm,
            stop_at_error: Some(target),
            max_steps: Some(50_000),
            delta: Choice::Fixed(1e-2),
            ..Settings::paper(1.0)
        };
        // The graph has unequal degrees and an odd cycle, so that no symmetry hides a wrong weight.
        let answer = system.solve(partition, "erdos-renyi:5:0.6", &settings);
        assert_eq!(
            answer.summary.status,
            Status::ReferenceReached,
            "{algorithm:?} by {partition:?}: {:?}",
            answer.summary.error
        );
        crate::testing::assert_close(&answer.pair.x, system.x.as_slice(), target);
    }
}

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct CountingAllocator;

// SAFETY: it only counts, and leaves the work to the system's allocator.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are passed on unchanged.
        unsafe { SystemAllocator.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { SystemAllocator.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

#[test]
fn a_step_allocates_nothing_once_its_buffers_have_grown() {
    for (partition, solver) in
        PARTITIONS.into_iter().flat_map(|p| [LocalSolver::Newton, LocalSolver::Bb].map(|s| (p, s)))
    {
        let effort = Effort { solver, tolerance: 1e-10, inexact_solves: 0, stays_inexact: false };
        System::easy(2).with_instance(partition, 4, |instance| {
            let deadline = Deadline::default();
            let length = instance.a.tiling.shared_length();
            let setups =
                [0, 1, 2, 3].map(|index| LocalSetup::new(instance, index, effort, &|| false));
            let regularization = Regularization { delta: 1e-2, ridge: 0.0 };
            let nodes = (0..4).map(|index| {
                Node::new(
                    setups[index].local_problem(instance, index, regularization, &deadline),
                    length,
                )
            });
            let (mut nodes, mut exchange) =
                (nodes.collect::<Vec<_>>(), Exchange::new(instance.a.network, length));
            let mut method = start(Algorithm::DAdmm, solver == LocalSolver::Newton, &exchange);
            let mut allocations_in = |steps| {
                let before = ALLOCATIONS.get();
                (0..steps).for_each(|_| method.step(&mut exchange, &mut nodes, 1.0));
                ALLOCATIONS.get() - before
            };
            allocations_in(20);
            assert!(ALLOCATIONS.get() > 0);
            assert_eq!(allocations_in(40), 0, "{partition:?}, {solver:?}");
        });
    }
}
