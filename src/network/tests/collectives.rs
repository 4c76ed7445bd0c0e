//! Teams and the reductions of `Route::Collectives`, against answers that each rank works out alone.

use crate::graph::Graph;
use crate::network::portions::Portioned;
use crate::network::{Communicator, Network, Route, Team, Vector, World};
use crate::testing::on_thread_ranks;
use crate::{Error, Traffic};

/// A whole number that differs for each sender and position, so that every sum of them is exact.
fn entry(sender: usize, position: usize) -> f64 {
    (1000 * sender + position + 1) as f64
}

fn entries(sender: usize, length: usize) -> Vec<f64> {
    (0..length).map(|position| entry(sender, position)).collect()
}

/// The sum of the `entries` of these senders.
fn total(senders: &[usize], length: usize) -> Vec<f64> {
    let sum_at = |position| senders.iter().map(|&sender| entry(sender, position)).sum();
    (0..length).map(sum_at).collect()
}

fn path_over(world: &World) -> Graph {
    Graph::from_model(&format!("lattice:1x{}", world.size()), 0).unwrap()
}

/// Runs every collective of a team, with parts that are uneven, partly empty and all empty.
fn check_team(team: &Team, members: &[usize], rank: usize) {
    assert_eq!(team.size(), members.len());
    assert_eq!(members[team.position()], rank);
    for scale in [0, 1, 700] {
        let length_of = |member: usize| scale * (member % 3);
        let counts = Vec::from_iter(members.iter().copied().map(length_of));
        let length = counts.iter().sum();

        let mut joined = vec![f64::NAN; length];
        team.gather(&entries(rank, length_of(rank)), &counts, &mut joined);
        let parts = members.iter().flat_map(|&member| entries(member, length_of(member)));
        assert_eq!(joined, Vec::from_iter(parts));

        let mut own_sums = vec![f64::NAN; length_of(rank)];
        team.sum_scatter(&entries(rank, length), &counts, &mut own_sums);
        let start = counts[..team.position()].iter().sum();
        assert_eq!(own_sums, total(members, length)[start..][..length_of(rank)]);

        let mut sums = entries(rank, length);
        team.all_sum(&mut sums);
        assert_eq!(sums, total(members, length));

        let part = |from: usize, to: usize| entries(10 * from + to, scale * (from * (to + 1) % 4));
        let outgoing = Vec::from_iter(members.iter().map(|&to| part(rank, to)));
        let incoming = Vec::from_iter(members.iter().map(|&from| part(from, rank)));
        assert_eq!(team.exchange(outgoing), incoming);

        let shared = members.iter().map(|&member| entries(member, length_of(member)));
        assert_eq!(team.share(&entries(rank, length_of(rank))), Vec::from_iter(shared));
    }
}

/// Divides the ranks into teams in several ways, and checks each team.
pub fn check_teams(communicator: &dyn Communicator) {
    let world = World(communicator);
    let graph = path_over(&world);
    let network = Network::new(&world, &graph, Route::Collectives);
    let divisions: [fn(usize) -> usize; 4] = [|_| 0, |rank| rank, |rank| rank % 2, |rank| rank / 4];
    for team_of in divisions {
        let is_member = |&rank: &usize| team_of(rank) == team_of(world.rank());
        let members = Vec::from_iter((0..world.size()).filter(is_member));
        check_team(&network.team(members.clone()), &members, world.rank());
    }
    // Teams of different sizes count different numbers of hops, but all ranks report the same.
    let reports = world.share(&network.traffic());
    assert!(reports.iter().all(|report| *report == reports[0]));
}

/// Checks reductions and broadcasts with both short and long vectors.
pub fn check_reductions(communicator: &dyn Communicator) {
    let world = World(communicator);
    let rank = world.rank();
    let everyone = Vec::from_iter(0..world.size());
    let graph = path_over(&world);
    let network = Network::new(&world, &graph, Route::Collectives);

    // Joining lists shows that every value is merged once, and in rank order.
    // The lists fit in a slot, or outgrow it as they are joined, or never fit.
    for length in [1, 100, 300] {
        let joined = Vec::from_iter(everyone.iter().flat_map(|&rank| vec![rank; length]));
        assert_eq!(network.all_reduce(|_| vec![rank; length], Extend::extend), joined);
        assert_eq!(network.gather(|_| vec![rank; length]), world.is_first().then_some(joined));
    }
    assert_eq!(network.all_gather(|_| vec![rank]), everyone);
    for length in [0, 3, 126, 127, 9000] {
        let sum = total(&everyone, length);
        let at_root = world.is_first().then(|| sum.clone());
        assert_eq!(network.all_sum(|_| entries(rank, length)), sum);
        assert_eq!(network.sum(|_| entries(rank, length)), at_root);
        let both = network.reduce_with_sum(|_| (vec![rank], entries(rank, length)), Extend::extend);
        assert_eq!(both, at_root.clone().map(|sum| (everyone.clone(), sum)));
        let Vector(received) = network.broadcast(at_root.map(Vector));
        assert_eq!(received, sum);
    }
}

/// Checks collectives on buffers that are several times as long as a communicator may be given.
pub fn check_portions(communicator: &dyn Communicator) {
    let portioned = Portioned::with_limit(communicator, 24);
    let rank = communicator.rank();
    let everyone = Vec::from_iter(0..communicator.size());
    let part = |from: usize, to: usize| {
        let length = [0, 3, 50, 7][(from + 2 * to) % 4];
        Vec::from_iter((0..length).map(|position| (position + 60 * from + 7 * to) as u8))
    };
    let lengths = |parts: &[Vec<u8>]| Vec::from_iter(parts.iter().map(Vec::len));

    let parts = Vec::from_iter(everyone.iter().map(|&from| part(from, 0)));
    let counts = lengths(&parts);
    let length = counts.iter().sum();
    let mut joined = vec![0; length];
    portioned.all_gather_into(&parts[rank], &counts, &mut joined);
    assert_eq!(joined, parts.concat());

    let mut bytes = if rank == 0 { joined.clone() } else { vec![0; length] };
    portioned.broadcast_from_first(&mut bytes);
    assert_eq!(bytes, joined);

    let sums = total(&everyone, length);
    let mut own_sums = vec![0.0; counts[rank]];
    portioned.sum_scatter(&entries(rank, length), &counts, &mut own_sums);
    assert_eq!(own_sums, sums[counts[..rank].iter().sum()..][..counts[rank]]);

    let mut terms = entries(rank, length);
    portioned.sum_at_first(&mut terms);
    assert!(rank > 0 || terms == sums);

    let outgoing = Vec::from_iter(everyone.iter().map(|&to| part(rank, to)));
    let incoming = Vec::from_iter(everyone.iter().map(|&from| part(from, rank)));
    let mut out = vec![0; incoming.concat().len()];
    portioned.all_to_all(&outgoing.concat(), &lengths(&outgoing), &lengths(&incoming), &mut out);
    assert_eq!(out, incoming.concat());
}

#[test]
fn the_released_methods_are_enough_for_every_collective() {
    for size in [1, 2, 3, 5, 7, 8] {
        on_thread_ranks(size, |communicator| {
            check_teams(communicator);
            check_reductions(communicator);
            check_portions(communicator);
        });
    }
}

#[test]
fn a_team_counts_what_leaves_each_member() {
    on_thread_ranks(4, |communicator| {
        let world = World(communicator);
        let graph = path_over(&world);
        let network = Network::new(&world, &graph, Route::Collectives);
        network.team(vec![world.rank()]).gather(&[1.0], &[1], &mut [0.0]);
        assert_eq!(network.traffic(), Traffic::default());

        let first = world.rank() / 2 * 2;
        network.team(vec![first, first + 1]).gather(&[1.0; 3], &[3, 3], &mut [0.0; 6]);
        assert_eq!(
            network.traffic(),
            Traffic { messages: 4, bytes: 96, global_rounds: 1, hops: 1 }
        );
    });
}

#[test]
fn the_direct_route_adds_to_the_traffic_along_the_edges() {
    on_thread_ranks(4, |communicator| {
        let world = World(communicator);
        let graph = path_over(&world);
        let network = Network::new(&world, &graph, Route::Edges);
        assert!(network.direct().is_none());
        let network = network.with_direct_route();
        let direct = network.direct().unwrap();
        assert!(std::ptr::eq(direct.direct().unwrap(), direct));

        // Each sum crosses three edges twice. Along the edges a message also holds its length.
        assert_eq!(network.sums(|_| [1.0]), [4.0]);
        assert_eq!(direct.sums(|_| [1.0]), [4.0]);
        network.unmetered(|| direct.sums(|_| [1.0]));
        let expected = Traffic { messages: 12, bytes: 6 * 9 + 6 * 8, global_rounds: 3, hops: 8 };
        assert_eq!(network.traffic(), expected);

        let larger = Graph::from_model("ring:5", 0).unwrap();
        assert!(Network::new(&world, &larger, Route::Edges).with_direct_route().direct().is_none());
    });
}

#[test]
fn ranks_agree_on_the_error_of_the_lowest_that_failed() {
    on_thread_ranks(5, |communicator| {
        let world = World(communicator);
        let rank = world.rank();
        assert!(world.any(rank == 3) && !world.any(false));
        assert_eq!(world.agree(Ok(rank)).unwrap(), rank);
        let own = if rank < 2 { Ok(()) } else { Err(Error::Setting(format!("on {rank}"))) };
        assert_eq!(world.agree(own).unwrap_err().to_string(), "on 2");
    });
}
