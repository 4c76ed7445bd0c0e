//! Tables as people save them, read as a problem's A and b.

use std::io::Write;

use rand::Rng;

use super::totals::Sums;
use crate::error::Result;
use crate::io::tests::{TABLES, encodings, gzip, heard};
use crate::io::{Decimal, Inputs, Matrix, ProblemFile};
use crate::network::World;
use crate::testing::seeded;

/// The inputs that these flags of the command stand for.
fn inputs_of(flags: &str) -> Inputs {
    let mut inputs = Inputs::default();
    for flag in format!(" {flags}").split(" --").skip(1) {
        let (name, value) = flag.trim().split_once(' ').unwrap_or((flag.trim(), "all"));
        let tables = value.split(',').map(String::from).collect();
        match name {
            "input" => inputs.input = Some(value.into()),
            "rhs" => inputs.rhs = Some(value.into()),
            "matrix" => inputs.matrix = Some(value.into()),
            "drop" => inputs.drop.push(value.into()),
            "row-weights" => inputs.row_weights = Some(value.into()),
            "lower" => inputs.analysis.lower = Some(value.into()),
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
        ("1.5,2\n3,nan\n", "line 2, column 2 is NaN"),
        ("p;q\n1,5;1\n#NV;3\n", "line 3, column 1 (`p`) is `#NV`"),
        ("#SPILL!,1,2\n1.5,3,4\n", "line 1, column 1 is `#SPILL!`"),
        ("1.5\n#WERT!\n", "line 2, column 1 is `#WERT!`"),
        ("1.5,3,4\n#####,1,\n", "line 2 has 2 cells"),
        ("1.5 3 4\n%x 1 2\n", "line 2, column 1 is `%x`"),
        ("a,b\nnp.float64(0.5),1\nnp.float64(1.5),2\n", "`np.float64(0.5)`; save plain numbers"),
        (" (1+2j)  (3e-1-4e+0j)\n (5+6j)  (7+8j)\n", "cannot hold complex numbers"),
        ("1+2i,3\n4,5\n", "cannot hold complex numbers"),
        ("1.5,2,3\nSecond run\n4,5,6\n", "if `Second run` is not a row of data"),
    ];
    for (text, words) in cases {
        let result = read(text, "1\n2\n", "").0;
        assert!(
            result.as_ref().is_err_and(|error| error.to_string().contains(words)),
            "{text}{result:?}"
        );
    }
}

/// Seven rows of three numbers, with no pattern that could be a header or an index.
const ROWS: [[f64; 3]; 7] = [
    [0.5, -1.5, 2.25],
    [-3.5, 0.25, 1.5],
    [1.25, 2.5, -0.75],
    [4.5, -0.5, 0.125],
    [-0.25, 3.5, 2.75],
    [2.5, 1.75, -4.5],
    [0.75, -2.25, 3.25],
];
/// The sums of the columns of [`ROWS`].
const SUMS: &str = "5.75,3.75,4.625";

/// The lines of [`ROWS`] as CSV, each after the text that `start` gives for its index.
fn lines_after(start: impl Fn(usize) -> String) -> String {
    let line = |(i, [a, b, y]): (usize, &[f64; 3])| format!("{}{a},{b},{y}\n", start(i));
    ROWS.iter().enumerate().map(line).collect()
}

fn plain_lines() -> String {
    lines_after(|_| String::new())
}

fn named_lines() -> String {
    lines_after(|i| format!("s{i},"))
}

/// Checks that the table gives [`ROWS`] as A and then b, and a warning with these words or, if they are
/// empty, none.
#[track_caller]
fn assert_gives_rows(table: &str, flags: &str, words: &str) {
    let (system, _, warnings) = read(table, "", flags);
    let System(a, b, _) = system.unwrap_or_else(|error| panic!("{table}{error}"));
    let rows = Vec::from_iter(a.iter().zip(&b).map(|(a, b)| [&a[..], b].concat()));
    assert_eq!(rows, ROWS, "{table}");
    assert!(
        warnings.contains(words) && words.is_empty() == warnings.is_empty(),
        "{table}{warnings}"
    );
}

#[track_caller]
fn assert_refuses(a: &str, b: &str, flags: &str, words: &str) {
    let (result, ..) = read(a, b, flags);
    assert!(
        result.as_ref().is_err_and(|error| error.to_string().contains(words)),
        "{a}{b}{result:?}"
    );
}

#[test]
fn a_marked_line_is_a_header_if_it_is_shaped_like_one() {
    let data = plain_lines();
    for header in
        ["# a,b,y", "#a,b,y", "% fat,b,y", "# May\n# a,b,y\n# m,m,s", "a,b,y\n# so, and, so"]
    {
        assert_gives_rows(&format!("{header}\n{data}"), "--rhs y", "");
        assert_gives_rows(&format!("{header}\n{data}"), "--rhs y --header", "");
    }
    assert_gives_rows(&format!("# a b y\n{}", data.replace(',', " ")), "--rhs y", "");
    assert_gives_rows(&format!("# a,b,y\n{data}"), "--matrix a,b --rhs y", "");
    assert_gives_rows(&format!("% fat,b,y\n(g),(g),(s)\n{data}"), "--matrix % fat,b --rhs y", "");
    let spaced = format!("# three prose words\n0 1 2\n{}", data.replace(',', " "));
    assert_eq!(read(spaced, &"1\n".repeat(7), "").0.unwrap().0, ROWS);
}

#[test]
fn a_marked_line_that_is_shaped_like_the_data_is_never_skipped_in_silence() {
    let some_marked = lines_after(|i| format!("{}{i},", if i % 3 == 0 { "#" } else { "s" }));
    assert_gives_rows(&format!(",a,b,y\n{some_marked}"), "--rhs y", "read lines 2, 5, 8 as data");
    assert_gives_rows(&format!("id,a,b,y\n{}", lines_after(|i| format!("#{i},"))), "--rhs y", "");
    let table = format!("a,b,y\n{}", plain_lines());
    assert_gives_rows(&format!("{table}# checked on 3 May, twice\n"), "--rhs y", "");
    for separator in [",", " ", "\t"] {
        for row in ["#9.5,8,7\n", "% 9.5,8,7\n"] {
            let text = format!("{table}{row}").replace(',', separator);
            assert_gives_rows(&text, "--rhs y", "the comment in line 9, though it is shaped");
        }
    }
}

#[test]
fn bars_line_breaks_in_titles_and_text_below_the_data_change_nothing() {
    let data = plain_lines();
    assert_gives_rows(&format!("a,b,y\n{data}").replace(',', "|"), "--rhs y", "");
    assert_gives_rows(&format!(",a,b,y\n{}", lines_after(|i| format!("gi|{i},"))), "--rhs y", "");
    assert_gives_rows(
        &format!("\"a\n(kg)\",b,\"y\n\"\"1\"\" \n(s)\"\n{data}"),
        "--matrix a (kg),b --rhs y \"1\"  (s)",
        "",
    );
    assert_gives_rows(&format!("\"Run 7\na,b,y\n{data}"), "--rhs y", "");
    assert_gives_rows(&format!("a,b,y\n{data}\nSource: lab\n"), "--rhs y", "");
    assert_gives_rows(&format!("Na,Mg,y\n{data}"), "--rhs y", "");
    assert_gives_rows(&format!(",a,b,y\n{}", lines_after(|i| format!("Li; {i},"))), "--rhs y", "");
    assert_gives_rows(
        &format!(",a,b,y\n{}s7,,,\n", named_lines()),
        "--rhs y",
        "`s7`, has no numbers",
    );
    assert_gives_rows(&format!("a,b,y\n<1,<1,5.5\n{data}"), "--rhs y", "skipped line 2 as part");
    let (first, second) = data.split_at(20);
    let padded = [gzip(first.as_bytes()), gzip(second.as_bytes()), vec![0; 99]].concat();
    assert_eq!(read(padded, &"1\n".repeat(7), "").0.unwrap().0, ROWS);
}

#[test]
fn a_row_of_totals_is_skipped_or_warned_of() {
    let named = format!(",a,b,y\n{}", named_lines());
    let plain = format!("a,b,y\n{}", plain_lines());
    for table in [
        format!("{named}Total,{SUMS}\n"),
        format!("{named}mean,0.8214,0.5357,0.6607\nstd,2.4,2.1,2.7\n\nSource: lab\n"),
        format!("{named}Grand total:,,,4.625\n"),
        format!("{plain}Total,,4.625\n"),
    ] {
        assert_gives_rows(&table, "--rhs y", "");
    }
    assert_gives_rows(&format!("{named}Total,,,99\n"), "--rhs y", "skipped as a row of totals");
    for (table, line) in [
        (format!("{plain}{SUMS}\n"), 9),
        (format!("a,b,y\n{SUMS}\n{}", plain_lines()), 2),
        (format!("{named}All,1,2,3\n"), 9),
        (named.replace("s3,", "Subtotal,1,2,3\ns3,"), 5),
        (named.replace("s4,", "North,2.75,0.75,3.125\ns4,"), 6),
    ] {
        let (system, _, warnings) = read(&table, "", "--rhs y");
        assert_eq!(system.unwrap().0.len(), 8);
        assert!(warnings.contains(&format!("read line {line} as data")), "{table}{warnings}");
    }
    let counted = format!("id,a,b,y\n{}Total,{SUMS}\n", lines_after(|i| format!("{i},")));
    assert_refuses(&counted, "", "--rhs y", "may be an index");
}

#[test]
fn random_rows_are_not_taken_for_totals() {
    let rng = &mut seeded(7);
    let draws: [fn(f64) -> f64; 4] =
        [|x| x - 0.5, |x| (2.0 * x).floor(), |x| (9.0 * x).floor() - 4.0, |x| 1.0 / (x * x)];
    for draw in draws.into_iter().cycle().take(400) {
        let mut sums = Sums::new(0..4);
        for _ in 0..rng.random_range(3..30) {
            let row = [(); 4].map(|()| format!("{:.2}", draw(rng.random())));
            sums.add(&row.each_ref().map(String::as_str));
        }
        assert!(!sums.start_with_totals() && !sums.end_with_totals());
    }
}

#[test]
fn flags_choose_and_drop_columns() {
    let table = format!("a,b,y\n{}", plain_lines());
    let System(a, _, titles) = read(&table, "", "--matrix b,a --rhs y").0.unwrap();
    assert_eq!((&a[0][..], titles), (&[-1.5, 0.5][..], Some(vec!["b".into(), "a".into()])));
    let wordy = lines_after(|i| format!("F,\"x, y\",no,{},", i % 2));
    let wordy = format!("sex,\"p, q\",ok,w,a,b,y\n{wordy}");
    assert_gives_rows(&wordy, "--matrix a, b --rhs y", "");
    assert_gives_rows(&wordy, "--drop sex,p, q --drop ok --row-weights w --rhs y", "");
    let remarks = table.replace('\n', ",\n").replace("y,", "y,remark");
    for row_end in ["1.5,2.25,", "0.125,"] {
        let table = remarks.replace(row_end, &format!("{row_end}check"));
        assert_gives_rows(&table, "--drop remark --rhs y", "");
        assert_refuses(&table, "", "--rhs y", "pass --drop remark");
    }
    assert_gives_rows(&table.replace('y', "C18:1"), "--rhs C18:1", "");
    for (flags, words) in [
        ("--matrix a,y --rhs y", "`y` is named by --matrix and by another flag"),
        ("--drop a,b --rhs y", "no column is left"),
        ("--drop c --rhs y", "there is no column `c`; the columns are a, b, y"),
        ("--matrix a, --rhs y", "there is no file or column ``"),
        ("--rhs Y", "the title is written `y`"),
    ] {
        assert_refuses(&table, "", flags, words);
    }
}

#[test]
fn advice_gives_the_right_problem_when_it_is_followed() {
    let with_start = |titles: &str, start: fn(usize) -> String| {
        format!("{titles},a,b,y\n{}", lines_after(start))
    };
    let cases = [
        (with_start("site,k", |i| format!("1,{i},")), "--drop site,k"),
        (with_start("sex", |i| format!("{},", ["F", "M"][i % 2])), "--drop sex"),
        (with_start("", |i| format!("{},", ROWS[i][1] + 0.1)), "--index matrix"),
        (with_start("price", |i| format!("EUR {}.25,", 9 - i)), "--index matrix"),
    ];
    for (table, flag) in cases {
        let (system, _, warnings) = read(&table, "", "--rhs y");
        let said = system.err().map_or(warnings, |error| error.to_string());
        assert!(said.contains(&format!("pass {flag}")), "{table}{said}");
        assert_gives_rows(&table, &format!("--rhs y {flag}"), "");
    }
    let lines = plain_lines();
    let counted = lines.lines().zip(1..).map(|(line, count)| format!("{line},{count}\n"));
    let (_, _, warnings) = read(format!("a,b,y,id\n{}", String::from_iter(counted)), "", "--rhs y");
    assert!(warnings.contains("pass --drop id"), "{warnings}");
    let one_bad = format!("a,b,y\n{}", lines.replace("4.5,-0.5", "<0.01,-0.5"));
    assert_refuses(
        &one_bad,
        "",
        "--rhs y",
        "(`a`) is `<0.01`, which is not a number; mend the cell",
    );
    assert_refuses(&lines, "", "--rhs y", "add a row of titles");
}

#[test]
fn names_in_another_order_are_refused_and_other_names_are_warned_of() {
    let vector = |names: &str| {
        let lines =
            names.split(' ').zip(["1.5", "0.5", "2.5"]).map(|(name, x)| format!("{name},{x}\n"));
        format!(",v\n{}", String::from_iter(lines))
    };
    let table = ",a,b,c,y\np,0.5,-1.5,2.5,1\nq,-3.5,0.25,1.5,1\nr,1.25,2.5,-0.5,1\n";
    for (flags, same, swapped) in [
        ("--drop y", "p Q r", "p r q"),
        ("--rhs y --row-weights FILE", "p q r", "p r q"),
        ("--rhs y --weights FILE", "a b c", "a c b"),
        ("--rhs y --lower FILE", "a b c", "a c b"),
        ("--drop y --transpose", "a b c", "a c b"),
    ] {
        for (names, words) in [(same, ""), ("0 1 2", ""), ("u v w", "matched by position")] {
            let (system, _, warnings) = read(table, &vector(names), flags);
            assert!(system.is_ok() && warnings.contains(words), "{flags}: {system:?}");
            assert_eq!(warnings.is_empty(), words.is_empty(), "{flags}: {warnings}");
        }
        assert_refuses(table, &vector(swapped), flags, "the same names in another order");
    }
    assert_refuses(table, "c,b,a\n1.5,0.5,2.5\n", "--rhs y --weights FILE", "column 1 is `a` in");
    assert_refuses(&format!(",a,b,c\n{}", indexed(A)), &vector("2 0 1"), "", "row 1 is `0` in");
}

/// A workbook of one sheet. A cell such as `=0` is a formula with that stored result, and a row that
/// starts with `~` is hidden. Columns are counted from 1.
fn workbook(rows: &[&str], calculation: &str, hidden_column: usize) -> Vec<u8> {
    let cell = |text: &str| match text.strip_prefix('=') {
        Some(result) => format!("<c><f>A1</f><v>{result}</v></c>"),
        None if text.parse::<f64>().is_ok() => format!("<c><v>{text}</v></c>"),
        None => format!("<c t=\"inlineStr\"><is><t>{text}</t></is></c>"),
    };
    let row = |row: &&str| {
        let cells = String::from_iter(row.trim_start_matches('~').split(',').map(cell));
        format!("<row hidden=\"{}\">{cells}</row>", row.starts_with('~'))
    };
    let columns =
        format!("<cols><col min=\"{hidden_column}\" max=\"{hidden_column}\" hidden=\"1\"/></cols>");
    let relationship = |kind: &str, target: &str| {
        format!(
            "<Relationships><Relationship Id=\"rId1\" Target=\"{target}\" Type=\"http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}\"/></Relationships>"
        )
    };
    let sheets = "<sheets><sheet name=\"S\" sheetId=\"1\" r:id=\"rId1\"/></sheets>";
    let files = [
        ("_rels/.rels", relationship("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", relationship("worksheet", "worksheets/sheet1.xml")),
        ("xl/workbook.xml", format!("<workbook>{sheets}<calcPr {calculation}/></workbook>")),
        (
            "xl/worksheets/sheet1.xml",
            format!(
                "<worksheet>{columns}<sheetData>{}</sheetData></worksheet>",
                String::from_iter(rows.iter().map(row))
            ),
        ),
    ];
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, xml) in files {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_formula_that_was_never_computed_is_not_a_zero() {
    const RECALCULATE: &str = "fullCalcOnLoad=\"1\"";
    let read_results = |first: &str, second: &str, calculation, flags| {
        let rows = ["a,b,y", &format!("0.5,1.5,={first}"), &format!("2.5,0.25,={second}")];
        read(workbook(&rows, calculation, 9), "", flags)
    };
    for (result, calculation) in [("", ""), ("0", RECALCULATE)] {
        let error = read_results(result, result, calculation, "--rhs y").0.unwrap_err().to_string();
        assert!(
            error.contains("line 2, column 3 (`y`) is a formula that was never computed"),
            "{error}"
        );
        assert!(read_results(result, result, calculation, "--drop y --rhs b").0.is_ok());
    }
    for (second, calculation, is_in_doubt) in
        [(7.0, "", false), (7.0, RECALCULATE, true), (0.0, "", true)]
    {
        let (system, _, warnings) = read_results("0", &second.to_string(), calculation, "--rhs y");
        assert_eq!(system.unwrap().1, [[0.0], [second]]);
        assert_eq!(warnings.contains("never computed"), is_in_doubt, "{warnings}");
    }
}

#[test]
fn hidden_rows_and_columns_are_read_with_a_warning() {
    let book = workbook(&["a,b,y", "0.5,1.5,2.5", "~4.5,0.25,1.5"], "", 2);
    let (system, _, warnings) = read(&book, "", "--rhs y");
    assert_eq!(system.unwrap().0, [[0.5, 1.5], [4.5, 0.25]]);
    assert!(
        warnings.contains("read line 3 as data") && warnings.contains("--drop b"),
        "{warnings}"
    );
    let (_, _, warnings) = read(&book, "", "--rhs y --matrix a,b");
    assert!(!warnings.contains("column"), "{warnings}");
}
