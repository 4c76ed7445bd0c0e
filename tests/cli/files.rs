//! Files as people save them, read by one process and by several ranks.

mod conventions;
mod misread;
mod parts;
mod storage;
mod tables;

use crate::support::*;

/// The matrix in `tests/data`, and its Basis Pursuit solution.
fn saved_problem() -> Problem {
    let a = nalgebra::DMatrix::from_row_slice(
        3,
        5,
        &[1, 0, 2, 0, 5, 0, 3, 4, 0, 0, 6, 0, 0, 7, 1].map(f64::from),
    );
    Problem {
        a,
        b: vec![5.0, 4.0, 6.0].into(),
        x: vec![27.0 / 29.0, 0.0, 1.0, 0.0, 12.0 / 29.0].into(),
    }
}

fn assert_solves_saved_problem(folder: &Folder, ranks: usize, flags: &str) {
    folder.report(ranks, &format!("{flags} --output x.h5"), 0);
    saved_problem().assert_proved(folder, "x.h5");
    assert!(saved_problem().error(&folder.vector("x.h5", "x")) < 1e-12, "{flags}");
}

#[test]
fn every_format_gives_the_same_answer_in_parts_and_after_convert() {
    let folder = Folder::new();
    let names = std::fs::read_dir(data_file(""))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    for (index, name) in std::collections::BTreeSet::from_iter(names)
        .iter()
        .filter(|name| name.starts_with('A'))
        .enumerate()
    {
        let rhs = if name.starts_with("Ab") {
            String::new()
        } else {
            format!("--rhs {}", data_file("b.npy"))
        };
        let input = format!("--input {} {rhs}", data_file(name));
        assert_solves_saved_problem(
            &folder,
            2,
            &format!("{input} --partition {}", PARTITIONS[index % 2]),
        );
        assert_eq!(
            folder.run(0, &format!("convert {input} --graph ring:3 --output c.h5")).code,
            Some(0)
        );
        assert_solves_saved_problem(
            &folder,
            0,
            &format!("--input c.h5 --partition {}", PARTITIONS[1 - index % 2]),
        );
    }
}

#[test]
fn reversed_dimensions_are_pointed_out_and_mended() {
    let (folder, input) = (Folder::new(), format!("--input {}", data_file("reversed.h5")));
    folder.refuses(
        0,
        &input,
        "/A is 5×3 but /b has 3 entries; if MATLAB or Julia wrote it, pass --transpose",
    );
    assert_solves_saved_problem(&folder, 2, &format!("{input} --transpose"));
}

#[test]
fn arrays_may_have_other_names_and_files() {
    let (folder, problem) = (Folder::new(), saved_problem());
    store(&folder.create("d.h5"), "run/Phi", &[3, 5], problem.a.transpose().as_slice());
    folder.write("y.csv", "reading\n5\n4\n6\n");
    for flags in
        ["--matrix d.h5:run/Phi --rhs y.csv", "--input d.h5 --matrix :/run/Phi --rhs y.csv"]
    {
        assert_solves_saved_problem(&folder, 0, flags);
    }
    folder.refuses(0, "--input y.csv", "--rhs");
}

#[test]
fn a_table_a_struct_or_libsvm_holds_a_whole_problem() {
    let folder = Folder::new();
    folder.write("p.svm", "5 1:1 3:2 5:5\n4 2:3 3:4\n6 1:6 4:7 5:1\n");
    assert_solves_saved_problem(&folder, 2, "--input p.svm --partition column");
    let fields =
        format!("--input {} --matrix Problem.A --rhs Problem.aux.b", data_file("struct-v7.mat"));
    assert_solves_saved_problem(&folder, 0, &fields);
    // Structs in MATLAB's -v7.3 are groups.
    saved_problem().write(&folder.create("s.h5").create_group("S").unwrap());
    assert_solves_saved_problem(&folder, 0, "--input s.h5 --matrix S.A --rhs S.b");
    let book = format!("--input {0} --rhs y --graph {0}:links", data_file("table.xlsx"));
    assert_solves_saved_problem(&folder, 3, &book);
    let shown = folder.run(0, &book).stdout;
    let said = [
        "the header in lines 1, 3 and the empty column 1 and the index in column 2; read p, q, r, s, t",
        "3 nodes, 2 edges",
    ];
    assert!(said.iter().all(|words| shown.contains(words)), "{shown}");
}

#[test]
fn a_doubt_is_on_standard_error_and_in_the_report() {
    let folder = Folder::new();
    folder.write("A.csv", "0,1,0,2,0,5\n1,0,3,4,0,0\n2,6,0,0,7,1\n");
    let input = format!("--input A.csv --rhs {}", data_file("b.npy"));
    for (ranks, command) in [(2, ""), (0, "verify"), (0, "path --lambdas 2")] {
        let run = folder.run(ranks, &format!("{command} {input} --json"));
        let report: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
        let warning = report["warnings"][0].as_str().unwrap();
        assert!(warning.contains("--index matrix") && run.stderr.matches(warning).count() == 1);
    }
    assert_solves_saved_problem(&folder, 0, &format!("{input} --index"));
    assert_eq!(folder.report(0, &format!("{input} --index"), 0)["warnings"], serde_json::json!([]));
}

#[test]
fn a_graph_may_be_any_array_or_the_one_stored_with_a_problem() {
    let (folder, _) = Folder::with_problem();
    let file = folder.create("g.h5");
    store(&file, "W", &[3, 3], &[0, 2, 0, 2, 0, 1, 0, 1, 0]);
    store(&file, "ends", &[2, 3], &[1, 2, 3, 2, 3, 4]);
    store(&file, "graph/edges", &[1, 2], &[0, 1]);
    drop(file);
    folder.write("edges.graph", "0 1\n1 2\n");
    for (graph, edges) in [("g.h5:W", 2), ("g.h5:ends", 3), ("g.h5", 1), ("edges.graph", 2)] {
        let report = folder.report(0, &format!("--input p.h5 --graph {graph}"), 0);
        assert!(report["nodes"] == edges + 1 && report["edges"] == edges, "{report}");
    }
    folder.refuses(0, "--input p.h5 --graph g.h5:W --output g.h5", "overwrite an input");
}

#[test]
fn solutions_in_npy_and_csv_keep_every_bit_and_verify() {
    let (folder, _) = Folder::with_problem();
    for output in ["x.h5", "x.npy", "x.csv"] {
        folder.report(0, &format!("--input p.h5 --output {output}"), 0);
        folder.report(0, &format!("verify --input p.h5 --solution {output}"), 0);
    }
    let (x, text) = (folder.vector("x.h5", "x"), String::from_utf8(folder.read("x.csv")).unwrap());
    assert_eq!(text.lines().map(|line| line.parse().unwrap()).collect::<Vec<f64>>(), x);
    assert!(
        folder.read("x.npy").ends_with(&x.iter().flat_map(|x| x.to_le_bytes()).collect::<Vec<_>>())
    );
}

#[test]
fn what_cannot_be_read_or_held_is_refused_with_the_cause() {
    let (folder, _) = Folder::with_problem();
    folder.write("cut.h5", &folder.read("p.h5")[..9000]);
    let huge = folder.create("huge.h5");
    let tall =
        huge.new_dataset::<f64>().shape([1 << 22, 1 << 22]).chunk([1, 8]).create("tall").unwrap();
    let b = huge.new_dataset::<f64>().shape([1 << 22]).chunk([8]).create("b").unwrap();
    tall.write_slice(&[1.0], (0, 0..1)).and(b.write_slice(&[1.0], 0..1)).unwrap();
    drop((tall, b, huge));
    for ranks in [0, 2] {
        folder.refuses(ranks, "--input cut.h5", "cut short");
        folder.refuses(ranks, "--input huge.h5 --matrix :tall", "TB of memory");
    }
    let complex = ["A", "b"].map(|name| data_file(&format!("complex-{name}.npy")));
    folder.refuses(
        0,
        &format!("--input {} --rhs {1} --weights {1}", complex[0], complex[1]),
        "must be real",
    );
    folder.refuses(0, &format!("--input {}", data_file("virtual.h5")), "absent.h5 is missing");
    if hdf5::library_version().0 < 2 {
        folder.refuses(0, &format!("--input {}", data_file("newest.h5")), "too new");
    }
}

#[test]
fn inspect_gives_the_split_and_the_memory() {
    let run = Folder::with_problem().0.run(0, "inspect --input p.h5 --graph ring:4 --ranks 2");
    assert!(
        run.stdout.contains("/A: 37×101")
            && run.stdout.contains("by rows: blocks of up to 10×101; a rank needs 15.4 kB for A"),
        "{}",
        run.stdout
    );
}

#[test]
fn a_locked_read_only_input_is_read() {
    let (folder, _) = Folder::with_problem();
    let lock = std::fs::File::open(folder.path("p.h5")).unwrap();
    lock.lock().unwrap();
    lock.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o444)).unwrap();
    assert_eq!(folder.report(0, "--input p.h5", 0)["status"], "optimal");
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs DBP_REFERENCE_DATA")]
fn real_programs_files_give_their_values_or_the_cause() {
    let arrays =
        ["a2x2: 2×2 = [1 3; 4 2]", "a1x2: 1×2", "a2x1: 2×1", "string: it does not hold numbers"];
    let sparse = [
        "sparse_random: 3×3, sparse with 4 entries = [0 6 0; 8 0 1; 0 0 9]",
        "sparse_complex: 3×3, complex, sparse with 4 entries = [0+0i 6+6i 0+0i; 8+8i 0+0i 1+1i; 0+0i 0+0i 9+9i]",
        "sparse_logical: 5×5",
    ];
    let octave = [
        "A: 2×3 = [1 0 2; 0 3 4]",
        "b: 2×1 = [5; 6]",
        "S: 2×3, sparse with 4 entries = [1 0 2; 0 3 4]",
        "problem: A is 2×3",
    ];
    let expected: [(&str, &[&str]); 10] = [
        ("mat-jl/v6_array.mat", &arrays),
        ("mat-jl/v7_array.mat", &arrays),
        ("mat-jl/v7.3_array.mat", &[&arrays[..], &["empty: it is an empty array"]].concat()),
        ("mat-jl/v7_sparse.mat", &sparse),
        ("mat-jl/v7.3_sparse.mat", &sparse),
        (
            "mat-jl/v7.3_complex.mat",
            &["imaginary: 1×7, complex = [1+0i -1+0i 1+1i 1-1i -1+1i -1-1i 0+1i]"],
        ),
        ("octave/octave_hdf5.h5", &octave),
        ("octave/octave_v7.mat", &octave),
        ("anndata/adata.h5ad", &["/X: 30×20, sparse with 239 entries"]),
        ("matrixmarket-jl/test.mtx", &["11×12, sparse with 5 entries"]),
    ];
    let (folder, _) = Folder::with_problem();
    let saved = |name: &str| reference_file(&format!("saved-files/{name}"));
    for (name, lines) in expected {
        let shown = folder.run(0, &format!("inspect --input {}", saved(name))).stdout;
        assert!(lines.iter().all(|line| shown.contains(line)), "{shown}");
    }
    folder.write("zeros.csv", "0\n".repeat(30));
    folder.report(2, &format!("--matrix {}:X --rhs zeros.csv", saved("anndata/adata.h5ad")), 0);
    folder.refuses(0, &format!("--input {}", saved("octave/octave_default.mat")), "save with -v7");
    folder.refuses(
        0,
        &format!("--input p.h5 --graph {}", saved("networkx/hartford_drug.edgelist")),
        "not connected",
    );
    for (graph, nodes, edges) in [
        (saved("snap/karate.edgelist"), 34, 77),
        (saved("metis/test.mgraph"), 766, 1314),
        (reference_file("networks/power-grid.edges"), 4941, 6594),
    ] {
        let report = folder.report(0, &format!("--input p.h5 --graph {graph}"), 0);
        assert!(report["nodes"] == nodes && report["edges"] == edges, "{report}");
    }
}
