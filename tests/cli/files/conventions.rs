//! Files whose numbers mean something only with their attributes, their type or their other parts.

use hdf5::types::VarLenUnicode;
use hdf5::{H5Type, Location};

use super::{assert_solves_saved_problem, saved_problem};
use crate::support::*;

fn set<T: H5Type>(location: &Location, name: &str, values: &[T]) {
    location.new_attr_builder().with_data(values).create(name).unwrap();
}

fn set_text(location: &Location, name: &str, text: &str) {
    set::<VarLenUnicode>(location, name, &[text.parse().unwrap()]);
}

/// Writes the saved problem to `p.nc`, with each entry of A as `pack` stores it. `mark` gives A its
/// attributes.
fn write_packed<T: H5Type>(folder: &Folder, pack: impl Fn(f64) -> T, mark: impl Fn(&Location)) {
    let file = folder.create("p.nc");
    let problem = saved_problem();
    store(&file, "A", &[3, 5], &Vec::from_iter(problem.a.transpose().iter().map(|&x| pack(x))));
    store(&file, "b", &[3], problem.b.as_slice());
    set_text(&file, "_NCProperties", "version=2");
    mark(&file.dataset("A").unwrap());
}

/// Writes `v.h5`, whose A is a virtual copy of that in `p.nc`.
fn write_virtual_copy(folder: &Folder) {
    let file = folder.create("v.h5");
    let a = file.new_dataset::<f64>().shape([3, 5]);
    a.virtual_map("p.nc", "A", [3, 5], (.., ..), [3, 5], (.., ..)).create("A").unwrap();
    store(&file, "b", &[3], saved_problem().b.as_slice());
}

/// Ranks and flags that reach the numbers of A in `p.nc` by each route.
const ROUTES: [(usize, &str); 5] = [
    (0, "--input p.nc"),
    (2, "--input p.nc --partition row"),
    (2, "--input p.nc --partition column"),
    (0, "--input p.nc --operator A"),
    (0, "--input v.h5"),
];

#[test]
fn packed_numbers_are_unpacked_on_every_route() {
    let folder = Folder::new();
    // The stored bytes run from 10 to 234, so that some are negative as signed ones.
    let pack = |x: f64| ((32.0 * x + 10.0) as u8).cast_signed();
    write_packed(&folder, pack, |a| {
        set(a, "scale_factor", &[1.0_f32 / 32.0]);
        set(a, "add_offset", &[-10.0 / 32.0]);
        set_text(a, "_Unsigned", "true");
        set(a, "_FillValue", &[-1_i8]);
        set(a, "valid_range", &[10, 234_u8.cast_signed()]);
    });
    write_virtual_copy(&folder);
    for (ranks, flags) in ROUTES {
        assert_solves_saved_problem(&folder, ranks, flags);
    }
}

#[test]
fn a_missing_value_is_refused_with_its_place_and_its_mark() {
    let folder = Folder::new();
    write_virtual_copy(&folder);
    // The only 7 of A is at [2, 3], which the second of two ranks reads.
    let with_seven_as = |mark: f32| move |x: f64| if x == 7.0 { mark } else { x as f32 };
    write_packed(&folder, with_seven_as(9.96921e36), |_| {});
    for (ranks, flags) in ROUTES {
        folder.refuses(ranks, flags, "the value at [2, 3] (counting from 0) is missing");
    }
    let cases: [(&str, &[f64], f32); 5] = [
        ("_FillValue", &[-9999.0], -9999.0),
        ("missing_value", &[-1.0, -999.9], -999.9),
        ("valid_range", &[0.0, 6.0], 6.5),
        ("valid_min", &[0.0], -0.5),
        ("valid_max", &[6.0], 6.5),
    ];
    for (name, numbers, mark) in cases {
        write_packed(&folder, with_seven_as(mark), |a| set(a, name, numbers));
        let run = folder.run(0, "--input p.nc");
        run.assert_refused(name, "[2, 3]");
        run.assert_refused(name, &format!("its {name}"));
    }
    write_packed(&folder, |x| if x == 7.0 { -32767 } else { x as i16 }, |_| {});
    folder.refuses(0, "--input p.nc", "default _FillValue");
    write_packed(&folder, |x| x, |a| set(a, "scale_factor", &[1.0, 2.0]));
    folder.refuses(0, "--input p.nc", "scale_factor has 2 numbers");
}

#[test]
fn the_largest_integer_is_data_outside_netcdf() {
    let folder = Folder::new();
    let file = folder.create("p.h5");
    store(&file, "A", &[1, 2], &[u16::MAX, 1]);
    store(&file, "b", &[1], &[u16::MAX]);
    drop(file);
    assert!((number(&folder.report(0, "--input p.h5", 0), "objective") - 1.0).abs() < 1e-9);
}

#[test]
fn a_matlab_object_is_refused_and_titles_are_shown() {
    let folder = Folder::new();
    let file = folder.create("p.h5");
    saved_problem().write(&file);
    let titles = ["p", "q", "r", "s", "t"].map(|title| title.parse::<VarLenUnicode>().unwrap());
    store(&file, "titles", &[5], &titles);
    store(&file, "T", &[1, 3], &[0xdd00_0000_u32, 2, 1]);
    set_text(&file.dataset("T").unwrap(), "MATLAB_class", "table");
    set(&file.dataset("T").unwrap(), "MATLAB_object_decode", &[3]);
    drop(file);
    folder.refuses(0, "--input p.h5 --rhs T", "/T: it is a MATLAB object");
    let shown = folder.run(0, "inspect --input p.h5").stdout;
    assert!(shown.contains("/titles: p, q, r, s, t"), "{shown}");
}

#[test]
fn labels_of_64_bits_stay_apart() {
    let (folder, _) = Folder::with_problem();
    let file = folder.create("big.h5");
    store(&file, "edges", &[2, 3], &[0, 1, 2, 1, 2, 3].map(|k| u64::MAX - k));
    store(&file, "groups", &[101], &Vec::from_iter((0..101).map(|j| (1_i64 << 60) + j)));
    store(&file, "rounded", &[101], &[1e18; 101]);
    drop(file);
    let plain = folder.report(0, "--input p.h5", 0);
    let report = folder.report(0, "--input p.h5 --graph big.h5:edges --groups big.h5:groups", 0);
    assert!(report["nodes"] == 4 && report["edges"] == 3, "{report}");
    assert!((number(&report, "objective") / number(&plain, "objective") - 1.0).abs() < 1e-5);
    folder.refuses(0, "--input p.h5 --groups big.h5:rounded", "may have been rounded");
}

#[test]
fn libsvm_parts_agree_on_their_columns() {
    let folder = Folder::new();
    // Each lists the parts of the saved problem. The second part of rows lacks the first and the last
    // columns.
    let splits: [&[&str]; 4] = [
        &["5 0:1 2:2 4:5", "4 1:3 2:4", "6 0:6 3:7 4:1"],
        &["5 1:1 3:2 5:5", "4 2:3 3:4", "6 1:6 4:7 5:1"],
        &["5 1:1\n4 2:3\n6 1:6", "5 1:2\n4 1:4\n6", "5 2:5\n4\n6 1:7 2:1"],
        &["5 1:1\n4 2:3\n6 1:6", "5 3:2\n4 3:4\n6", "5 5:5\n4\n6 4:7 5:1"],
    ];
    for parts in splits {
        for (node, text) in parts.iter().enumerate() {
            folder.write(&format!("p{node}.svm"), text);
        }
        for ranks in [0, 2, 3] {
            assert_solves_saved_problem(&folder, ranks, "--input p{node}.svm");
        }
    }
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs DBP_REFERENCE_DATA")]
fn everyday_files_give_their_right_results() {
    let folder = Folder::new();
    let input = |name: &str| format!("--input {}", reference_file(&format!("everyday/{name}")));
    for (ranks, name) in
        [(0, "packed.nc"), (2, "packed.nc"), (0, "f{node}.svm"), (2, "f{node}.svm")]
    {
        let objective = number(&folder.report(ranks, &input(name), 0), "objective");
        assert!((objective - 3.0).abs() < 1e-6, "{name}: {objective}");
    }
    folder.refuses(0, &input("fill.nc"), "-9999.0 is its _FillValue");
    folder.refuses(2, &input("nc4_masked.nc"), "default _FillValue");
    folder.refuses(0, &input("object.mat"), "MATLAB object");
    let inspect = |name| folder.run(0, &format!("inspect {}", input(name))).stdout;
    assert!(inspect("e{node}.svm").contains("A is 12×20"));
    assert!(!inspect("titles.h5").contains("numbers") && !inspect("packed.nc").contains("never"));
    let graphs = [
        ("w_first.csv", 9, 18, None),
        ("sif.sif", 9, 18, Some("only columns 1 and 3")),
        ("bigids.npy", 9, 18, None),
        ("tri3.txt", 3, 3, Some("each row may be an edge")),
        ("ids.graphml", 3, 2, None),
    ];
    for (name, nodes, edges, doubt) in graphs {
        let graph = reference_file(&format!("everyday/{name}"));
        let report = folder.report(0, &format!("{} --graph {graph}", input("p.npz")), 0);
        assert!(report["nodes"] == nodes && report["edges"] == edges, "{name}: {report}");
        let warnings = report["warnings"].to_string();
        assert!(warnings.contains(doubt.unwrap_or("[]")), "{name}: {warnings}");
    }
}
