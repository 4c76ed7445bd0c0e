//! What would not fit in memory is refused at once, and names cannot steer a terminal.

use crate::support::*;

#[test]
fn what_exceeds_a_memory_cap_is_refused_and_the_rest_runs() {
    let folder = Folder::new();
    folder.succeeds("generate --rows 20 --columns 5000 --nonzeros 2 --output p.h5");
    // 3.2 GB of A, of which only the first chunk is stored.
    let file = folder.create("large.h5");
    let a = file.new_dataset::<f64>().shape([20_000, 20_000]).chunk([1, 100]).create("A").unwrap();
    a.write_slice(&[1.0; 100], (0, 0..100)).unwrap();
    store(&file, "b", &[20_000], &[1.0; 20_000]);
    drop((a, file));
    for cap in ["-v", "-d"] {
        let capped = |flags: &str| folder.shell(&format!("ulimit {cap} 2000000; $DBP {flags}"));
        for flags in [
            "--input large.h5",
            "--input p.h5 --graph lattice:30000",
            "--input p.h5 --graph complete:30000",
            "--input p.h5 --graph watts-strogatz:30000:9000:0.5",
            "study --input p.h5 --graph lattice:30000",
            "convert --input p.h5 --graph geometric:30000 --output q.h5",
            "generate --network 2 --nodes 30000 --output g.edges",
            "generate --rows 9 --columns 130000000 --nonzeros 1 --output q.h5",
        ] {
            capped(flags).assert_refused(flags, &format!("ulimit {cap} leaves"));
        }
        assert_eq!(capped("--input p.h5 --graph lattice:16 --threads 2").code, Some(0));
    }
    for model in ["lattice:18446744073709551557", "complete:30001"] {
        folder.refuses(0, &format!("--input p.h5 --graph {model}"), "needs 1 to 30000 nodes");
    }
}

/// Runs the program on this many ranks, each of which has a cap of this many kilobytes.
fn run_capped(folder: &Folder, ranks: usize, cap: &str, kilobytes: usize, flags: &str) -> Run {
    let launcher =
        if ranks > 0 { format!("${{MPIRUN:-mpirun}} -n {ranks}") } else { String::new() };
    let line = format!("ulimit {cap} {kilobytes}; exec $DBP --threads 1 {flags}");
    folder.shell(&format!("{launcher} bash -c \"{line}\""))
}

/// Writes `o.h5`, whose b has 16 entries and whose `keep` lists 16 indices.
fn write_short_vectors(folder: &Folder) {
    let file = folder.create("o.h5");
    let keep = Vec::from_iter((0..16).map(f64::from));
    store(&file, "keep", &[16], &keep);
    store(&file, "b", &[16], &keep);
}

/// The flags for 16 rows and columns of a transform of this size, with the arrays of `o.h5`.
fn corner_of(transform: &str, size: usize) -> String {
    format!("--input o.h5 --operator 'take(keep,{size})@{transform}({size})@take(keep,{size}).H'")
}

#[test]
fn the_vectors_of_a_method_and_the_plan_of_a_prime_transform_are_counted() {
    let folder = Folder::new();
    folder.write("wide.svm", "1 1:1 16777216:1\n2 2:1\n3 5:1\n1 7:2\n");
    write_short_vectors(&folder);
    for ranks in [0, 2] {
        for flags in ["--input wide.svm --algorithm first-order", &corner_of("dct", 16_777_213)] {
            run_capped(&folder, ranks, "-v", 1 << 20, flags)
                .assert_refused(flags, "ulimit -v leaves");
        }
    }
}

/// The megabytes that `inspect` gives after these words, for the split by rows.
fn inspected_megabytes(shown: &str, words: &str) -> f64 {
    let line = shown.lines().find(|line| line.starts_with("by rows")).expect(shown);
    let (_, rest) = line.split_once(words).expect(shown);
    rest.split_once(" MB").expect(shown).0.parse().unwrap()
}

/// A cap just above the count is the one at which a count that is too low would end in an abort.
#[test]
fn the_least_memory_that_inspect_gives_is_needed_and_is_enough() {
    /// The program's own data, and the buffers that reading has freed, take less than this many megabytes.
    const PROGRAM: f64 = 16.0;
    let folder = Folder::new();
    folder.succeeds("generate --rows 1100 --columns 1200 --nonzeros 3 --output dense.h5");
    folder.succeeds(
        "generate --rows 40 --columns 400000 --per-column 1 --nonzeros 3 --output wide.h5",
    );
    folder.succeeds(
        "generate --rows 400000 --columns 40 --per-column 9 --nonzeros 3 --output tall.h5",
    );
    write_short_vectors(&folder);
    store(
        &folder.create("image.h5"),
        "b",
        &[1 << 18],
        &Vec::from_iter((0..1 << 18).map(f64::from)),
    );
    for flags in [
        "--input wide.h5",
        "--input tall.h5 --algorithm working-set",
        "--input wide.h5 --algorithm first-order --max-steps 12",
        "--input wide.h5 --algorithm first-order --lambda 0.01 --max-steps 12",
        "--input wide.h5 --graph ring:3 --finish off --max-steps 6",
        "--input dense.h5 --algorithm working-set",
        "--input image.h5 --operator 'eye(262144)' --tv 512,512 --sigma 9 --algorithm auto --max-steps 3",
        &format!("{} --algorithm first-order --max-steps 1", corner_of("fft", 250_007)),
    ] {
        let shown = folder.shell(&format!("$DBP inspect --ranks 1 {flags}")).stdout;
        let least = inspected_megabytes(&shown, "at least ");
        let run = |megabytes: f64| {
            run_capped(&folder, 0, "-d", (megabytes * 1e6 / 1024.0) as usize, flags)
        };
        run(least).assert_refused(flags, "ulimit -d leaves");
        let Run { code, stdout, stderr } = run(least + PROGRAM);
        assert!(matches!(code, Some(0 | 3)), "{flags}: {code:?}\n{shown}{stdout}{stderr}");
    }
}

#[test]
fn a_working_set_that_outgrows_its_memory_gives_way_to_the_first_order_method() {
    let folder = Folder::new();
    folder.succeeds(
        "generate --rows 4000 --columns 20000 --per-column 8 --nonzeros 600 --output p.h5",
    );
    let run = |algorithm: &str| {
        let flags = format!("--input p.h5 --algorithm {algorithm} --tol 1e-4 --json");
        let run = run_capped(&folder, 0, "-d", 30_000, &flags);
        serde_json::from_str::<serde_json::Value>(&run.stdout).expect(&run.stderr)
    };
    assert_eq!(run("working-set")["cause"], "size");
    assert_eq!(run("auto")["status"], "optimal");
}

#[test]
fn control_characters_in_names_reach_neither_the_terminal_nor_a_plot() {
    let (folder, problem) = Folder::with_problem();
    let name = "a\u{1b}[2J\u{7}\u{9b}b";
    let file = folder.create(&format!("{name}.h5"));
    problem.write(&file);
    store(&file, name, &[1], &[1.0]);
    drop(file);
    let is_clean = |text: &str| !text.contains(|c: char| c.is_control() && c != '\n');
    for flags in [
        format!("--input {name}.h5 --plot p.svg"),
        format!("--input {name}.h5 --json"),
        format!("path --input {name}.h5 --lambdas 2 --plot path.svg"),
        format!("inspect --input {name}.h5"),
        format!("--input {name}.h5 --rhs absent"),
        format!("convert --input p.h5 --output {name}.hdf5"),
    ] {
        let Run { stdout, stderr, .. } = folder.run(0, &flags);
        let shown = stdout + &stderr;
        assert!(is_clean(&shown) && shown.contains(r"a\u001b[2J\u0007\u009bb"), "{shown:?}");
    }
    assert!(is_clean(&folder.run(0, &format!("--input p.h5 --partition {name}")).stderr));
    for plot in ["p.svg", "path.svg"] {
        assert!(is_clean(&String::from_utf8(folder.read(plot)).unwrap()));
    }
}
