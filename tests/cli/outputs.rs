//! Writing loses neither the user's data nor a finished solve.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use crate::support::*;

const WRITERS: [&str; 5] = [
    "--input p.h5",
    "path --input p.h5 --lambdas 2",
    "convert --input p.h5",
    "generate --rows 3 --columns 5 --nonzeros 1",
    "generate --network 7",
];

#[test]
fn no_command_replaces_hdf5_that_another_program_wrote() {
    let (folder, _) = Folder::with_problem();
    store(&folder.create("data"), "Phi", &[2], &[1.0, 2.0]);
    let data = folder.read("data");
    folder.write("behind-a-header", [&[b' '; 1 << 16][..], &data].concat());
    folder.write("cut-short", &data[..500]);
    for (name, writer) in ["data", "behind-a-header", "cut-short"]
        .iter()
        .flat_map(|name| WRITERS.map(|writer| (name, writer)))
    {
        let before = folder.read(name);
        folder.refuses(0, &format!("{writer} --output {name}"), "no sign that dbp-mpi wrote it");
        assert_eq!(folder.read(name), before);
    }
    for (name, flags) in [("x.dual.npy", "--output x.npy"), ("p.svg", "--plot p.svg")] {
        folder.write(name, &data);
        folder.refuses(2, &format!("--input p.h5 {flags}"), name);
    }
}

#[test]
fn other_files_are_replaced_with_a_word() {
    let (folder, problem) = Folder::with_problem();
    let replaces = |writer: &str, name: &str| {
        let run = folder.run(0, &format!("{writer} --output {name}"));
        assert_eq!((run.code, run.stderr), (Some(0), format!("warning: replacing {name}\n")));
    };
    for writer in WRITERS {
        folder.write("out", "notes");
        replaces(writer, "out");
        replaces(writer, "out");
    }
    // The first release left no mark.
    fs::copy(data_file("version1.solution.h5"), folder.path("old.h5")).unwrap();
    replaces(WRITERS[0], "old.h5");
    let file = folder.create("old.h5");
    problem.write(&file);
    file.new_attr::<i64>().create("seed").unwrap().write_scalar(&1).unwrap();
    drop(file);
    replaces(WRITERS[3], "old.h5");
}

#[test]
fn data_that_appears_during_a_solve_is_spared_and_so_is_the_solution() {
    let (folder, _) = Folder::with_problem();
    let flags = "--input p.h5 --graph ring:2 --rho 1e9 --finish off --max-steps 1e9 --output x.h5";
    let mut child = folder.command(0, flags).spawn().unwrap();
    await_first_check(&mut child);
    folder.write("x.h5", folder.read("p.h5"));
    signal("TERM", solvers(child.id())[0]);
    let run = Run::of(child);
    assert!(run.code == Some(1) && folder.read("x.h5") == folder.read("p.h5"));
    let kept = run.stderr.split("The new data is in ").nth(1).unwrap().trim();
    assert_eq!(folder.vector(kept, "x").len(), 101);
}

/// There is room for y, which has 37 entries, but not for the 101 of x.
#[test]
fn a_failed_write_changes_no_file_and_still_gives_the_verdict() {
    let (folder, _) = Folder::with_problem();
    let names = ["x.csv", "x.dual.csv"];
    names.iter().for_each(|name| folder.write(name, "earlier"));
    let line =
        "ulimit -f 1; $DBP --input p.h5 --graph ring:3 --finish off --lambda 1e-9 --max-steps 5";
    for (flags, verdict) in [
        (format!("{line} --output x.csv"), "step-limit"),
        (format!("{line} --json"), r#""status":"step-limit""#),
        ("ulimit -f 1; $DBP path --input p.h5 --lambdas 2".into(), "optimal"),
    ] {
        let Run { code, stdout, stderr } = folder.shell(&flags);
        assert!(code == Some(1) && stderr.contains("File too large"), "{flags}: {stderr}");
        assert!(stdout.contains(verdict) && !stdout.contains("written"), "{stdout}");
    }
    assert!(names.iter().all(|name| folder.read(name) == b"earlier"));
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 3);
}

#[test]
fn lost_standard_output_is_a_failure_unless_its_reader_left() {
    let (folder, problem) = Folder::with_problem();
    for flags in ["--input p.h5 --json", "verify --input p.h5", "inspect --input p.h5", "--help"] {
        let run = folder.shell(&format!("$DBP {flags} >/dev/full"));
        assert!(run.code == Some(1) && run.stderr.contains("standard output"), "{flags}");
    }
    problem.assert_proved(&folder, "p.solution.h5");
    assert_eq!(folder.shell("set -o pipefail; $DBP --input p.h5 | true").code, Some(0));
    assert_eq!(folder.shell("$DBP --input absent 2>/dev/full").code, Some(2));
}

#[test]
fn links_are_followed_and_modes_kept() {
    let (folder, problem) = Folder::with_problem();
    fs::create_dir(folder.path("store")).unwrap();
    symlink("x.h5", folder.path("store/link.h5")).unwrap();
    symlink("store/link.h5", folder.path("link.h5")).unwrap();
    folder.succeeds("--input p.h5 --output link.h5");
    for mode in [0o600, 0o664, 0o440] {
        fs::set_permissions(folder.path("store/x.h5"), Permissions::from_mode(mode)).unwrap();
        folder.succeeds("--input p.h5 --output link.h5");
        assert_eq!(
            fs::metadata(folder.path("store/x.h5")).unwrap().permissions().mode() & 0o777,
            mode
        );
    }
    assert!(folder.path("link.h5").is_symlink() && folder.path("store/link.h5").is_symlink());
    problem.assert_proved(&folder, "store/x.h5");
    symlink("loop.h5", folder.path("loop.h5")).unwrap();
    folder.refuses(0, "--input p.h5 --output loop.h5", "not an ordinary file");
}

#[test]
fn a_folder_whose_name_is_not_utf8_takes_a_solution() {
    let (folder, problem) = Folder::with_problem();
    let run = folder.shell(
        "set -e; d=$'caf\\xe9'; mkdir $d; (cd $d; $DBP --input ../p.h5); \
         $DBP --input p.h5 --output $d/p.solution.h5; mv $d/p.solution.h5 .",
    );
    assert_eq!(run.code, Some(0), "{}", run.stderr);
    problem.assert_proved(&folder, "p.solution.h5");
}

#[test]
fn names_that_promise_something_else_are_not_taken_in_silence() {
    let (folder, _) = Folder::with_problem();
    for writer in &WRITERS[..4] {
        let run = folder.run(0, &format!("{writer} --output x.json"));
        assert!(run.code == Some(0) && run.stderr.contains("as HDF5, not as .json"), "{writer}");
        for name in ["x.xlsx", "x.XLS", "x.ods", "x.mat"] {
            folder.refuses(0, &format!("{writer} --output {name}"), ".h5");
            assert!(!folder.path(name).exists());
        }
        folder.refuses(0, &format!("{writer} --output -"), "standard output");
        folder.refuses(0, &format!("{writer} --output new/"), "names a folder");
        folder.refuses(0, &format!("{writer} --output {}", "x".repeat(300)), "too long");
    }
    folder.succeeds("--input p.h5 --output x.npy --lambda 1 --intercept");
    let run = folder.run(0, "--input p.h5 --output x.npy");
    assert!(run.stderr.contains("x.intercept.npy is from another solve"));
}

#[test]
fn titles_go_with_x_and_never_become_formulas() {
    let folder = Folder::new();
    folder.write("t.csv", "age,=1+2,\"a,b\",@x,y\n1,0,0,0,2\n0,1,0,0,3\n0,0,1,0,5\n0,0,0,1,7\n");
    folder.succeeds("--input t.csv --rhs y --output x.csv");
    let text = String::from_utf8(folder.read("x.csv")).unwrap();
    let titles = Vec::from_iter(text.lines().map(|line| line.rsplit_once(',').unwrap().0));
    assert_eq!(titles, ["", r#""age""#, r#""'=1+2""#, r#""a,b""#, r#""'@x""#]);
    folder.succeeds("verify --input t.csv --rhs y --solution x.csv");

    folder
        .succeeds("convert --input t.csv --rhs y --nodes 2 --partition column --output t{node}.h5");
    for command in ["", "path --lambdas 2"] {
        folder.succeeds(&format!("{command} --input t{{node}}.h5 --output x.h5"));
        let titles = folder.open("x.h5").dataset("titles").unwrap();
        let titles: Vec<hdf5::types::VarLenUnicode> = titles.read_raw().unwrap();
        assert_eq!(
            Vec::from_iter(titles.iter().map(|title| title.as_str())),
            ["age", "=1+2", "a,b", "@x"]
        );
    }
}
