//! Samples and helpers for the tests of the readers, and the test that damages every format.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use rand::Rng;

use super::source::Source;
use super::table::Told;
use super::{notes, read_graph, warnings};
use crate::error::Result;
use crate::network::World;
use crate::operator::Region;
use crate::testing::{damage, seeded};

/// Each is [1.5 −2 30; 0.25 5 6].
pub const TABLES: [&str; 24] = [
    "\u{feff}1.5,-2,30\r\n0.25,5,6\r\n",
    "1,5;-2;30\n0,25;5;6",
    "1,5\t-2\t3e1\r0,25\t5\t6\r",
    "  1.5  −2  3.0D+01\n\n  .25  +5  6.\n",
    "1,5 -2 30\n0,25 5 6\n",
    "\"1,5\",\"-2\",\"30\"\n\"0,25\",\"5\",\"6\"\n",
    "sep=;\nMeasured in May\na;b;c\n1.5; -2; 30;\n0.25; 5; 6;\n;;;\n",
    "# a comment\n,0,1,2\n0,1.5,-2,30\n1,0.25,5,6\n",
    "\"\",\"V1\",\"V2\",\"V3\"\n\"#1\",1.5,-2,30\n\"r2\",0.25,5,6\n",
    "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 -2 30\n\"2\" 0.25 5 6\n",
    "V1 V2 V3\n1 1.5 -2 30\n2 0.25 5 6\n",
    ",Unnamed: 0,a,b,c\n0,7,1.5,-2,30\n1,9,0.25,5,6\n",
    "\t0\t1\t2\n0\t1.5\t-2\t30\n1\t0.25\t5\t6\n",
    ",400,410,420\n7,1.5,-2,30\n3,0.25,5,6\n",
    ",,,,\n,,1.5,-2,30\n,,0.25,5,6\n",
    "day;a;b;c\n01.02.2024;1,5;-2;30\n02.02.2024;0,25;5;6\n",
    "Run 7, 2024\n400,410,y\n1.5,-2,30\n0.25,5,6\n",
    ",,a,b,c\n0,0,1.5,-2,30\n0,1,0.25,5,6\n",
    ",,0,1,2\n0,7,1.5,-2,30\n1,7,0.25,5,6\n",
    ",0,1,2\np,1.5,-2,30\nq,0.25,5,6\n",
    "\t400\t410\t420\n0\t1.5\t-2\t30\n1\t0.25\t5\t6\n",
    "a,b,c\n-,kg,kg\n1.5,-2,30\n0.25,5,6\n",
    "(1 of 2)\na b c\n1.5 -2 30\n0.25 5 6\n",
    "name,a,b,c\n,(m),(s),(V)\nBonn,1.5,-2,30\nCork,0.25,5,6\n",
];

/// Each is a triangle of the nodes 1, 2 and 3, with 0 joined to 1.
pub const GRAPHS: [&str; 26] = [
    "\u{feff}source,target\r\n1,2\r\n2,3\r\n3,4\r\n2,4\r\n,\r\n",
    "My network\nfrom;to;weight\n1;2;0,5\n2;3;1\n3;4;2\n2;4;0,25",
    "% comment\n1\t2\t9\n2\t1\t9\n2\t3\t9\n3\t3\t9\n4\t3\t9\n4\t2\t9\n",
    "1 2 {'weight': 1, 'a': 2}\r2 3 {}\r3 4 {}\r2 4 {'a': 2, 'b': 3}\r",
    ",source,target\n0,10,20\n1,20,30\n2,30,40\n3,20,40\n",
    "Source,Target\n\"Bonn, DE\",Cork\nCork,New York\nNew York,Oslo\nCork,Oslo\n",
    "0.0e+00 1.0e+00\n1.0e+00 2.0e+00\n2.0e+00 3.0e+00\n1.0e+00 3.0e+00\n",
    "% METIS\n4 4\n2\n1 3 4\n2 4\n2 3\n",
    "4 4 011\n7 2 5\n7 1 5 3 5 4 5\n7 2 5 4 5\n7 2 5 3 5\n",
    "c DIMACS\np edge 4 4\ne 1 2\ne 2 3\ne 3 4\ne 2 4\n",
    "\"V1\" \"V2\"\n\"1\" 1 2\n\"2\" 2 3\n\"3\" 3 4\n\"4\" 2 4\n",
    "from to\n1 1 2\n2 2 3\n3 3 4\n4 2 4\n",
    "Id,Source,Target\n0,0,1\n1,1,2\n2,2,3\n3,1,3\n",
    ",0,1\n0,0,1\n1,1,2\n2,2,3\n3,1,3\n",
    "Floor plan, 2\nfrom,to\n0,1\n1,2\n2,3\n1,3\n",
    "sep=;\nsource;target\na;b\nb;c\nc;d\nb;d\n",
    "(0, 0) (0, 1)\n(0, 1) (1, 0)\n(1, 0) (1, 1)\n(0, 1) (1, 1)\n",
    "[(0, 1),\n (1, 2),\n (2, 3),\n (1, 3)]\n",
    "0 1\n1 0 2 3\n2 1 3\n3 1 2\n",
    "0 1\n1 2 3\n2 3\n3\n",
    "a: b\nb: c d\nc: d\n",
    "0 1 2 1\n1 2 3 3\n",
    "0,1,2,3\n0,1,0,0\n1,0,1,1\n0,1,0,1\n0,1,1,0\n",
    ",p,q,r,s\np,0,1,0,0\nq,1,0,1,1\nr,0,1,0,1\ns,0,1,1,0\n",
    "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 4\n2 1\n3 2\n4 2\n4 3\n",
    "<?xml version='1.0'?>\n<graphml><graph>\n<node id='n10'><data key='a'>1</data></node>\n<!-- <edge/> -->\n\
     <edge source='n8' target='n9'/><edge target='n9' source='n10'/>\n\
     <edge source='n11' target='n9'/><edge source='n11' target='n10'/></graph></graphml>\n",
];

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

/// The text in UTF-8, in UTF-16 of either byte order, and compressed.
pub fn encodings(text: &str) -> [Vec<u8>; 4] {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), gzip(text.as_bytes())]
}

/// The result of a task, and its own notes and warnings.
pub fn heard<T: Send>(task: impl FnOnce() -> T + Send) -> (T, String, String) {
    let run = || (task(), notes().join("\n"), warnings().join("\n"));
    std::thread::scope(|scope| scope.spawn(run).join().unwrap())
}

/// Reads a file in every way: as a graph, and the corner of each of its arrays.
fn read_everything(path: &Path) -> Result<()> {
    let graph = read_graph(path, None, Told::default());
    assert!(graph.iter().all(|graph| graph.edges().all(|[u, v]| graph.color(u) != graph.color(v))));
    let arrays = Source::open(path, None, &World::alone()).and_then(|source| {
        let named = source.names().into_iter().map(|name| source.optional(&name));
        let corners =
            named.chain([source.foremost("A")]).filter_map(Result::transpose).map(|array| {
                let array = array?;
                let Region { rows, columns } = array.whole();
                let values = match array.shape.len() {
                    ..=2 => array.read_parts(Region {
                        rows: 0..rows.end.min(99),
                        columns: 0..columns.end.min(99),
                    }),
                    _ => array.read_flat(),
                };
                array.table.iter().try_for_each(|table| table.announce("A"))?;
                values.map(|values| assert!(values.iter().flatten().all(|value| value.is_finite())))
            });
        corners.reduce(Result::or).unwrap_or(Ok(()))
    });
    arrays.or(graph.map(drop))
}

/// Damages the bytes. Besides small changes, it writes in huge sizes, as binary words and as text.
fn mutate(rng: &mut impl Rng, bytes: &[u8]) -> Vec<u8> {
    let (mut bytes, place) = (bytes.to_vec(), rng.random_range(0..bytes.len()));
    let vast = [u32::MAX, 1 << 31, (1 << 31) - 1, 1 << 28, 0][rng.random_range(0..5)];
    match rng.random_range(0..4) {
        0 => bytes
            .iter_mut()
            .skip(place & !3)
            .zip(vast.to_le_bytes())
            .for_each(|(old, new)| *old = new),
        1 => drop(bytes.splice(
            place..=place,
            (u64::from(vast) << (rng.random_range(0..2) * 32)).to_string().bytes(),
        )),
        _ => bytes = damage(rng, &bytes),
    }
    if bytes.is_empty() || rng.random() { bytes } else { mutate(rng, &bytes) }
}

/// The test starts itself again under limits, which turn a hang or a large allocation into a failure.
#[test]
fn no_damage_gives_a_panic_a_hang_or_a_large_allocation() {
    const ROUNDS: &str = "DBP_DAMAGE_ROUNDS";
    const LIMITED: &str = "DBP_DAMAGE_IS_LIMITED";
    let rounds: usize = std::env::var(ROUNDS).map_or(200, |rounds| rounds.parse().unwrap());
    if std::env::var_os(LIMITED).is_none() {
        let script =
            format!("ulimit -v 700000 && ulimit -t {rounds} && exec \"$0\" --exact \"$1\"");
        let (program, name) =
            (std::env::current_exe().unwrap(), std::thread::current().name().map(String::from));
        let run = Command::new("sh")
            .args(["-c", &script])
            .arg(program)
            .args(name)
            .env(LIMITED, "")
            .output()
            .unwrap();
        let [stdout, stderr] =
            [&run.stdout, &run.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        return assert!(stdout.contains("ok. 1 passed"), "{}\n{stdout}{stderr}", run.status);
    }
    let saved = std::collections::BTreeSet::from_iter(
        std::fs::read_dir("tests/data").unwrap().map(|entry| entry.unwrap().path()),
    );
    let is_ours = |path: &&std::path::PathBuf| {
        !["h5", "checkpoint", "py", "sh"]
            .iter()
            .any(|other| path.extension().is_none_or(|own| own == *other))
    };
    let saved = saved.iter().filter(is_ours).map(|path| std::fs::read(path).unwrap());
    let texts = TABLES.into_iter().chain(GRAPHS).chain(["1 1:1.5 3:2\n-1 2:5\n"]).map(Vec::from);
    let (rng, file) = (&mut seeded(1), tempfile::NamedTempFile::new().unwrap());
    for valid in saved.chain(texts).chain(encodings(TABLES[6])) {
        let is_read = |bytes: &[u8]| {
            std::fs::write(&file, bytes).unwrap();
            let result = std::panic::catch_unwind(|| read_everything(file.path()));
            result.unwrap_or_else(|_| panic!("on {}", bytes.escape_ascii())).is_ok()
        };
        assert!(is_read(&valid), "{}", valid.escape_ascii());
        let refused = (0..rounds).filter(|_| !is_read(&mutate(rng, &valid))).count();
        assert!(refused > 0, "{}", valid.escape_ascii());
    }
}
