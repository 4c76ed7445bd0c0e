//! The simulated times against the model's formulas. The network is made so slow that the ranks'
//! own work is lost in the tolerance.

use std::time::{Duration, Instant};

use crate::clock;
use crate::model::Model;
use crate::transport::simulate;

const SLOW: Model = Model { latency: 10.0, bandwidth: 1.0 };
const TOLERANCE: f64 = 0.1;

fn assert_times(times: &[f64], expected: &[f64]) {
    let is_close = |(time, expected): (&f64, &f64)| (time - expected).abs() < TOLERANCE;
    assert!(times.len() == expected.len() && times.iter().zip(expected).all(is_close), "{times:?}");
}

#[test]
fn messages_leave_one_after_another() {
    let times = simulate(3, SLOW, |ranks| {
        let start = Instant::now();
        if ranks.rank() == 0 {
            ranks.send(1, 0, &[1; 100]);
            ranks.send(2, 0, &[2; 50]);
        } else {
            let mut bytes = Vec::new();
            ranks.receive(0, 0, &mut bytes);
            assert_eq!(bytes, vec![ranks.rank() as u8; 100 / ranks.rank()]);
        }
        start.elapsed().as_secs_f64()
    });
    assert_times(&times, &[0.0, 110.0, 160.0]);
}

#[test]
fn a_collective_waits_for_the_last_rank_of_its_own_group() {
    let times = simulate(4, SLOW, |ranks| {
        let first = ranks.rank() / 2 * 2;
        let pair = ranks.split(&[first, first + 1]).unwrap();
        if ranks.rank() == 3 {
            clock::resume_at(1000.0);
        }
        let mut sum = [ranks.rank() as f64];
        pair.all_sum(&mut sum);
        assert_eq!(sum, [(2 * first + 1) as f64]);
        clock::now()
    });
    // The split takes four latencies, and the sum takes one and moves eight bytes.
    assert_times(&times, &[58.0, 58.0, 1018.0, 1018.0]);
}

#[test]
fn work_advances_the_clock_and_sleep_does_not() {
    simulate(1, SLOW, |_| {
        std::thread::sleep(Duration::from_millis(300));
        assert!(clock::now() < TOLERANCE);
        let start = Instant::now();
        std::hint::black_box(vec![1_u8; 10 << 20]);
        assert!(start.elapsed() > Duration::from_micros(100));
    });
}

#[test]
fn collectives_move_the_right_parts() {
    simulate(3, SLOW, |ranks| {
        let rank = ranks.rank();
        let counts = [0, 1, 2];
        let own = vec![rank as u8; rank];
        assert_eq!(ranks.all_gather(&own), [vec![], vec![1], vec![2, 2]]);
        let mut joined = [0; 3];
        ranks.all_gather_into(&own, &counts, &mut joined);
        assert_eq!(joined, [1, 2, 2]);

        let mut sums = vec![0.0; rank];
        ranks.sum_scatter(&[1.0, 2.0, rank as f64], &counts, &mut sums);
        assert_eq!(sums, [&[][..], &[3.0], &[6.0, 3.0]][rank]);

        let mut out = vec![0; 3 * rank];
        ranks.all_to_all(&[1, 2, 3].map(|k| 10 * rank as u8 + k), &counts, &[rank; 3], &mut out);
        assert_eq!(out, [&[][..], &[1, 11, 21], &[2, 3, 12, 13, 22, 23]][rank]);

        let mut bytes = [rank as u8 + 5];
        ranks.broadcast_from_first(&mut bytes);
        assert_eq!(bytes, [5]);
    });
}

#[test]
#[should_panic(expected = "no rank has panicked")]
fn a_deadlock_ends_the_simulation() {
    simulate(2, SLOW, |ranks| ranks.receive(1 - ranks.rank(), 0, &mut Vec::new()));
}
