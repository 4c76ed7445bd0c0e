//! Tables whose names must agree between files, and everyday tables from outside.

use crate::support::*;

const SWAPPED: &str = "the same names in another order";

#[test]
fn the_names_in_the_files_of_nodes_are_compared() {
    let folder = Folder::new();
    let vector = |names: [&str; 4]| {
        let lines =
            names.iter().zip([1.5, -0.5, 2.5, 0.25]).map(|(name, x)| format!("{name},{x}\n"));
        format!(",v\n{}", String::from_iter(lines))
    };
    folder.write("rows0.csv", ",a,b,c,d\np,1.5,0,0,0\nq,0,0.5,0,0\n");
    folder.write("rows1.csv", ",a,b,c,d\nr,0,0,2.5,0\ns,0,0,0,0.25\n");
    folder.write("columns0.csv", ",a,b\np,1.5,0\nq,0,0.5\nr,0,0\ns,0,0\n");
    folder.write("columns1.csv", ",c,d\np,0,0\nq,0,0\nr,2.5,0\ns,0,0.25\n");
    folder.write("b.csv", vector(["p", "q", "r", "s"]));
    folder.write("b_swapped.csv", vector(["p", "r", "q", "s"]));
    folder.write("lower.csv", ",v\na,-9\nc,-9\nb,-9\nd,-9\n");
    folder.write("weights.csv", "b,a,c,d\n1,1,1,1\n");
    for parts in ["rows{node}.csv", "columns{node}.csv"] {
        let report = folder.report(2, &format!("--matrix {parts} --rhs b.csv"), 0);
        assert!((number(&report, "objective") - 4.0).abs() < 1e-6, "{report}");
        assert_eq!(report["warnings"], serde_json::json!([]));
        folder.refuses(2, &format!("--matrix {parts} --rhs b_swapped.csv"), SWAPPED);
        for flags in ["--weights weights.csv", "--lower lower.csv"] {
            folder.refuses(0, &format!("--matrix {parts} --rhs b.csv {flags}"), SWAPPED);
        }
    }
    folder.write("b.txt", "1.5\n-0.5\n2.5\n0.25\n");
    folder.write("columns1.csv", ",c,d\np,0,0\nq,0,0\ns,0,0.25\nr,2.5,0\n");
    folder.refuses(2, "--matrix columns{node}.csv --rhs b.txt", SWAPPED);
}

#[test]
fn the_names_of_the_weights_of_groups_are_their_labels() {
    let folder = Folder::new();
    folder.write("t.csv", "a,b,c,y\n1.5,0,0.5,1\n0,0.5,2.5,2\n");
    folder.write("groups.txt", "7\n3\n7\n");
    folder.write("weights.csv", ",w\n7,1.5\n3,0.5\n");
    let flags = "--matrix t.csv --rhs y --groups groups.txt --weights weights.csv";
    folder.refuses(0, flags, SWAPPED);
    folder.write("weights.csv", ",w\n3,0.5\n7,1.5\n");
    folder.report(0, flags, 0);
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs DBP_REFERENCE_DATA")]
fn everyday_tables_are_read_or_refused_with_the_true_cause() {
    let folder = Folder::new();
    for entry in std::fs::read_dir(reference_file("everyday")).unwrap().map(Result::unwrap) {
        std::os::unix::fs::symlink(entry.path(), folder.path("").join(entry.file_name())).unwrap();
    }
    // The objective is 3 for the wide table. In the tall one, y is a − 2d + f/2.
    let read = [
        ("--input A.csv --rhs b.csv", 3.0, ""),
        ("--input padded.csv.gz --rhs b.csv", 3.0, ""),
        ("--matrix t.csv --rhs y", 3.0, ""),
        ("--input t.csv --matrix c2,c7 --rhs y", 3.0, ""),
        ("--input pd_hash_rows.csv --rhs y", 3.5, "read lines 5, 9 as data"),
        ("--input pd_total.csv --rhs y", 3.5, ""),
        ("--input pd_mi_num.csv --rhs y", 3.5, "--drop site,k"),
        ("--input pd_mi_num.csv --rhs y --drop site,k", 3.5, ""),
        ("--input np_head.csv --rhs y", 3.5, ""),
        ("--input pd_pct_title.csv --rhs y", 3.5, ""),
        ("--input pd_newline_title.csv --rhs y", 3.5, ""),
        ("--input pd_ycolon.csv --rhs C18:1", 3.5, ""),
        ("--input pd_pipe.csv --rhs y", 3.5, ""),
        ("--input x_foot.xlsx --rhs y", 3.5, ""),
    ];
    for (flags, objective, words) in read {
        let report = folder.report(0, &format!("{flags} --output x.h5"), 0);
        assert!((number(&report, "objective") - objective).abs() < 1e-5, "{flags}: {report}");
        assert_eq!(folder.vector("x.h5", "y").len(), 12, "{flags}");
        let warnings = report["warnings"].to_string();
        assert!(warnings.contains(words) && words.is_empty() == (warnings == "[]"), "{warnings}");
    }
    let report = folder.report(0, "--input xw_totalrow.xlsx --rhs y", 0);
    assert!(report["warnings"].to_string().contains("totals"), "{report}");
    for (input, words) in [
        ("A.csv --rhs b_sorted.csv", SWAPPED),
        ("xw_formula.xlsx --rhs y", "never computed"),
        ("x_formula.xlsx --rhs y", "never computed"),
        ("excel_error.csv --rhs y", "line 3, column 1 (`p`) is `#NV`"),
        ("pd_first_npfloat.csv --rhs y", "`np.float64(0.1257)`"),
        ("pd_first_onebad0.csv --rhs y", "`<0.01`, which is not a number; mend the cell"),
        ("np_cplx.txt --rhs b.csv", "complex numbers"),
    ] {
        folder.refuses(0, &format!("--input {input}"), words);
    }
}

#[test]
fn a_table_without_a_right_hand_side_is_refused_with_its_titles() {
    let folder = Folder::new();
    folder.write("t.csv", "a,b,y\n1.5,0,1\n0,0.5,2\n");
    folder.refuses(0, "--input t.csv", "--rhs TITLE for one of the columns a, b, y");
}
