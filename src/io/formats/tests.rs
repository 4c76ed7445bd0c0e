//! The readers, on files that NumPy and SciPy wrote, on text as people save it, and on damage.

use std::path::Path;

use super::csv::Decimal;
use crate::error::{Result, refuse};
use crate::io::source::Source;
use crate::network::World;
use crate::operator::Region;
use crate::testing::{damage, seeded};

/// The shape, and the values column by column.
type Array = (Vec<usize>, Vec<f64>);

fn read(path: &Path, decimal: Option<Decimal>) -> Result<Array> {
    let matrix = Source::open(path, decimal, &World::alone())?.only_or("A", "")?;
    let [m @ (..100), n @ (..100)] = matrix.shape[..] else { refuse!("not a small matrix") };
    Ok((vec![m, n], matrix.read(Region { rows: 0..m, columns: 0..n })?))
}

fn read_bytes(bytes: impl AsRef<[u8]>, decimal: Option<Decimal>) -> Result<Array> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    read(file.path(), decimal)
}

fn saved_files() -> impl Iterator<Item = std::path::PathBuf> {
    let paths = std::fs::read_dir("tests/data").unwrap().map(|entry| entry.unwrap().path());
    std::collections::BTreeSet::from_iter(paths)
        .into_iter()
        .filter(|path| path.to_string_lossy().contains("data/A"))
}

fn saved_matrix() -> Array {
    (vec![3, 5], [1, 0, 6, 0, 3, 0, 2, 4, 0, 0, 0, 7, 5, 0, 1].map(f64::from).into())
}

#[test]
fn every_saved_file_gives_the_matrix_and_any_region_of_it() {
    assert!(saved_files().count() > 15);
    for path in saved_files() {
        assert_eq!(read(&path, None), Ok(saved_matrix()), "{}", path.display());
        let matrix = Source::open(&path, None, &World::alone()).unwrap().only_or("A", "").unwrap();
        assert_eq!(
            matrix.read(Region { rows: 1..3, columns: 2..4 }),
            Ok(vec![4.0, 0.0, 0.0, 7.0]),
            "{}",
            path.display()
        );
    }
}

#[test]
fn damage_never_panics_and_never_passes_a_checksum() {
    let rng = &mut seeded(1);
    for path in saved_files().filter(|path| path.extension().unwrap() != "h5") {
        let (bytes, name) = (std::fs::read(&path).unwrap(), path.to_string_lossy());
        let checksummed =
            name.contains("plain.npz") || name.contains("compressed.npz") || name.contains("v7");
        let results: Vec<_> = (0..400).map(|_| read_bytes(damage(rng, &bytes), None)).collect();
        assert!(results.iter().any(Result::is_err), "{name}");
        // Damage to a name can leave b as the only array, which is no misreading of A.
        let is_whole = |array: &Array| *array == saved_matrix() || array.1 == [5.0, 4.0, 6.0];
        assert!(!checksummed || results.iter().flatten().all(is_whole), "{name}");
    }
}

#[test]
fn a_table_is_the_same_however_it_was_saved() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let texts = [
        "\u{feff}1.5,-2,30\r\n0.25,5,6\r\n",
        "1,5;-2;30\n0,25;5;6",
        "1,5\t-2\t3e1\r0,25\t5\t6\r",
        "  1.5  −2  3.0D+01\n\n  .25  +5  6.\n",
        "1,5 -2 30\n0,25 5 6\n",
        "\"1,5\",\"-2\",\"30\"\n\"0,25\",\"5\",\"6\"\n",
        "sep=;\nMeasured in May\na;b;c\n1.5; -2; 30;\n0.25; 5; 6;\n;;;\n",
        "# a comment\n,0,1,2\n0,1.5,-2,30\n1,0.25,5,6\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"r1\",1.5,-2,30\n\"r2\",0.25,5,6\n",
        "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 -2 30\n\"2\" 0.25 5 6\n",
        "%%MatrixMarket matrix array real general\n% c\n2 3\n1.5\n.25\n-2\n5\n30\n6\n",
        "%%MatrixMarket matrix coordinate real general\r\n2 3 7\r\n1 1 1\r\n1 1 .5\r\n2 1 .25\r\n1 2 -2\r\n2 2 5\r\n1 3 30\r\n2 3 6\r\n",
    ];
    let encoded = [
        utf16(texts[0], u16::to_le_bytes),
        utf16(texts[1], u16::to_be_bytes),
        utf16(texts[10], u16::to_le_bytes),
        b"\xb5V,b,c\n1.5,-2,30\n0.25,5,6".into(),
    ];
    let rng = &mut seeded(2);
    for bytes in texts.map(Vec::from).into_iter().chain(encoded) {
        let expected = (vec![2, 3], vec![1.5, 0.25, -2.0, 5.0, 30.0, 6.0]);
        assert_eq!(read_bytes(&bytes, None), Ok(expected), "{}", String::from_utf8_lossy(&bytes));
        let mut damaged = (0..200).filter_map(|_| read_bytes(damage(rng, &bytes), None).ok());
        assert!(damaged.all(|(_, values)| values.iter().all(|value| value.is_finite())));
    }
}

#[test]
fn symmetric_matrix_market_files_are_mirrored() {
    let read = |rest: &str| read_bytes(format!("%%MatrixMarket matrix {rest}"), None).unwrap().1;
    assert_eq!(read("coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"), [1.0, 1.0, 1.0, 0.0]);
    assert_eq!(read("array real symmetric\n2 2\n1\n2\n3\n"), [1.0, 2.0, 2.0, 3.0]);
    assert_eq!(read("array real skew-symmetric\n2 2\n4\n"), [0.0, 4.0, -4.0, 0.0]);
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
        ("0,1,2\n1.5,2,3\n", "header"),
        ("0,1,2\n1,-1,1\n", "header"),
        ("id,a,b\n1,0.5,2\n2,3,4\n", "may be an index"),
        ("NA,NA,NA\n1.5,2,3\n", "line 1, column 1"),
        ("1.5,2,3\n#N/A,2,3\n", "line 2, column 1"),
        ("1.5,x,3\n4,5,6\n", "line 1, column 2"),
        ("1.5,2,3\n4,,6\n", "line 2, column 2"),
        ("1.5,2,3\n4,5\n", "line 2 has 2 cells"),
        ("1.5,2\n3,nan\n", "[1, 1] is NaN"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "cut short"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n0 1 1\n", "count from 1"),
        ("%%MatrixMarket matrix coordinate complex general\n2 2 1\n1 1 1 1\n", "must be real"),
    ];
    for (text, words) in cases {
        assert!(
            read_bytes(text, None).is_err_and(|error| error.to_string().contains(words)),
            "{text}"
        );
    }
    assert_eq!(read_bytes("\"7\",2.5\n4,5.5\n", None), Ok((vec![2, 2], vec![7.0, 4.0, 2.5, 5.5])));
    assert_eq!(read_bytes("1,5\n2,25\n", Some(Decimal::Comma)), Ok((vec![2, 1], vec![1.5, 2.25])));
    assert_eq!(
        read_bytes("1,5\n2,25\n", Some(Decimal::Point)),
        Ok((vec![2, 2], vec![1.0, 2.0, 5.0, 25.0]))
    );
}
