mod awkward;
mod forms;
mod ranges;

use super::settings::{Switch, seconds};
use super::tuning::Watchdog;
use super::{Choice, Settings, Status};
use crate::algorithm::Algorithm;
use crate::problem::Partition;
use crate::testing::{PARTITIONS, System, assert_close};

fn both_methods() -> [Settings; 2] {
    [Settings::default(), Settings { algorithm: Algorithm::WorkingSet, ..Settings::default() }]
}

fn without_finish() -> Settings {
    Settings { finish: Switch::Off, ..Settings::default() }
}

#[test]
fn the_finish_gives_exact_zeros() {
    for (seed, partition) in (0..5).flat_map(|seed| PARTITIONS.map(|partition| (seed, partition))) {
        let system = System::easy(seed);
        let outcome = system.solve(partition, "ring:5", &Settings::default());
        assert!(outcome.status == Status::Optimal && system.is_proved_by(&outcome, 1e-6));
        assert_close(&outcome.pair.x, system.x.as_slice(), 1e-12);
        assert_eq!(outcome.figures.nonzeros, 3);
    }
}

#[test]
fn automatic_rho_and_delta_reach_a_proof_without_the_finish() {
    for (model, partition) in ["lattice:1", "lattice:2x3", "complete:5"]
        .into_iter()
        .flat_map(|model| PARTITIONS.map(|p| (model, p)))
    {
        let system = System::easy(7);
        let outcome = system.solve(partition, model, &without_finish());
        assert!(
            outcome.status == Status::Optimal && system.is_proved_by(&outcome, 1e-6),
            "{model}, {partition:?}"
        );
    }
}

#[test]
fn automatic_settings_do_not_see_the_scale_of_the_data() {
    let system = System::easy(3);
    let scaled = System::planted(&system.a * 2_f64.powi(-30), &system.x * 2_f64.powi(50));
    for partition in PARTITIONS {
        let [plain, scaled] =
            [&system, &scaled].map(|system| system.solve(partition, "ring:4", &without_finish()));
        assert_eq!((scaled.status, scaled.steps), (Status::Optimal, plain.steps));
    }
}

#[test]
fn a_fixed_delta_is_not_called_optimal() {
    let settings = Settings { delta: Choice::Fixed(1e-2), ..Settings::paper(1.0) };
    let outcome = System::easy(1).solve(Partition::Column, "ring:4", &settings);
    assert_eq!(outcome.status, Status::RegularizedOptimal);
    assert!(outcome.figures.gap > 1e-4 && outcome.error.unwrap() < 1e-5);
}

#[test]
fn the_known_answer_has_no_say_in_a_run() {
    let system = System::easy(4);
    let misled = System { x: -&system.x, ..system.clone() };
    for (settings, partition) in
        [Settings::default(), without_finish()].iter().flat_map(|s| PARTITIONS.map(|p| (s, p)))
    {
        let [right, wrong] =
            [&system, &misled].map(|system| system.solve(partition, "ring:3", settings));
        assert_eq!((right.pair.x, right.traffic), (wrong.pair.x, wrong.traffic));
    }
}

#[test]
fn a_limit_leaves_a_feasible_dual_and_honest_figures() {
    let system = System::easy(5);
    let outcome =
        system.solve(Partition::Row, "ring:6", &Settings { max_steps: 7, ..Settings::paper(1.0) });
    assert_eq!((outcome.status, outcome.steps), (Status::StepLimit, 7));
    assert_close(&[outcome.figures.residual], &[system.residual(&outcome.pair.x)], 1e-12);
    assert!(system.a.tr_mul(&nalgebra::DVector::from(outcome.pair.y)).amax() <= 1.0 + 1e-12);
}

#[test]
fn a_tight_tolerance_is_met() {
    for partition in PARTITIONS {
        let system = System::easy(6);
        let outcome =
            system.solve(partition, "ring:4", &Settings { tol: 1e-12, ..Settings::default() });
        assert!(outcome.status == Status::Optimal && system.is_proved_by(&outcome, 1e-12));
    }
}

#[test]
fn the_watchdog_barks_at_stalls_and_blow_ups_but_not_at_slow_progress() {
    let first_bark = |score: fn(f64) -> f64| {
        let mut watchdog = Watchdog::default();
        (0..10_000).step_by(20).find(|&step| watchdog.barks(step, score(step as f64)))
    };
    assert_eq!(first_bark(|step| (-step / 2000.0).exp()), None);
    assert_eq!(first_bark(|_| 0.3), Some(1020));
    assert_eq!(first_bark(|step| (step / 10.0).exp()), Some(80));
}

#[test]
fn a_row_of_rounding_error_is_no_constraint() {
    for (seed, partition) in (0..6).flat_map(|seed| PARTITIONS.map(|partition| (seed, partition))) {
        let mut system = System::easy(seed);
        system.a.row_mut(7).scale_mut(1e-15);
        system.b[7] = 3e-15;
        let outcome = system.solve(partition, "ring:4", &Settings::default());
        assert!(system.is_proved_by(&outcome, 1e-6));
        assert_close(&outcome.pair.x, system.x.as_slice(), 1e-10);
    }
}

#[test]
fn rows_of_very_different_scale_all_count() {
    for partition in PARTITIONS {
        let System { mut a, x, .. } = System::easy(1);
        a.row_iter_mut().enumerate().for_each(|(i, mut row)| row *= [1e8, 1e-8, 1e-8][i % 3]);
        let outcome =
            System::planted(a, x.clone()).solve(partition, "ring:4", &Settings::default());
        assert_close(&outcome.pair.x, x.as_slice(), 1e-10);
    }
}

#[test]
fn times_are_read_as_people_and_slurm_write_them() {
    let times = ["90", "1e-3s", "1.5m", "2:30", "1:00:05", "2-01:00:00"];
    assert_eq!(times.map(seconds), [90.0, 1e-3, 90.0, 150.0, 3605.0, 176_400.0].map(Ok));
    assert!(["0", "-1", "1:2:3:4", "1-2", "nan"].into_iter().all(|text| seconds(text).is_err()));
}
