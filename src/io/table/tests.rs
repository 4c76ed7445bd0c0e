//! Tables as people save them, read as a problem's A and b.

use crate::error::Result;
use crate::io::tests::{TABLES, encodings, heard};
use crate::io::{Decimal, Inputs, Matrix, ProblemFile};
use crate::network::World;

/// The inputs that these flags of the command stand for.
fn inputs_of(flags: &str) -> Inputs {
    let mut inputs = Inputs::default();
    for flag in format!(" {flags}").split(" --").skip(1) {
        let (name, value) = flag.trim().split_once(' ').unwrap_or((flag.trim(), "all"));
        let tables = value.split(',').map(String::from).collect();
        match name {
            "input" => inputs.input = Some(value.into()),
            "rhs" => inputs.rhs = Some(value.into()),
            "weights" => inputs.weights = Some(value.into()),
            "transpose" => inputs.transpose = true,
            "decimal" if value == "comma" => inputs.decimal = Some(Decimal::Comma),
            "decimal" => inputs.decimal = Some(Decimal::Point),
            "header" => inputs.header = tables,
            "index" => inputs.index = tables,
            _ => panic!("--{name} is no flag of these tests"),
        }
    }
    inputs
}

/// The rows of A and of b, and the titles of A.
#[derive(Debug, PartialEq)]
struct System(Vec<Vec<f64>>, Vec<Vec<f64>>, Option<Vec<String>>);

fn rows(array: &Matrix) -> Result<Vec<Vec<f64>>> {
    Ok(array.read_rows(array.whole())?[0].chunks(array.shape[1]).map(Vec::from).collect())
}

/// Reads A and b from files with these contents, and returns them with the notes and the warnings.
/// b is the second file, unless the flags say otherwise.
fn read(a: impl AsRef<[u8]>, b: &str, flags: &str) -> (Result<System>, String, String) {
    let folder = tempfile::tempdir().unwrap();
    let [a_file, b_file] = [("A", a.as_ref()), ("b", b.as_bytes())].map(|(name, bytes)| {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name).display().to_string()
    });
    let rhs = if flags.contains("--rhs") { String::new() } else { format!("--rhs {b_file}") };
    let line = format!("--input {a_file} {rhs} {}", flags.replace("FILE", &b_file));
    let inputs = inputs_of(&line);
    heard(|| {
        let world = World::alone();
        let file = ProblemFile::open(&inputs, None, &world)?;
        Ok(System(rows(file.a.arrays().0[0].1)?, rows(&file.b)?, file.titles.clone()))
    })
}

#[test]
fn a_table_is_the_same_however_it_was_saved() {
    let legacy = b"\xb5V,b,c\n1.5,-2,30\n0.25,5,6".into();
    for bytes in TABLES.into_iter().flat_map(encodings).chain([legacy]) {
        let ((system, _, warnings), text) =
            (read(&bytes, "0.5\n1\n", ""), String::from_utf8_lossy(&bytes));
        let expected = vec![vec![1.5, -2.0, 30.0], vec![0.25, 5.0, 6.0]];
        assert_eq!((system.map(|system| system.0), &warnings[..]), (Ok(expected), ""), "{text}");
    }
    assert_eq!(read("True,FALSE\n", "2\n", "").0.unwrap().0, [[1.0, 0.0]]);
    assert_eq!(read("\"7\",2.5\n4,5.5\n", "1\n2\n", "").0.unwrap().0, [[7.0, 2.5], [4.0, 5.5]]);
    assert_eq!(read("1,5\n2,25\n", "1\n2\n", "--decimal comma").0.unwrap().0, [[1.5], [2.25]]);
    assert_eq!(
        read("1,5\n2,25\n", "1\n2\n", "--decimal point").0.unwrap().0,
        [[1.0, 5.0], [2.0, 25.0]]
    );
}

const A: &str = "0.5,-1.5,2.5\n-3.5,0.25,1.5\n1.25,2.5,-0.5\n";
const B: &str = "0.5\n-1.5\n1.25\n";

fn indexed(text: &str) -> String {
    text.lines().enumerate().map(|(i, line)| format!("{i},{line}\n")).collect()
}

#[test]
fn the_other_files_settle_a_header_or_an_index() {
    let clean = read(A, B, "").0.unwrap();
    let cases = [
        (format!("0,1,2\n{A}"), B.to_owned(), ""),
        (format!("400,405,410\n{A}"), format!("y\n{B}"), ""),
        (A.into(), format!("0\n{B}"), ""),
        (A.into(), ",0\np,0.5\nq,-1.5\nr,1.25\n".into(), ""),
        (A.into(), "\ty\n3\t0.5\n8\t-1.5\n4\t1.25\n".into(), ""),
        (A.into(), format!("y\n{}", indexed(B).replace(',', " ")), ""),
        (format!("400,405,410\n{A}"), format!("0\n{B}"), "--header matrix"),
    ];
    for (a, b, flags) in cases {
        let (system, notes, warnings) = read(&a, &b, flags);
        let System(rows, sides, _) = system.unwrap();
        assert!(
            (&rows, &sides) == (&clean.0, &clean.1)
                && notes.contains("skipped the header in line 1"),
            "{a}{b}{notes}"
        );
        assert_eq!(warnings, "");
    }
    let (system, notes, warnings) = read(format!("0,1,2\n{A}"), &format!("0.5\n{B}"), "");
    assert_eq!((system.unwrap().0.len(), notes + &warnings), (4, String::new()));
    let (system, notes, warnings) =
        read(A, &indexed(&B.replace('-', "")), "--index none --weights FILE");
    assert!(
        system.is_err_and(|error| error.to_string().contains("one vector"))
            && (notes + &warnings).is_empty()
    );
    let (system, notes, _) = read(
        format!("p,q,r,y\n{}", A.replace('\n', ",1\n")),
        &indexed(B),
        "--rhs y --weights FILE",
    );
    assert!(system.is_ok() && notes.contains("b: skipped the index in column 1"), "{notes}");
}

#[test]
fn a_doubt_keeps_the_data_and_names_the_flag_that_settles_it() {
    let clean = read(A, B, "").0.unwrap();
    let cases = [
        (indexed(A), B.to_owned(), "--index matrix"),
        (A.into(), indexed(B), "--index rhs"),
        (format!("400,405,410\n{A}"), format!("0\n{B}"), "--header matrix"),
    ];
    for (a, b, flag) in cases {
        let (system, _, warnings) = read(&a, &b, "");
        assert!(
            system.as_ref().is_ok_and(|system| *system != clean) && warnings.contains(flag),
            "{a}{b}{warnings}"
        );
        let (kept, _, warnings) = read(&a, &b, "--header none --index none");
        assert_eq!((kept, &warnings[..]), (system, ""));
        let (system, notes, warnings) = read(&a, &b, flag);
        let System(rows, sides, _) = system.unwrap();
        assert!(
            (&rows, &sides, &warnings[..]) == (&clean.0, &clean.1, "") && notes.contains("skipped")
        );
    }
    let timed: String = (0..8).map(|i| format!("{},{}\n", 0.5 * f64::from(i), i * i % 5)).collect();
    let (_, notes, warnings) = read(format!("time,f\n{timed}"), &"1\n".repeat(8), "");
    assert!(notes.contains("read time, f") && warnings.contains("`time`, is sorted"), "{warnings}");
}

#[test]
fn a_title_picks_b_and_leaves_the_other_columns_to_a() {
    let table = format!("Sepal.Length,y,\"z, w\"\n{A}");
    let titles = |titles: &[&str]| Some(titles.iter().map(|&title| title.into()).collect());
    let (a, b) = (
        vec![vec![0.5, 2.5], vec![-3.5, 1.5], vec![1.25, -0.5]],
        vec![vec![-1.5], vec![0.25], vec![2.5]],
    );
    assert_eq!(
        read(&table, "", "--rhs y").0,
        Ok(System(a, b.clone(), titles(&["Sepal.Length", "z, w"])))
    );
    let System(_, both, rest) = read(&table, "", "--rhs y,Sepal.Length").0.unwrap();
    assert_eq!((&both[0][..], rest), (&[-1.5, 0.5][..], titles(&["z, w"])));
    assert_eq!(read(A, &table, "--rhs FILE:y").0.unwrap().1, b);
    assert_eq!(read(format!("1,7,3\n{A}"), "", "--rhs 7 --header").0.unwrap().1, b);
    assert_eq!(read(format!("p,y,q\n-,kg,-\n{A}"), "", "--rhs y").0.unwrap().1, b);
    let error = read(&table, "", "--rhs x").0.unwrap_err().to_string();
    assert!(error.contains("the columns are Sepal.Length, y, z, w"), "{error}");
}

#[test]
fn text_that_is_ambiguous_or_wrong_is_refused_with_the_cause() {
    let cases = [
        ("1,5\n2,25\n", "--decimal"),
        ("1,234;2\n3;4\n", "--decimal"),
        ("1.234;2\n3;4\n", "--decimal"),
        ("1.234,5;2.5\n", "thousands"),
        ("\"1,507.5\"\n2\n", "1,507.5 has a thousands"),
        ("[ -2.  15.   1.]\n", "printed array"),
        ("0,1,2\n1.5,2,3\n", "--header matrix"),
        ("id,a,b\n1,0.5,2\n2,3,4\n", "may be an index"),
        ("a,b,c\n1.5,2,\n3,4,\n", "column 3, `c`, has no value"),
        ("1.5\n\"\"\n2\n", "line 2 is \"\", a missing value"),
        ("NA,NA,NA\n1.5,2,3\n", "line 1, column 1"),
        ("1.5,2,3\n#N/A,2,3\n", "line 2, column 1"),
        ("1.5,x,3\n4,5,6\n", "line 1, column 2"),
        (",1.5,0.5\n4,5,6\n", "line 1, column 1 is empty"),
        ("(0.5),2\n1.5,2\n", "line 1, column 1 is `(0.5)`"),
        ("0.5-,2.5-\n1.5,2\n", "line 1, column 1 is `0.5-`"),
        ("６．５\n1.5\n", "line 1, column 1 is `６．５`"),
        ("5%,1.5\n7%,2\n", "line 1, column 1"),
        ("sex,age\nF,30\nF,40\n", "line 2, column 1 (`sex`)"),
        ("1.5,2,3\n4,,6\n", "line 2, column 2"),
        ("1.5,2,3\n4,5\n", "line 2 has 2 cells"),
        ("1.5,2\n3,nan\n", "[1, 1] is NaN"),
    ];
    for (text, words) in cases {
        let result = read(text, "1\n2\n", "").0;
        assert!(
            result.as_ref().is_err_and(|error| error.to_string().contains(words)),
            "{text}{result:?}"
        );
    }
}
