//! HDF5 datasets whose numbers are elsewhere or absent, and sizes that a file only claims.

use std::ops::Range;

use super::{assert_solves_saved_problem, saved_problem};
use crate::support::*;

/// Writes `v.h5`, whose A takes these rows from these datasets of `p.h5`.
fn write_virtual(folder: &Folder, mappings: &[(&str, Range<usize>)]) {
    let file = folder.create("v.h5");
    let map = |builder: hdf5::DatasetBuilderEmptyShape, (name, rows): &(&str, Range<usize>)| {
        builder.virtual_map("p.h5", name, [3, 5], (rows.clone(), ..), [3, 5], (rows.clone(), ..))
    };
    mappings.iter().fold(file.new_dataset::<f64>().shape([3, 5]), map).create("A").unwrap();
    store(&file, "b", &[3], saved_problem().b.as_slice());
}

#[test]
fn a_virtual_dataset_is_read_only_if_all_of_it_is_there() {
    let folder = Folder::new();
    let source = folder.create("p.h5");
    saved_problem().write(&source);
    store(&source, "short", &[2, 5], &[1.0; 10]);
    source.new_dataset::<f64>().shape([3, 5]).create("unwritten").unwrap();
    drop(source);
    write_virtual(&folder, &[("A", 0..2), ("A", 1..3)]);
    for partition in PARTITIONS {
        assert_solves_saved_problem(&folder, 2, &format!("--input v.h5 --partition {partition}"));
    }
    let cases = [
        (("A", 0..2), "only 10 of its 15 entries are mapped"),
        (("renamed", 1..3), "p.h5 has no dataset renamed"),
        (("short", 1..3), "has only 5 of the 10 entries"),
        (("unwritten", 1..3), "never written"),
    ];
    for (ranks, (second, words)) in [2, 0, 0, 0].into_iter().zip(cases) {
        write_virtual(&folder, &[("A", 0..1), second]);
        folder.refuses(ranks, "--input v.h5", words);
    }
    folder.refuses(0, "verify --input v.h5 --solution x.h5", "never written");
}

#[test]
fn external_storage_must_be_whole() {
    let (folder, problem) = (Folder::new(), saved_problem());
    let bytes: Vec<_> = problem.a.transpose().iter().flat_map(|x| x.to_ne_bytes()).collect();
    let file = folder.create("e.h5");
    file.new_dataset::<f64>().shape([3, 5]).external("A.bin", 0, 120).create("A").unwrap();
    store(&file, "b", &[3], problem.b.as_slice());
    drop(file);
    folder.refuses(0, "--input e.h5", "A.bin is missing");
    folder.write("A.bin", &bytes[..112]);
    folder.refuses(0, "--input e.h5", "cut short, at 112 of 120 bytes");
    folder.write("A.bin", &bytes);
    assert_solves_saved_problem(&folder, 2, "--input e.h5 --partition column");
}

#[test]
fn neither_a_long_user_block_nor_a_name_hides_a_format() {
    let folder = Folder::new();
    saved_problem().write(&folder.create("p.h5"));
    folder.write("p.csv", [vec![b'1'; 1 << 17], folder.read("p.h5")].concat());
    folder.write("b.mat", "5\n4\n6\n");
    assert_solves_saved_problem(&folder, 0, "--input p.csv --rhs b.mat");
}

#[test]
fn a_size_that_is_only_claimed_is_refused_under_a_memory_cap() {
    let folder = Folder::new();
    let file = folder.create("p.h5");
    saved_problem().write(&file);
    let claims = [("graph/edges", [1 << 28, 2]), ("wide", [3, 1 << 27]), ("sides", [3, 1 << 27])];
    for (name, shape) in claims {
        let claim = file.new_dataset::<i32>().shape(shape).chunk([1, 2]).create(name).unwrap();
        claim.write_slice(&[0, 1], (0, 0..2)).unwrap();
    }
    file.unlink("x_ref").unwrap();
    drop(file);
    folder.write("head.npy", b"\x93NUMPY\x02\0\0\0\0\xf0{");
    let cases = [
        ("--input p.h5", "/graph/edges is 268435456×2"),
        ("--input p.h5 --graph p.h5:wide", "must have two columns"),
        ("--input p.h5 --graph ring:2 --matrix wide", "it needs"),
        ("--input p.h5 --graph ring:2 --rhs sides", "it needs"),
        ("--input p.h5 --matrix head.npy", "claims to be longer"),
    ];
    for (flags, words) in cases {
        folder.shell(&format!("ulimit -v 2000000; $DBP {flags}")).assert_refused(flags, words);
    }
}

#[test]
fn ranks_read_their_own_long_runs_of_columns() {
    let (folder, problem) = (Folder::new(), Problem::random(3, 2101, 2));
    problem.write(&folder.create("p.h5"));
    folder.report(2, "--input p.h5 --partition column --algorithm auto --output x.h5", 0);
    problem.assert_proved(&folder, "x.h5");
}
