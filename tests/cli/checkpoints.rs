//! Life on a cluster: checkpoints, signals, killed jobs, full disks and unconnected copies.

use std::time::Duration;

use rand::{Rng, SeedableRng};

use crate::support::*;

/// Everything about a finished run that a resumed one must repeat.
fn result(
    folder: &Folder,
    ranks: usize,
    flags: &str,
    code: i32,
) -> (Vec<serde_json::Value>, [Vec<u64>; 3]) {
    let report = folder.report(ranks, flags, code);
    let counts = ["status", "steps", "messages", "bytes", "global_rounds", "hops"]
        .map(|field| report[field].clone());
    (
        counts.into(),
        ["x", "y", "history/rho"].map(|name| bits(&folder.vector("p.solution.h5", name))),
    )
}

#[test]
fn a_run_resumed_on_other_ranks_ends_in_the_same_bits() {
    let (folder, _) = Folder::with_problem();
    let methods = [
        "--finish off",
        "--finish off --local-solver bb --nonnegative --sigma 6",
        "--rho 1 --delta 1e-3 --finish off --stop-at-error 1e-9",
        "--algorithm double-nesterov --finish off",
        "--algorithm subgradient --finish off",
    ];
    for (index, (method, partition)) in
        methods.iter().flat_map(|method| PARTITIONS.map(|p| (method, p))).enumerate()
    {
        let flags =
            format!("--input p.h5 --graph ring:13 --partition {partition} {method} --tol 1e-11");
        let undisturbed = result(&folder, 0, &format!("{flags} --max-steps 41"), 3);
        let saving = format!("{flags} --checkpoint c{index} --resume");
        let [first, second] = [[3, 0], [0, 2], [0, 0]][index % 3];
        folder.report(first, &format!("{saving} --max-steps 17"), 3);
        assert!(folder.path(&format!("c{index}")).exists());
        assert!(
            result(&folder, second, &format!("{saving} --max-steps 41"), 3) == undisturbed,
            "{flags}"
        );
    }
}

#[test]
fn a_time_limit_before_the_finish_is_resumed_into_it() {
    let (folder, _) = Folder::with_problem();
    let undisturbed = result(&folder, 0, "--input p.h5 --graph ring:4", 0);
    assert_eq!(
        folder.report(2, "--input p.h5 --graph ring:4 --checkpoint c --time-limit 1e-9", 3)["status"],
        "time-limit"
    );
    assert!(
        result(&folder, 0, "--input p.h5 --graph ring:4 --checkpoint c --resume", 0) == undisturbed
    );
}

/// Each turn has no time at all, so it ends at the first chance, and must still have gained.
#[test]
fn every_method_gets_to_its_answer_in_turns_of_no_time_on_changing_ranks() {
    let (folder, Problem { a, .. }) = (Folder::new(), Problem::random(37, 101, 5));
    let b = nalgebra::DMatrix::from_fn(37, 3, |i, k| ((i * i + 7 * k) as f64).sin());
    let file = folder.create("p.h5");
    store(&file, "A", &[37, 101], a.transpose().as_slice());
    store(&file, "b", &[37], b.column(0).as_slice());
    store(&file, "B", &[37, 3], b.transpose().as_slice());
    drop(file);
    let methods = [
        ("--algorithm working-set", "b"),
        ("--algorithm first-order --partition column", "b"),
        ("--algorithm first-order --sigma 0.1", "B"),
        ("--algorithm auto --partition column", "B"),
        ("--graph ring:4", "B"),
        ("--graph ring:4 --finish private", "b"),
        ("--graph ring:4 --partition column --sigma 0.1", "b"),
    ];
    for (method, rhs) in methods {
        let flags = format!("--input p.h5 --rhs {rhs} {method}");
        folder.report(0, &flags, 0);
        let undisturbed = bits(&folder.vector("p.solution.h5", "x"));
        let saving = format!("{flags} --checkpoint c --resume");
        let turn = |ranks| folder.run(ranks, &format!("{saving} --time-limit 1e-9")).code;
        std::fs::remove_file(folder.path("c")).ok();
        // Without a graph, the blocks follow the ranks, and so do the last bits.
        let ranks = if method.contains("--graph") { 3 } else { 0 };
        let codes = [0, ranks, 0].map(turn);
        assert!(
            codes[0] == Some(3) && codes.iter().all(|code| matches!(code, Some(0 | 3))),
            "{method}"
        );
        folder.report(0, &saving, 0);
        assert!(bits(&folder.vector("p.solution.h5", "x")) == undisturbed, "{method}");

        std::fs::remove_file(folder.path("c")).unwrap();
        let last = (0..300).map(|k| turn(if k == 2 { 3 } else { 0 })).find(|&code| code != Some(3));
        assert_eq!(last, Some(Some(0)), "{method}");
        folder.report(0, &format!("verify --input p.h5 --rhs {rhs}"), 0);
    }
}

#[test]
fn twenty_kills_at_random_moments_change_nothing() {
    let (folder, _) = Folder::with_problem();
    let flags = "--input p.h5 --graph ring:7 --rho 1e4 --finish off --max-steps 3000";
    let (undisturbed, saving) = (
        result(&folder, 0, flags, 3),
        format!("{flags} --checkpoint c --checkpoint-every 1e-9 --resume"),
    );
    let rng = &mut rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for kill in 0..20 {
        std::fs::remove_file(folder.path("c")).ok();
        let mut child = folder.command([0, 2, 3][kill % 3], &saving).spawn().unwrap();
        await_first_check(&mut child);
        std::thread::sleep(Duration::from_micros(rng.random_range(0..60_000)));
        solvers(child.id()).into_iter().for_each(|process| signal("KILL", process));
        Run::of(child);
        assert!(
            result(&folder, 0, &format!("{flags} --checkpoint c --resume"), 3) == undisturbed,
            "kill {kill}"
        );
    }
    assert!(
        !std::fs::read_dir(folder.path("")).unwrap().any(|entry| entry
            .unwrap()
            .file_name()
            .to_string_lossy()
            .starts_with(".c."))
    );
}

#[test]
fn sigusr1_saves_and_goes_on_and_sigterm_saves_and_stops() {
    let (folder, _) = Folder::with_problem();
    let mut child = folder
        .command(2, "--input p.h5 --rho 1e9 --finish off --max-steps 1e9 --checkpoint c")
        .spawn()
        .unwrap();
    await_first_check(&mut child);
    let rank = solvers(child.id())[1];
    signal("USR1", rank);
    let appears =
        |_| folder.path("c").exists() || (std::thread::sleep(Duration::from_millis(10)), false).1;
    assert!((0..6000).any(appears));
    let first = folder.read("c");
    signal("TERM", rank);
    let run = Run::of(child);
    assert!(run.code == Some(3) && run.stdout.contains("interrupted"), "{}", run.stderr);
    assert!(folder.read("c") != first);
}

#[test]
fn a_checkpoint_of_another_run_is_refused() {
    let (folder, mut problem) = Folder::with_problem();
    let flags = "--input p.h5 --graph ring:4 --checkpoint c --resume --json";
    assert_eq!(folder.run(0, &format!("{flags} --finish off --max-steps 9")).code, Some(3));
    folder.refuses(2, flags, "finish \"off\", not \"on\"");
    folder.refuses(0, "--input p.h5 --checkpoint c --resume --json --algorithm auto", "\"d-admm\"");
    let whole = folder.read("c");
    folder.write("c", &whole[..whole.len() - 9]);
    folder.refuses(2, &format!("{flags} --finish off"), "damaged");
    folder.write("c", &whole);
    problem.a[(36, 3)] += 1e-9;
    problem.write(&folder.create("p.h5"));
    folder.refuses(2, &format!("{flags} --finish off"), "other data");
    folder.write("c", "notes");
    folder.refuses(0, flags, "no checkpoint");
}

#[test]
fn files_of_format_version_1_still_open() {
    let folder = Folder::new();
    let input = format!("--input {}", data_file("Ab-plain.npz"));
    folder.report(
        0,
        &format!("verify {input} --solution {}", data_file("version1.solution.h5")),
        0,
    );
    for partition in PARTITIONS {
        std::fs::copy(data_file(&format!("version1-{partition}.checkpoint")), folder.path("c"))
            .unwrap();
        let run = folder.run(0, &format!("{input} --graph ring:3 --partition {partition} --finish off --checkpoint c --resume"));
        let first_row = run
            .stdout
            .lines()
            .skip_while(|line| !line.contains("objective"))
            .nth(1)
            .unwrap_or_default();
        assert!(
            run.code == Some(0) && first_row.trim().starts_with("10 "),
            "{}{}",
            run.stdout,
            run.stderr
        );
    }
}

/// Between them they have every kind of record: rescaled and sparse rows, weights, a ridge, a step
/// length, each method's counters, and a finish still to come.
#[test]
fn every_kind_of_version_1_checkpoint_reaches_the_answer_and_is_saved_as_version_2() {
    let (folder, input) =
        (Folder::new(), format!("--input {} --graph ring:3", data_file("uneven.h5")));
    let kinds = [
        ("bb", "--finish off --local-solver bb", 0),
        ("noise", "--finish off --sigma 0.5 --nonnegative", 0),
        ("nesterov", "--finish off --algorithm double-nesterov", 0),
        ("subgradient", "--finish off --algorithm subgradient --max-steps 300", 3),
        ("finish", "--partition column", 0),
    ];
    for (index, (name, flags, code)) in kinds.into_iter().enumerate() {
        let fresh = folder.report(0, &format!("{input} {flags}"), code);
        std::fs::copy(data_file(&format!("version1-{name}.checkpoint")), folder.path("c")).unwrap();
        let resume = format!("{input} {flags} --checkpoint c --resume --checkpoint-every 1e-9");
        let resumed = folder.report(3 * (index % 2), &resume, code);
        assert!(
            (number(&resumed, "objective") / number(&fresh, "objective") - 1.0).abs() < 1e-5,
            "{name}"
        );
        assert!((number(&resumed, "steps") - number(&fresh, "steps")).abs() <= 20.0, "{name}");
        assert!(String::from_utf8_lossy(&folder.read("c")).contains("\"format_version\":2"));
        assert_eq!(folder.report(0, &resume, code)["objective"], resumed["objective"]);
    }
    std::fs::copy(data_file("version1-finish.checkpoint"), folder.path("c")).unwrap();
    folder.write("w.csv", "1\n".repeat(14));
    folder.refuses(
        0,
        &format!("{input} --partition column --weights w.csv --checkpoint c --resume --json"),
        "other data",
    );
}

#[test]
fn a_full_disk_is_an_error_and_spares_earlier_files() {
    let (folder, _) = Folder::with_problem();
    folder.report(0, "--input p.h5 --graph ring:2 --checkpoint c --max-steps 5", 0);
    let before = ["p.solution.h5", "c"].map(|name| folder.read(name));
    for flags in [
        "--input p.h5",
        "--input p.h5 --graph ring:2 --checkpoint c --max-steps 5",
        "generate --scenario 4 --output p.solution.h5",
    ] {
        let Run { code, stderr, .. } = folder.shell(&format!("ulimit -f 1; $DBP {flags}"));
        assert!(
            code == Some(1) && stderr.contains("cannot write the file: File too large"),
            "{flags}: {code:?} {stderr}"
        );
        assert!(["p.solution.h5", "c"].map(|name| folder.read(name)) == before);
    }
}

/// There is room for x, but not for the state of the nodes.
#[test]
fn a_checkpoint_that_fails_does_not_cost_the_solution() {
    let (folder, problem) = Folder::with_problem();
    let line = "ulimit -f 2; $DBP --input p.h5 --graph ring:7 --finish off --output x.csv \
        --checkpoint c --checkpoint-every 1e-9";
    let run = folder.shell(&line.replace("x.csv", "x.npy"));
    assert_eq!((run.code, run.stderr.matches("no checkpoint was saved").count()), (Some(0), 1));
    folder.succeeds("verify --input p.h5 --solution x.npy");

    // A run that stops early was meant to go on from its checkpoint.
    let run = folder.shell(&format!("{} --max-steps 9", line.replace("-f 2", "-f 4")));
    assert!(run.code == Some(1) && run.stdout.contains("step-limit"), "{}", run.stderr);
    assert_eq!(folder.read("x.csv").split(|&byte| byte == b'\n').count(), problem.x.len() + 1);
    assert!(!folder.path("c").exists());
}

#[test]
fn copies_that_mpi_did_not_connect_are_refused_once() {
    let (folder, _) = Folder::with_problem();
    let task = |index: &str, mpi: Option<&str>| {
        let mut command = folder.command(0, "--input p.h5");
        command
            .envs([("SLURM_STEP_NUM_TASKS", "4"), ("SLURM_PROCID", index)])
            .envs(mpi.map(|value| ("DBP_MPI", value)));
        Run::of(command.spawn().unwrap())
    };
    let [first, second, independent] = [task("0", None), task("1", None), task("1", Some("off"))];
    assert_eq!([first.code, second.code, independent.code], [Some(2), Some(2), Some(0)]);
    assert!(first.stderr.contains("srun --mpi=pmix") && second.stderr.is_empty());
}

#[test]
fn help_is_given_once_whatever_started_the_copies() {
    let folder = Folder::new();
    for (index, count) in [(0, 1), (1, 0)] {
        let run = folder.shell(&format!("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID={index} $DBP --help"));
        assert_eq!((run.code, run.stdout.matches("Usage:").count()), (Some(0), count));
    }
    let run = folder.run(3, "--version");
    assert_eq!((run.code, run.stdout.lines().count()), (Some(0), 1));
}

#[test]
fn a_refused_resume_names_the_setting_and_not_its_hash() {
    let (folder, _) = Folder::with_problem();
    let cases = [
        ("--tv 101 --upper 9", "--tv 101 --upper 8", "with --upper 9.0, not 8.0;"),
        ("--tv 101", "--tv 101 --lower=-9", "with --lower unset, not -9.0;"),
        ("--tv 101", "--analysis dct(101)", "with another --analysis or --tv;"),
        ("--graph ring:4", "--graph ring:5", "with a graph of 4 nodes, not 5 nodes;"),
        ("--graph ring:4", "--graph complete:4", "with another graph of 4 nodes;"),
    ];
    for (index, (saved, resumed, words)) in cases.into_iter().enumerate() {
        let stop = if saved.contains("graph") { "--finish off" } else { "--algorithm auto" };
        let flags = format!("--input p.h5 {stop} --max-steps 6 --checkpoint c{index} --resume");
        folder.report(0, &format!("{flags} {saved}"), 3);
        folder.refuses(0, &format!("{flags} {resumed} --json"), words);
    }
}
