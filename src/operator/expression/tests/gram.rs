//! The quick products with AᴴA against those of the exact maps, which the other tests tie to their definitions.

use nalgebra::DVector;
use num_complex::Complex64;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::{Store, numbers};
use crate::graph::Model;
use crate::linalg::{Split, threads};
use crate::network::{Network, Route, World};
use crate::operator::expression::Term;
use crate::operator::spread::SpreadMap;
use crate::operator::transform::{Direction, Map};
use crate::testing::{on_thread_ranks, seeded};

const SEEDS: u64 = 60;
/// The relative error that single precision explains.
const ROUNDING: f64 = 2e-6;
/// They have every radix, and strips and bands that are partly padding.
const SHAPES: [&[usize]; 7] =
    [&[32, 32], &[30, 42], &[100, 16], &[15, 70], &[6, 10, 27], &[48, 1, 25], &[3, 4, 5, 28]];

/// An expression with quick products, a vector x, and the exact AᴴA·x.
struct Case {
    text: String,
    term: Term,
    store: Store,
    x: Vec<f64>,
    expected: DVector<f64>,
}

fn diagonal(rng: &mut impl Rng, store: &mut Store, size: usize) -> String {
    let is_complex = rng.random();
    let name = store.add(&[size], &numbers(rng, size, is_complex));
    format!("diag({name}){}", ["", ".H"].choose(rng).unwrap())
}

/// Factors that pick and weigh frequencies. The indices are in no order, and may repeat.
fn sampling(rng: &mut impl Rng, store: &mut Store, size: usize) -> String {
    let count = *[1, 5, size / 3].choose(rng).unwrap();
    let indices =
        Vec::from_iter((0..count).map(|_| Complex64::from(rng.random_range(0..size) as f64)));
    let take = format!("take({}, {size})", store.add(&[count], &indices));
    match rng.random_range(0..5) {
        0 => String::new(),
        1 => format!("{} @ ", diagonal(rng, store, size)),
        2 => {
            format!("{} @ {take} @ {} @ ", diagonal(rng, store, count), diagonal(rng, store, size))
        }
        3 => format!("-3 * {take} @ "),
        _ => format!("{take} @ "),
    }
}

fn draw(seed: u64) -> Case {
    let rng = &mut seeded(seed);
    let mut store = Store::default();
    let dims = SHAPES[seed as usize % SHAPES.len()];
    let size: usize = dims.iter().product();
    let sizes = Vec::from_iter(dims.iter().map(usize::to_string)).join(", ");
    let shared_sampling = sampling(rng, &mut store, size);
    let mut channels = Vec::new();
    for _ in 0..*[1, 2, 3, 6].choose(rng).unwrap() {
        let is_shared = rng.random();
        let sampling =
            if is_shared { shared_sampling.clone() } else { sampling(rng, &mut store, size) };
        let mut channel = format!("{sampling}fft({sizes}){}", ["", "", ".H"].choose(rng).unwrap());
        for _ in 0..rng.random_range(0..3) {
            channel += &format!(" @ {}", diagonal(rng, &mut store, size));
        }
        channels.push(channel);
    }
    let inner = match rng.random_range(0..3) {
        0 => String::new(),
        1 => format!(" @ wavelet(db2, 2, {size}).H"),
        _ => format!(" @ hstack(dct({sizes}).H, eye({size}))"),
    };
    let multiple = ["", "0.5 * "].choose(rng).unwrap();
    let text = format!("{multiple}vstack({}){inner}", channels.join(", "));
    let term = store.parse(&text).unwrap();

    let x = Vec::from_iter((0..2 * term.columns()).map(|_| rng.random_range(-1.0..1.0)));
    let exact = term.build(&store, 2).unwrap();
    let mut image = vec![0.0; 2 * term.rows()];
    let mut expected = DVector::zeros(x.len());
    exact.apply(Direction::Forward, &x, &mut image);
    exact.apply(Direction::Adjoint, &image, expected.as_mut_slice());
    Case { text, term, store, x, expected }
}

impl Case {
    #[track_caller]
    fn assert_is(&self, product: Vec<f64>) {
        // A product with few samples may be far shorter than the vectors that it passes through.
        let scale = self.expected.norm() + 0.1 * (self.x.len() as f64).sqrt();
        let error = (DVector::from(product) - &self.expected).norm();
        assert!(error <= ROUNDING * scale, "{}: off by {error:e}", self.text);
    }
}

fn product(map: &dyn Map, x: &[f64]) -> Vec<f64> {
    let mut out = vec![f64::NAN; x.len()];
    map.apply(Direction::Forward, x, &mut out);
    out
}

#[test]
fn a_quick_product_is_the_exact_one_but_for_rounding_on_any_number_of_ranks() {
    let cases = Vec::from_iter((0..SEEDS).map(draw));
    for case in &cases {
        let channels = case.term.channels().unwrap_or_else(|| panic!("{}", case.text));
        case.assert_is(product(&*channels.build_gram(&case.store).unwrap(), &case.x));
    }
    for ranks in [2, 3, 7] {
        let graph = Model::Ring { nodes: ranks }.build(0).unwrap();
        let by_rank = on_thread_ranks(ranks, |communicator| {
            let network = Network::new(&World(communicator), &graph, Route::Collectives);
            let own_part = |Case { term, store, x, .. }: &Case| {
                let own = Split { size: term.columns(), parts: ranks }.part(network.world.rank());
                let map = term.channels().unwrap().spread_gram(store, &network, own.clone());
                let map = SpreadMap::over(map.unwrap(), network.everyone());
                product(&map, &x[2 * own.start..2 * own.end])
            };
            Vec::from_iter(cases.iter().map(own_part))
        });
        for (index, case) in cases.iter().enumerate() {
            case.assert_is(by_rank.iter().flat_map(|parts| parts[index].clone()).collect());
        }
    }
}

#[test]
fn a_quick_product_has_the_same_bits_on_any_threads() {
    let rng = &mut seeded(1);
    let mut store = Store::default();
    let size = 300 * 280;
    let mut channel = || {
        let [mask, sensitivity] = [(); 2].map(|()| diagonal(rng, &mut store, size));
        format!("{mask} @ fft(300, 280) @ {sensitivity}")
    };
    let text = format!("vstack({}, {})", channel(), channel());
    let gram = store.parse(&text).unwrap().channels().unwrap().build_gram(&store).unwrap();
    let x = Vec::from_iter((0..2 * size).map(|_| rng.random_range(-1.0..1.0)));
    let [one, two] = [1, 2].map(|count| threads::with(count, || product(&*gram, &x)));
    assert!(one == two);
}

#[test]
fn other_expressions_have_no_quick_product() {
    let mut store = Store::default();
    store.add(&[1024, 2], &[Complex64::ONE; 2048]);
    let texts = [
        "fft(1024)",
        "fft(16, 16)",
        "fft(44, 32)",
        "fft(512, 2)",
        "dct(32, 32)",
        "dct(32, 32) @ fft(32, 32)",
        "fft(32, 32) @ a0",
        "vstack(fft(32, 32), fft(16, 64))",
        "vstack(fft(32, 32), fft(32, 32) @ dct(1024))",
        "vstack(fft(32, 32), eye(1024))",
    ];
    for text in texts {
        assert!(store.parse(text).unwrap().channels().is_none(), "{text}");
    }
}
