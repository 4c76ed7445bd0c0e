//! Results, files and exit codes of one process.

use hdf5::types::VarLenUnicode;

use crate::support::*;

#[test]
fn a_solve_reports_and_stores_the_documented_fields() {
    let (folder, problem) = Folder::with_problem();
    let report = folder.report(0, "--input p.h5 --graph ring:5", 0);
    let fields = "steps objective residual gap nonzeros error nodes ranks edges colors messages bytes global_rounds read_seconds solve_seconds";
    assert!(fields.split(' ').all(|field| number(&report, field) >= 0.0));
    assert_eq!(
        ["nonzeros", "nodes", "ranks", "edges", "colors"].map(|field| number(&report, field)),
        [5.0, 5.0, 1.0, 5.0, 3.0]
    );
    let objective = problem.assert_proved(&folder, "p.solution.h5");
    assert!((number(&report, "objective") - objective).abs() < 1e-12);

    let file = folder.open("p.solution.h5");
    let text = |name| file.attr(name).unwrap().read_scalar::<VarLenUnicode>().unwrap().to_string();
    assert_eq!(
        ["status", "algorithm", "partition", "rho"].map(text),
        ["optimal", "d-admm", "row", "auto"]
    );
    assert_eq!(file.attr("format_version").unwrap().read_scalar::<i64>().unwrap(), 1);
    assert_eq!(folder.vector("p.solution.h5", "history/gap").last(), Some(&number(&report, "gap")));
}

#[test]
fn the_console_fits_its_width_and_gives_the_verdict() {
    let run = Folder::with_problem().0.run(0, &format!("--input p.h5 --graph ring:5 {PAPER}"));
    assert!(run.stdout.lines().all(|line| line.chars().count() <= 74), "{}", run.stdout);
    assert!(run.stdout.contains("status    optimal after") && run.stderr.is_empty());
}

#[test]
fn one_process_announces_the_method_that_runs_and_repeats_no_row() {
    let (folder, _) = Folder::with_problem();
    for graph in ["", "--graph ring:5"] {
        let shown = folder.run(0, &format!("--input p.h5 {graph}")).stdout;
        assert_eq!(shown.contains("d-admm"), !graph.is_empty(), "{shown}");
        assert_eq!(shown.contains("10000 steps"), !graph.is_empty(), "{shown}");
        let table = shown.lines().skip_while(|line| !line.ends_with("seconds")).skip(1);
        let rows = table.take_while(|line| !line.starts_with('-'));
        let figures = Vec::from_iter(rows.filter_map(|row| row.get(11..66)));
        assert!(figures.len() > 1 && figures.windows(2).all(|two| two[0] != two[1]), "{shown}");
    }
}

#[test]
fn several_right_hand_sides_show_progress_and_then_each_answer() {
    let folder = Folder::new();
    folder.write("A.csv", "1,0,2,1\n0,1,1,3\n1,1,0,1\n");
    folder.write("b.csv", "2 1\n1 3\n0 1\n");
    let shown = folder.run(0, "--input A.csv --rhs b.csv --graph ring:3 --finish off").stdout;
    let rows = Vec::from_iter(shown.lines().map(|line| Vec::from_iter(line.split_whitespace())));
    let place = |start: [&str; 2]| rows.iter().position(|row| row.starts_with(&start));
    let order = [["b", "step"], ["0", "5"], ["b", "status"], ["0", "optimal"], ["1", "optimal"]];
    assert!(order.map(|start| place(start).expect(&shown)).is_sorted(), "{shown}");
}

#[test]
fn the_console_credits_the_finish_and_never_seems_to_lose_ground() {
    let (folder, _) = Folder::with_problem();
    for flags in ["--algorithm subgradient", "--partition column --finish private", "--sigma 0.5"] {
        let shown = folder.run(0, &format!("--input p.h5 --graph ring:5 {flags}")).stdout;
        assert!(shown.lines().all(|line| line.chars().count() <= 74), "{shown}");
        assert!(
            shown.contains("rounds of the finish") && !shown.contains("after 5 steps"),
            "{shown}"
        );
        assert!(shown.contains(", started by 5 steps of "), "{shown}");
        let rows = shown.lines().filter_map(|line| {
            let numbers = line.get(11..)?.split_whitespace().map(str::parse::<f64>);
            numbers.collect::<Result<Vec<_>, _>>().ok().filter(|numbers| numbers.len() >= 4)
        });
        let (bounds, accuracies): (Vec<_>, Vec<_>) = rows.map(|row| (row[1], -row[3])).unzip();
        assert!(bounds.len() > 2 && bounds.is_sorted() && accuracies.is_sorted(), "{shown}");
    }
}

#[test]
fn both_local_solvers_take_the_same_steps() {
    let (folder, _) = Folder::with_problem();
    for partition in PARTITIONS {
        let flags = format!(
            "--input p.h5 --graph lattice:2x3 --partition {partition} {PAPER} --stop-at-error 1e-5"
        );
        let [newton, bb] = ["newton", "bb"]
            .map(|solver| folder.report(0, &format!("{flags} --local-solver {solver}"), 0));
        assert_eq!(
            (&newton["status"], &newton["steps"]),
            (&"reference-reached".into(), &bb["steps"])
        );
    }
}

#[test]
fn a_stall_gives_all_entries_one_rho_again_and_keeps_the_answer() {
    let (folder, _) = Folder::with_problem();
    // No run can meet this tolerance, so progress must cease.
    let mut command =
        folder.command(0, "--input p.h5 --graph ring:5 --finish off --tol 1e-30 --max-steps 4000");
    let run = Run::of(command.env("RUST_LOG", "info").spawn().unwrap());
    assert!(
        run.code == Some(3) && run.stderr.matches("one ρ for all").count() == 1,
        "{}",
        run.stderr
    );
    assert!(*folder.vector("p.solution.h5", "history/error").last().unwrap() < 1e-9);
}

#[test]
fn limits_exit_3_and_write_the_best_x() {
    let (folder, problem) = Folder::with_problem();
    for (limit, status) in [("--max-steps 12", "step-limit"), ("--time-limit 1e-9s", "time-limit")]
    {
        let report = folder.report(0, &format!("--input p.h5 --graph ring:9 {PAPER} {limit}"), 3);
        assert_eq!(report["status"], status);
        assert!(
            (problem.error(&folder.vector("p.solution.h5", "x")) - number(&report, "error")).abs()
                < 1e-12
        );
    }
}

#[test]
fn an_interrupt_exits_3_and_writes_the_best_x() {
    let (folder, _) = Folder::with_problem();
    let mut child = folder
        .command(0, "--input p.h5 --graph ring:9 --rho 1e9 --finish off --max-steps 1e9")
        .spawn()
        .unwrap();
    await_first_check(&mut child);
    signal("INT", solvers(child.id())[0]);
    let run = Run::of(child);
    assert!(run.code == Some(3) && run.stdout.contains("interrupted after"));
    assert_eq!(folder.vector("p.solution.h5", "x").len(), 101);
}

#[test]
fn verify_accepts_a_proof_and_nothing_less() {
    let (folder, _) = Folder::with_problem();
    folder.report(0, "--input p.h5", 0);
    assert_eq!(folder.report(2, "verify --input p.h5", 0)["verified"], true);
    let [x, y] = ["x", "y"].map(|name| folder.vector("p.solution.h5", name));
    for (x_change, y_change) in [(1e-3, 0.0), (0.0, 1e-3)] {
        let file = folder.create("forged.h5");
        store(&file, "x", &[101], &[&[x[0] + x_change], &x[1..]].concat());
        store(&file, "y", &[37], &[&[y[0] + y_change], &y[1..]].concat());
        drop(file);
        assert_eq!(
            folder.report(0, "verify --input p.h5 --solution forged.h5", 1)["verified"],
            false
        );
    }
}

#[test]
fn generate_is_seeded_and_its_problems_are_solved() {
    let folder = Folder::new();
    let generate = |seed: u64| {
        assert_eq!(
            folder
                .run(
                    0,
                    &format!(
                        "generate --scenario 4 --network 5 --nodes 12 --seed {seed} --output s.h5"
                    )
                )
                .code,
            Some(0)
        );
        (Problem::read(&folder.open("s.h5")), folder.vector("s.h5", "graph/edges"))
    };
    let [(other, _), (first, edges), (again, same_edges)] = [8, 7, 7].map(generate);
    assert!(first.a == again.a && first.x == again.x && edges == same_edges && first.x != other.x);
    assert_eq!(folder.report(0, "--input s.h5", 0)["edges"], 11);
    assert!(first.error(&folder.vector("s.solution.h5", "x")) < 1e-10);
}

#[test]
fn the_shipped_networks_are_what_generate_writes() {
    let folder = Folder::new();
    for network in 1..=7 {
        folder.succeeds(&format!("generate --network {network} --nodes 50 --output g.edges"));
        assert_eq!(
            folder.read("g.edges"),
            std::fs::read(format!("inputs/network{network}-50.edges")).unwrap()
        );
    }
}
