//! Random expressions against their explicit matrices, which come from the definitions alone.

mod gram;

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::{Array, Arrays, DivisibleArrays, Spreading, Term, parse};
use crate::error::{Error, Result};
use crate::graph::Model;
use crate::linalg::{Numbers, Split, threads};
use crate::network::{Network, Route, World};
use crate::operator::Operator;
use crate::operator::spread::SpreadMap;
use crate::operator::transform::{Direction, Map, filter};
use crate::testing::{Storage, damage, on_thread_ranks, operator, seeded};

type Explicit = DMatrix<Complex64>;

#[derive(Default)]
struct Store(BTreeMap<String, (Array, Vec<Complex64>)>);

impl Arrays for Store {
    fn values(&self, name: &str) -> Result<Numbers> {
        let (array, values) = &self.0[name];
        let part = |part: usize| values.iter().map(|value| [value.re, value.im][part]).collect();
        Ok((0..=usize::from(array.is_complex)).map(part).collect())
    }

    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>> {
        self.some_rows(name, 0..self.0[name].0.shape[0])
    }
}

impl DivisibleArrays for Store {
    fn some_rows(&self, name: &str, rows: Range<usize>) -> Result<Box<dyn Operator>> {
        let (m, n) = (rows.len(), self.0[name].0.shape[1]);
        let parts = self.some_values(name, rows.start * n..rows.end * n)?;
        let stored = DMatrix::from_fn(parts.len() * m, n, |i, j| {
            parts[i % parts.len()][i / parts.len() * n + j]
        });
        Ok(operator(&stored, [Storage::Dense, Storage::Sparse][m % 2]))
    }
}

impl Store {
    fn parse(&self, text: &str) -> Result<Term> {
        parse(text, &mut |name| {
            Ok(self.0.get(name).ok_or(Error::Input("there is no such array".into()))?.0.clone())
        })
    }

    fn add(&mut self, shape: &[usize], values: &[Complex64]) -> String {
        let (name, is_complex) =
            (format!("a{}", self.0.len()), values.iter().any(|value| value.im != 0.0));
        self.0.insert(name.clone(), (Array { shape: shape.into(), is_complex }, values.into()));
        name
    }
}

fn numbers(rng: &mut impl Rng, count: usize, is_complex: bool) -> Vec<Complex64> {
    (0..count)
        .map(|_| {
            Complex64::new(
                rng.random_range(-1.0..1.0),
                f64::from(is_complex) * rng.random_range(-1.0..1.0),
            )
        })
        .collect()
}

fn real(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Explicit {
    Explicit::from_fn(rows, columns, |i, j| entry(i, j).into())
}

/// The index on each axis of the entry with this flat index, in C order.
fn position(mut index: usize, dims: &[usize]) -> Vec<usize> {
    let reversed = dims.iter().rev().map(|size| (index % size, index /= size).0);
    Vec::from_iter(reversed).into_iter().rev().collect()
}

/// The matrix that applies `line(n)` along each axis, where n is the length of that axis.
fn separable(dims: &[usize], line: impl Fn(usize) -> Explicit) -> Explicit {
    on_axes(dims, |_, n| line(n))
}

/// The matrix that applies `line(axis, n)` along each axis.
fn on_axes(dims: &[usize], line: impl Fn(usize, usize) -> Explicit) -> Explicit {
    dims.iter()
        .enumerate()
        .fold(real(1, 1, |_, _| 1.0), |all, (axis, &n)| all.kronecker(&line(axis, n)))
}

/// Stacks square matrices of one size.
fn one_above_another(blocks: Vec<Explicit>) -> Explicit {
    let n = blocks[0].ncols();
    Explicit::from_fn(blocks.len() * n, n, |i, j| blocks[i / n][(i % n, j)])
}

/// The explicit matrix of the stationary Haar transform.
fn stationary(levels: usize, dims: &[usize]) -> Explicit {
    let mut bands = vec![separable(dims, |n| Explicit::identity(n, n))];
    for level in 0..levels {
        let band = |key: usize| {
            let filter = |axis: usize, n: usize| {
                let sign = if key >> (dims.len() - 1 - axis) & 1 == 1 { -1.0 } else { 1.0 };
                real(n, n, |i, j| {
                    0.5 * (f64::from(j == i) + sign * f64::from(j == (i + (1 << level)) % n))
                })
            };
            on_axes(dims, filter) * &bands[0]
        };
        let finer = Vec::from_iter((0..1 << dims.len()).map(band));
        bands.splice(..1, finer);
    }
    one_above_another(bands)
}

/// The explicit matrix of a wavelet transform, and the shape of its output as an array.
fn wavelet(low: &[f64], levels: usize, dims: &[usize]) -> (Explicit, Vec<usize>) {
    let (size, length) = (dims.iter().product(), low.len());
    if levels == 0 {
        return (Explicit::identity(size, size), dims.into());
    }
    let halves: Vec<_> = dims.iter().map(|n| n.div_ceil(2)).collect();
    let band = |n: usize, is_high: bool| {
        let tap = |k: usize| {
            if is_high { (-1_f64).powi(k as i32 + 1) * low[length - 1 - k] } else { low[k] }
        };
        let source = |p: usize, k: usize| {
            ((2 * p + length / 2 + 40 * n.next_multiple_of(2) - k) % n.next_multiple_of(2))
                .min(n - 1)
        };
        real(n.div_ceil(2), n, |p, j| (0..length).filter(|&k| source(p, k) == j).map(tap).sum())
    };
    let (coarse, corner) = wavelet(low, levels - 1, &halves);
    let shape: Vec<_> = corner.iter().zip(&halves).map(|(corner, half)| corner + half).collect();
    let mut all = Explicit::zeros(shape.iter().product(), size);
    for bands in 0..1_usize << dims.len() {
        let is_high = |axis: usize| bands >> axis & 1 == 1;
        let rows = dims
            .iter()
            .enumerate()
            .fold(real(1, 1, |_, _| 1.0), |all, (axis, &n)| all.kronecker(&band(n, is_high(axis))));
        let (rows, own) = if bands == 0 { (&coarse * rows, &corner) } else { (rows, &halves) };
        for (index, row) in rows.row_iter().enumerate() {
            let axes = position(index, own).into_iter().enumerate();
            all.set_row(
                axes.fold(0, |place, (axis, i)| {
                    place * shape[axis] + i + usize::from(is_high(axis)) * corner[axis]
                }),
                &row,
            );
        }
    }
    (all, shape)
}

/// The text and the explicit matrix of a random leaf with n columns.
fn leaf(rng: &mut impl Rng, store: &mut Store, n: usize) -> (String, Explicit) {
    let (mut dims, is_complex) = (vec![n], rng.random_bool(0.2));
    for _ in 0..rng.random_range(0..3) {
        let divisor =
            *Vec::from_iter((1..=dims[0]).filter(|d| dims[0] % d == 0)).choose(rng).unwrap();
        dims[0] /= divisor;
        dims.push(divisor);
    }
    let (sizes, m) =
        (dims.iter().map(usize::to_string).collect::<Vec<_>>().join(", "), rng.random_range(1..30));
    match rng.random_range(0..12) {
        0 => {
            let values = numbers(rng, m * n, is_complex);
            (store.add(&[m, n], &values), Explicit::from_row_slice(m, n, &values))
        }
        1 => {
            let values = numbers(rng, n, is_complex);
            (
                format!("diag({})", store.add(&dims, &values)),
                Explicit::from_diagonal(&values.into()),
            )
        }
        2 => {
            let kept: Vec<_> =
                (0..m + usize::from(m == n)).map(|_| rng.random_range(0..n)).collect();
            let name =
                store.add(&[kept.len()], &Vec::from_iter(kept.iter().map(|&j| (j as f64).into())));
            (format!("take({name}, {n})"), real(kept.len(), n, |i, j| f64::from(kept[i] == j)))
        }
        3 => {
            let entry = |n: usize, i: usize, j: usize| {
                Complex64::from_polar((n as f64).powf(-0.5), -2.0 * PI * (i * j) as f64 / n as f64)
            };
            (
                format!("fft({sizes})"),
                separable(&dims, |n| Explicit::from_fn(n, n, |i, j| entry(n, i, j))),
            )
        }
        4 => {
            let entry = |n: f64, i: f64, j: f64| {
                ((if i == 0.0 { 1.0 } else { 2.0 }) / n).sqrt() * (PI * i * (j + 0.5) / n).cos()
            };
            (
                format!("dct({sizes})"),
                separable(&dims, |n| real(n, n, |i, j| entry(n as f64, i as f64, j as f64))),
            )
        }
        5 if n.is_power_of_two() => (
            format!("hadamard({n})"),
            real(n, n, |i, j| (-1_f64).powi((i & j).count_ones() as i32) / (n as f64).sqrt()),
        ),
        6 => {
            let (name, levels) = (
                ["haar", "db2", "db3", "sym5", "db10"].choose(rng).unwrap(),
                rng.random_range(1..3),
            );
            (
                format!("wavelet({name}, {levels}, {sizes})"),
                wavelet(filter(name).unwrap(), levels, &dims).0,
            )
        }
        7 => {
            let longest = if dims.len() == 1 && rng.random() { 900 } else { 6 };
            let shape: Vec<_> = dims.iter().map(|_| rng.random_range(1..longest)).collect();
            let kernel = match rng.random() {
                true => numbers(rng, shape.iter().product(), is_complex),
                false => {
                    separable(&shape, |n| real(n, 1, |i, _| (i as f64).cos())).as_slice().into()
                }
            };
            let entry = |i: usize, j: usize| {
                let mut axes = position(i, &dims).into_iter().zip(position(j, &dims)).zip(&shape);
                let tap = axes.try_fold(0, |tap, ((i, j), &size)| {
                    Some(tap * size + (i + (size - 1) / 2).checked_sub(j).filter(|&k| k < size)?)
                });
                tap.map_or(0.0.into(), |tap| kernel[tap])
            };
            (
                format!("convolve({}, {sizes})", store.add(&shape, &kernel)),
                Explicit::from_fn(n, n, entry),
            )
        }
        8 => {
            let difference = |n| {
                real(n, n, |i, j| {
                    f64::from(i + 1 < n) * (f64::from(j == i + 1) - f64::from(j == i))
                })
            };
            let plane = |axis| {
                on_axes(
                    &dims,
                    |own, n| if own == axis { difference(n) } else { Explicit::identity(n, n) },
                )
            };
            (format!("gradient({sizes})"), one_above_another((0..dims.len()).map(plane).collect()))
        }
        9 if n < 20 => {
            let levels = rng.random_range(1..4);
            (format!("swt(haar, {levels}, {sizes})"), stationary(levels, &dims))
        }
        10 => {
            let values = numbers(rng, m * n, is_complex);
            let name = store.add(&[m, n], &values);
            let text = format!("({name} + zeros({m}, {n}) - 3*{name})");
            (text, Explicit::from_row_slice(m, n, &values).scale(-2.0))
        }
        _ => (format!("eye({n})"), Explicit::identity(n, n)),
    }
}

/// The text and the explicit matrix of a random expression with n columns.
fn draw(rng: &mut impl Rng, store: &mut Store, n: usize, depth: usize) -> (String, Explicit) {
    let Some(depth) = depth.checked_sub(1).filter(|_| n < 100) else { return leaf(rng, store, n) };
    let (choice, cut) = (rng.random_range(0..7), rng.random_range(0..n));
    let divisor = (cut + 1..=n).find(|d| n.is_multiple_of(*d)).unwrap();
    let (text, first) = draw(rng, store, [n, n, n, n - cut, n - cut, divisor, n][choice], depth);
    let joined = |second: &Explicit, (top, left): (usize, usize)| {
        let mut all = Explicit::zeros(top + second.nrows(), left + second.ncols());
        all.view_mut((0, 0), first.shape()).copy_from(&first);
        all.view_mut((top, left), second.shape()).copy_from(second);
        all
    };
    match choice {
        0 if first.nrows() < 150 => {
            let (other, second) = draw(rng, store, first.nrows(), depth);
            (format!("({other}) @ {text}"), second * first)
        }
        1 if first.nrows() < 150 => {
            let (other, second) = leaf(rng, store, first.nrows());
            (
                format!("{other}.H @ {other} @ -0.5 * {text}"),
                second.adjoint() * second * first.scale(-0.5),
            )
        }
        2 => {
            let (other, second) = draw(rng, store, n, depth);
            (format!("vstack({text}, {other})"), joined(&second, (first.nrows(), 0)))
        }
        3 if cut > 0 => {
            let (other, second) = draw(rng, store, cut, depth);
            (format!("blockdiag({text},{other},)"), joined(&second, first.shape()))
        }
        4 if cut > 0 => {
            let values = numbers(rng, cut * first.nrows(), false);
            let (name, second) = (
                store.add(&[cut, first.nrows()], &values),
                Explicit::from_vec(first.nrows(), cut, values),
            );
            (format!("hstack({text}, {name}.H)"), joined(&second, (0, first.ncols())))
        }
        5 if first.nrows() < 20 => {
            let (other, second) = leaf(rng, store, n / divisor);
            (format!("kron({text}, {other})"), first.kronecker(&second))
        }
        _ if first.ncols() == n => (format!("({text}).H.H"), first),
        _ => leaf(rng, store, n),
    }
}

#[track_caller]
fn assert_is(term: &Term, store: &Store, explicit: &Explicit, parts: usize, text: &str) {
    let (map, rng) = (term.build(store, parts).unwrap(), &mut seeded(1));
    assert_eq!(
        (term.shape, map.shape()),
        (explicit.shape(), (parts * term.shape.0, parts * term.shape.1)),
        "{text}"
    );
    for (direction, matrix) in
        [(Direction::Forward, explicit), (Direction::Adjoint, &explicit.adjoint())]
    {
        let flat = |v: &DVector<Complex64>| {
            Vec::from_iter(v.iter().flat_map(|value| [value.re, value.im].into_iter().take(parts)))
        };
        let (x, mut out) = (
            DVector::from(numbers(rng, matrix.ncols(), parts == 2)),
            vec![f64::NAN; parts * matrix.nrows()],
        );
        map.apply(direction, &flat(&x), &mut out);
        let error = (DVector::from(out) - DVector::from(flat(&(matrix * x)))).norm();
        assert!(error <= 1e-12 * (1.0 + matrix.norm()), "{text}: off by {error:e}");
    }
}

#[test]
fn an_expression_its_adjoint_and_each_nodes_part_are_their_explicit_matrices() {
    let mut blocks = 0;
    for seed in 0..1500 {
        let (rng, mut store) = (&mut seeded(seed), Store::default());
        let n = *[1, 7, 12, 16, 45, 64, 132].choose(rng).unwrap();
        let (text, explicit) = draw(rng, &mut store, n, seed as usize % 4);
        let term = store.parse(&text).unwrap_or_else(|error| panic!("{text}: {error}"));
        let parts = if term.is_complex || rng.random() { 2 } else { 1 };
        for (term, explicit) in [(term.clone().adjoint(), explicit.adjoint()), (term, explicit)] {
            assert_is(&term, &store, &explicit, parts, &text);
            let mut top = 0;
            for size in term.rows_per_node(3).into_iter().flatten() {
                assert_is(
                    &term.select_rows(top..top + size),
                    &store,
                    &explicit.rows(top, size).into(),
                    parts,
                    &text,
                );
                (top, blocks) = (top + size, blocks + 1);
            }
        }
    }
    assert!(blocks > 1000);
}

/// Checks this rank's entries of both products with a spread term. Returns true if nothing was repeated.
fn assert_spread_is(
    network: &Network,
    term: &Term,
    store: &Store,
    explicit: &Explicit,
    parts: usize,
    text: &str,
) -> bool {
    let team = &network.everyone();
    let share = |size: usize| Split { size, parts: team.size() }.part(team.position());
    let Spreading { scheme, x, y, repeated } =
        term.spread(store, team, share(term.rows()), share(term.columns()), parts).unwrap();
    let spread = SpreadMap::new(team, scheme, x, &[y], parts);
    let own = |v: &DVector<Complex64>| {
        let entries = v.as_slice()[share(v.len())].iter();
        Vec::from_iter(entries.flat_map(|value| [value.re, value.im].into_iter().take(parts)))
    };
    let map = SpreadMap::over(spread, network.everyone());
    for (direction, matrix) in
        [(Direction::Forward, explicit), (Direction::Adjoint, &explicit.adjoint())]
    {
        let x = DVector::from(numbers(&mut seeded(1), matrix.ncols(), parts == 2));
        let expected = own(&(matrix * &x));
        let mut out = vec![f64::NAN; expected.len()];
        map.apply(direction, &own(&x), &mut out);
        let error = (DVector::from(out) - DVector::from(expected)).norm();
        assert!(error <= 1e-12 * (1.0 + matrix.norm()), "{text}: off by {error:e}");
    }
    repeated.is_empty()
}

#[test]
fn a_spread_expression_is_its_explicit_matrix_on_any_number_of_ranks() {
    const SEEDS: u64 = 400;
    let case = |seed: u64| {
        let (rng, mut store) = (&mut seeded(seed), Store::default());
        let n = *[1, 7, 12, 16, 45, 64, 132].choose(rng).unwrap();
        let (text, explicit) = draw(rng, &mut store, n, seed as usize % 4);
        let term = store.parse(&text).unwrap();
        let parts = if term.is_complex || rng.random() { 2 } else { 1 };
        (term, store, explicit, parts, text)
    };
    let cases = Vec::from_iter((0..SEEDS).map(case));
    for ranks in [2, 3, 7] {
        let graph = Model::Ring { nodes: ranks }.build(0).unwrap();
        let wholly_split = on_thread_ranks(ranks, |communicator| {
            let network = Network::new(&World(communicator), &graph, Route::Collectives);
            let check =
                |(term, store, explicit, parts, text): &&(Term, Store, Explicit, usize, String)| {
                    assert_spread_is(&network, term, store, explicit, *parts, text)
                };
            cases.iter().filter(check).count()
        });
        assert!(wholly_split[0] as u64 > SEEDS / 2);
    }
}

#[test]
fn whole_and_sampled_transforms_of_every_kind_of_length_are_their_explicit_matrices() {
    let fourier = |n: usize| {
        let angle = |i: usize, j: usize| -2.0 * PI * (i * j) as f64 / n as f64;
        Explicit::from_fn(n, n, |i, j| Complex64::cis(angle(i, j)) / (n as f64).sqrt())
    };
    let cosine = |n: usize| {
        let length = |i: usize| (n as f64 / if i == 0 { 1.0 } else { 2.0 }).sqrt();
        real(n, n, |i, j| (PI * (i * (2 * j + 1)) as f64 / (2 * n) as f64).cos() / length(i))
    };
    let rng = &mut seeded(3);
    let shapes: [&[usize]; 10] = [
        &[16, 24],
        &[9, 70],
        &[64, 5],
        &[3, 128],
        &[35, 18],
        &[22, 13],
        &[4, 15, 8],
        &[20, 1, 27, 1],
        &[25, 2],
        &[96],
    ];
    for dims in shapes {
        let size: usize = dims.iter().product();
        let sizes = Vec::from_iter(dims.iter().map(usize::to_string)).join(", ");
        // The indices are in order and may repeat, and none is in the first half of the array.
        let mut kept = Vec::from_iter((0..size / 3).map(|_| rng.random_range(size / 2..size)));
        kept.sort_unstable();
        let mut store = Store::default();
        let indices = Vec::from_iter(kept.iter().map(|&index| Complex64::from(index as f64)));
        let take = format!("take({}, {size})", store.add(&[kept.len()], &indices));
        let cases = [
            ("fft", separable(dims, fourier), 2),
            ("dct", separable(dims, cosine), 2),
            ("dct", separable(dims, cosine), 1),
        ];
        for (name, whole, parts) in cases {
            let check = |text: String, explicit: &Explicit| {
                assert_is(&store.parse(&text).unwrap(), &store, explicit, parts, &text);
            };
            check(format!("{name}({sizes})"), &whole);
            check(format!("{take} @ {name}({sizes})"), &whole.select_rows(&kept));
            check(format!("{name}({sizes}) @ {take}.H"), &whole.select_columns(&kept));
        }
    }
}

#[test]
fn a_wavelet_warns_only_at_a_size_where_it_is_not_orthogonal() {
    let warnings = |text| Store::default().parse(text).unwrap().warnings();
    assert!(warnings("wavelet(db4, 3, 232, 184).H").is_empty());
    let warning = warnings("eye(41400) @ wavelet(db4, 3, 230, 180).H").pop_first().unwrap();
    assert!(warning.contains("230×180") && warning.contains("232×184"), "{warning}");
}

#[test]
fn large_transforms_pass_the_adjoint_test_with_the_same_bits_on_any_threads() {
    let (rng, mut store) = (&mut seeded(2), Store::default());
    store.add(&[5, 7], &numbers(rng, 35, false));
    let member = "dct(300, 250) @ wavelet(sym4, 2, 300, 250).H @ wavelet(sym4, 2, 300, 250)";
    let text = format!(
        "vstack({member}, fft(75000), convolve(a0, 300, 250), kron(eye(75), dct(1000)), {member})"
    );
    for text in [&text, "hadamard(131072) @ wavelet(db4, 3, 131072)"] {
        let map = store.parse(text).unwrap().build(&store, 2).unwrap();
        let [y, x] = <[_; 2]>::from(map.shape())
            .map(|length| DVector::from_fn(length, |_, _| rng.random_range(-1.0..1.0)));
        let [one, two] = [1, 2].map(|count| {
            let (mut image, mut correlations) = (y.clone(), x.clone());
            threads::with(count, || {
                map.apply(Direction::Forward, x.as_slice(), image.as_mut_slice());
                map.apply(Direction::Adjoint, y.as_slice(), correlations.as_mut_slice());
            });
            (image, correlations)
        });
        assert!(one == two && (one.0.dot(&y) - one.1.dot(&x)).abs() < 1e-10 * one.0.norm());
    }
}

#[test]
fn a_nodes_part_names_only_its_own_arrays() {
    let (rng, mut store) = (&mut seeded(3), Store::default());
    (0..4).for_each(|_| drop(store.add(&[8], &numbers(rng, 8, true))));
    let term = store
        .parse("2 * blockdiag(diag(a0), diag(a1)) @ vstack(fft(8) @ diag(a2), diag(a3)) @ dct(8)")
        .unwrap();
    assert_eq!(term.rows_per_node(2), Some(vec![8, 8]));
    assert_eq!(term.select_rows(8..16).names(), ["a1", "a3"].into());
    assert_eq!(term.adjoint().rows_per_node(2), None);
}

#[test]
fn a_mistake_names_its_place() {
    let cases = [
        ("dct(8) @ eye(9)", "character 10: `dct(8)` is 8×8 and `eye(9)` is 9×9"),
        ("hstack(eye(2), dct(3))", "character 16: `eye(2)` is 2×2 and `dct(3)` is 3×3"),
        ("dct(8) * eye(8)", "character 10: `*` takes a number"),
        ("fft(8).T", "character 8: expected `H`"),
        ("eye(2) - dct(3)", "a sum needs equal shapes"),
        ("swt(db2, 1, 8)", "character 5: swt takes only the wavelet haar"),
        ("dft(8)", "character 1: there is no function dft"),
        ("wavelet(db11, 1, 8)", "character 9: there is no wavelet db11"),
        ("hadamard(12)", "character 10: hadamard needs a power of two"),
        ("diag(absent)", "character 6: there is no such array"),
        ("fft(65536, 65536)", "from 1 to 134217728"),
        ("(eye(2)", "character 8: expected `)`, but found the end"),
        (&"(".repeat(60_000), "at most 64 deep"),
        (&"eye(2) @ ".repeat(10_000), "the limit is 65536"),
    ];
    for (text, words) in cases {
        let message = Store::default().parse(text).map(drop).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_damaged_expression_is_refused_or_can_be_applied() {
    let mut outcomes = [0; 2];
    for seed in 0..3000 {
        let (rng, mut store) = (&mut seeded(seed), Store::default());
        let (text, _) = draw(rng, &mut store, 6, 2);
        let text = String::from_utf8_lossy(&damage(rng, text.as_bytes())).into_owned();
        let map = store.parse(&text).and_then(|term| term.build(&store, 2));
        outcomes[usize::from(map.is_ok())] += 1;
        if let Ok(map) = map {
            let mut out = vec![f64::NAN; map.shape().0];
            map.apply(Direction::Forward, &vec![1.0; map.shape().1], &mut out);
            assert!(out.iter().all(|value| value.is_finite()), "{text}");
        }
    }
    assert!(outcomes.iter().all(|&count| count > 100));
}
