//! Tests of the readers, on files that NumPy and SciPy wrote and on damaged copies of them.

use std::path::Path;

use crate::error::{Result, refuse};
use crate::io::source::Source;
use crate::io::tests::{encodings, gzip};
use crate::network::World;
use crate::operator::Region;
use crate::testing::{damage, seeded};

/// The shape, and the values column by column.
type Array = (Vec<usize>, Vec<f64>);

fn read(path: &Path) -> Result<Array> {
    let matrix = Source::open(path, None, &World::alone())?.only_or("A", "")?;
    let [m @ (..100), n @ (..100)] = matrix.shape[..] else { refuse!("not a small matrix") };
    Ok((vec![m, n], matrix.read(Region { rows: 0..m, columns: 0..n })?))
}

fn read_bytes(bytes: impl AsRef<[u8]>) -> Result<Array> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    read(file.path())
}

fn npy(header: &str) -> Vec<u8> {
    [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()].concat()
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
        assert_eq!(read(&path), Ok(saved_matrix()), "{}", path.display());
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
            ["plain.npz", "compressed.npz", "v7", ".gz"].iter().any(|kind| name.contains(kind));
        let results: Vec<_> = (0..400).map(|_| read_bytes(damage(rng, &bytes))).collect();
        assert!(results.iter().any(Result::is_err), "{name}");
        // Damage to a name can leave b as the only array, which is no misreading of A.
        let is_whole = |array: &Array| *array == saved_matrix() || array.1 == [5.0, 4.0, 6.0];
        assert!(!checksummed || results.iter().flatten().all(is_whole), "{name}");
    }
}

#[test]
fn matrix_market_and_libsvm_are_the_same_however_they_were_saved() {
    let texts = [
        "%%MatrixMarket matrix array real general\n% c\n2 3\n1.5\n.25\n-2\n5\n30\n0\n",
        "%%MatrixMarket matrix coordinate real general\r\n2 3 6\r\n1 1 1\r\n1 1 .5\r\n2 1 .25\r\n1 2 -2\r\n2 2 5\r\n1 3 30\r\n",
        "+1 1:1.5 2:-2 3:30\n-1 1:.25 2:5\n",
        "# from 0\r\n7 qid:1 0:1.5 1:-2 2:3e1 # a remark\r\n\r\n8 qid:1 1:5 0:0.25 \r\n",
    ];
    for bytes in texts.into_iter().flat_map(encodings) {
        let expected = (vec![2, 3], vec![1.5, 0.25, -2.0, 5.0, 30.0, 0.0]);
        assert_eq!(read_bytes(&bytes), Ok(expected), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_header_from_python_2_and_a_big_endian_level_4_file_are_read() {
    let values = [1.0_f64, 2.0].map(f64::to_be_bytes).concat();
    let level_4 = [1000, 1, 2, 0, 2].map(u32::to_be_bytes).concat();
    for bytes in [
        npy("{'descr': '>f8', 'fortran_order': False, 'shape': (1L, 2L), }"),
        [&level_4, &b"A\0"[..]].concat(),
    ] {
        assert_eq!(read_bytes([bytes, values.clone()].concat()), Ok((vec![1, 2], vec![1.0, 2.0])));
    }
}

#[test]
fn the_fields_of_a_struct_have_dotted_names() {
    for name in ["v6", "v7"] {
        let source =
            Source::open(format!("tests/data/struct-{name}.mat").as_ref(), None, &World::alone())
                .unwrap();
        let read =
            |name: &str| source.required(name, "").and_then(|array| array.read(array.whole()));
        assert_eq!(source.names(), ["Problem.title", "Problem.A", "Problem.none", "Problem.aux.b"]);
        assert_eq!(read("Problem.A"), Ok(saved_matrix().1));
        assert_eq!(read("Problem.aux.b"), Ok(vec![5.0, 4.0, 6.0]));
        assert!(read("Problem").unwrap_err().to_string().contains("name a field"));
        assert!(read("Problem.A.b").unwrap_err().to_string().contains("holds Problem.title"));
    }
}

#[test]
fn symmetric_matrix_market_files_are_mirrored() {
    let read = |rest: &str| read_bytes(format!("%%MatrixMarket matrix {rest}")).unwrap().1;
    assert_eq!(read("coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"), [1.0, 1.0, 1.0, 0.0]);
    assert_eq!(read("array real symmetric\n2 2\n1\n2\n3\n"), [1.0, 2.0, 2.0, 3.0]);
    assert_eq!(read("array real skew-symmetric\n2 2\n4\n"), [0.0, 4.0, -4.0, 0.0]);
}

/// A MAT-file of level 5 whose one variable, A, is an object. It has a name but no dimensions.
fn opaque_variable() -> Vec<u8> {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    let flags = words(&[6, 8, 17, 0]);
    let names = b"\x01\0\x01\0A\0\0\0\x01\0\x04\0MCOS".to_vec();
    [vec![b' '; 124], b"\0\x01IM".into(), words(&[14, 32]), flags, names].concat()
}

#[test]
fn both_files_of_a_cfl_array_are_known_by_their_names() {
    let folder = tempfile::tempdir().unwrap();
    for (name, contents) in [("k.cfl", "\0\0\0\0\0\0\0\0"), ("k.hdr", "# Dimensions\n1 1 1\n")] {
        let path = folder.path().join(name);
        std::fs::write(&path, contents).unwrap();
        assert!(read(&path).unwrap_err().to_string().contains("BART's .cfl"), "{name}");
    }
}

#[test]
fn a_boolean_array_is_known_as_one() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (kind, is_boolean) in [("|b1", true), ("|u1", false)] {
        let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': (1,), }}");
        std::fs::write(&file, [npy(&header), vec![1]].concat()).unwrap();
        let array = Source::open(file.path(), None, &World::alone()).unwrap().only_or("A", "");
        assert_eq!(array.unwrap().is_boolean, is_boolean);
    }
}

#[test]
fn a_refusal_names_the_true_cause() {
    let market = |rest: &str| format!("%%MatrixMarket matrix coordinate {rest}").into_bytes();
    let header =
        |kind: &str| npy(&format!("{{'descr': {kind}, 'fortran_order': False, 'shape': (1,), }}"));
    let mut bzip2 = std::fs::read("tests/data/Ab-plain.npz").unwrap();
    let directory = bzip2.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    bzip2[directory + 10] = 12;
    let cases = [
        (market("real general\n2 2 2\n1 1 1\n"), "cut short"),
        (market("real general\n2 2 1\n0 1 1\n"), "count from 1"),
        (market("complex general\n2 2 1\n1 1 1 1\n"), "must be real"),
        (header("'|O'"), "scipy.sparse.save_npz"),
        (header("[('a', '<f8')]"), "records"),
        (header(&"(".repeat(99)), "makes no sense"),
        (b"\x93NUMPY\x02\0\0\0\0\xf0{".into(), "claims to be longer"),
        (bzip2, "bzip2"),
        (gzip(&header("'<f8'")), "unpack it"),
        (gzip(b"1 2\n3 4\n")[..20].into(), "cut short"),
        (b"PAR1\x15\x04".into(), "Parquet"),
        (b"II*\0\x08\0\0\0".into(), "TIFF"),
        (gzip(&[&[1; 344][..], b"n+1\0"].concat()), "NIfTI"),
        ([&[0xc3; 3200][..], &[0; 25], &[5]].concat(), "SEG-Y"),
        (opaque_variable(), "MATLAB object"),
        (b"1 1:2\n2 2:x\n".into(), "line 2 holds `2:x`"),
        (b"1,2 1:2\n".into(), "starts with one number"),
    ];
    for (bytes, words) in cases {
        let error = read_bytes(bytes).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
