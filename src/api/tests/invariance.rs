//! Changes to the data that must leave the answer alone: offsets along free columns, other units, and
//! another order. Each objective is compared with that of the unchanged problem.

use nalgebra::DMatrix;
use nalgebra_sparse::{CooMatrix, CscMatrix};
use num_complex::Complex64;
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::problem::Fit;
use crate::testing::{PARTITIONS, STORAGES, Storage, gaussian, operator, seeded};
use crate::{
    Algorithm, Cause, Finish, Graph, Matrix, Partition, Problem, Scalar, Settings, Solver, Status,
    Summary,
};

/// From this offset on, the rounding of the data may rightly be named as the cause of a stall.
const LARGE_OFFSET: f64 = 1e8;
/// More free columns than the columns of A are ever centred by.
const MANY_FREE: usize = 66;

#[derive(Clone, Debug)]
struct Form {
    fit: Fit,
    is_complex: bool,
    has_intercept: bool,
    is_nonnegative: bool,
    /// The columns in a group.
    group_size: usize,
    /// The first this many groups are free.
    free_groups: usize,
}

#[derive(Clone)]
struct Data {
    form: Form,
    a: DMatrix<Complex64>,
    /// Several columns are a joint problem.
    b: DMatrix<Complex64>,
    labels: Vec<i64>,
    weights: Vec<f64>,
}

#[derive(Debug)]
struct Method {
    algorithm: Algorithm,
    finish: Finish,
    partition: Partition,
    graph: &'static str,
    storage: Storage,
}

fn random_matrix(rng: &mut impl Rng, m: usize, n: usize, is_complex: bool) -> DMatrix<Complex64> {
    let imaginary = gaussian(rng, m, n) * f64::from(is_complex);
    gaussian(rng, m, n).zip_map(&imaginary, Complex64::new)
}

impl Data {
    fn draw(rng: &mut impl Rng) -> Self {
        let is_complex = rng.random_bool(0.2);
        let has_intercept = rng.random_bool(0.6);
        let group_size = *[1, 1, 3].choose(rng).unwrap();
        let free_groups = match rng.random_range(0..20) {
            0 => MANY_FREE.div_ceil(group_size),
            1..10 if has_intercept => 0,
            _ => rng.random_range(1..=3 / group_size),
        };
        let free = free_groups * group_size;
        let is_exact = rng.random_bool(0.25);
        let m = free + rng.random_range(12..50);
        let is_wide = is_exact || rng.random();
        let groups = free_groups + if is_wide { 2 * m / group_size } else { 6 };
        let n = groups * group_size;
        let vectors = *[1, 1, 1, 2].choose(rng).unwrap();

        let a = random_matrix(rng, m, n, is_complex);
        let mut x = gaussian(rng, n, vectors).abs().add_scalar(0.5);
        x.rows_mut(free + 3, n - free - 3).fill(0.0);
        // A nonnegative free entry stays clear of its bound, so that more of its column changes nothing.
        let is_nonnegative = !is_complex && free < MANY_FREE && rng.random_bool(0.2);
        x.rows_mut(0, free).add_scalar_mut(if is_nonnegative { 20.0 } else { 0.0 });
        let noise = random_matrix(rng, m, vectors, is_complex).scale(0.2 * f64::from(!is_exact));
        let fit = match rng.random_range(0..3) {
            _ if is_exact => Fit::Noise(0.0),
            0 => Fit::Noise(1.2 * noise.norm()),
            1 => Fit::Lambda(rng.random_range(0.5..5.0)),
            _ => Fit::Budget(rng.random_range(0.2..1.0)),
        };
        let weight = |group| if group < free_groups { 0.0 } else { rng.random_range(0.7..1.4) };
        Self {
            b: &a * x.map(Complex64::from) + noise,
            a,
            labels: (0..n).map(|j| (j / group_size) as i64).collect(),
            weights: (0..groups).map(weight).collect(),
            form: Form { fit, is_complex, has_intercept, is_nonnegative, group_size, free_groups },
        }
    }

    fn free_columns(&self) -> usize {
        self.form.free_groups * self.form.group_size
    }

    /// A random combination of the constant column and of the first `free` columns, of about this size.
    fn offset(&self, rng: &mut impl Rng, free: usize, size: f64) -> DMatrix<Complex64> {
        let mut multiples = random_matrix(rng, free + 1, 1, self.form.is_complex).scale(size);
        if self.form.is_nonnegative {
            multiples.rows_mut(1, free).apply(|multiple| multiple.re = multiple.re.abs());
        }
        let constant = multiples[0] * f64::from(self.form.has_intercept);
        let combination = self.a.columns(0, free) * multiples.rows(1, free);
        DMatrix::from_column_slice(self.a.nrows(), 1, combination.add_scalar(constant).as_slice())
    }

    fn shift_b(&mut self, rng: &mut impl Rng, size: f64) {
        for k in 0..self.b.ncols() {
            let shifted = self.b.column(k) + self.offset(rng, self.free_columns(), size);
            self.b.set_column(k, &shifted);
        }
    }

    /// Shifts weighted columns by all free ones, and free ones by the intercept.
    fn shift_columns(&mut self, rng: &mut impl Rng, size: f64) {
        let share = *[0.1, 1.0].choose(rng).unwrap();
        for j in (0..self.a.ncols()).rev() {
            let may_take_free = j >= self.free_columns() && !self.form.is_nonnegative;
            let free = if may_take_free { self.free_columns() } else { 0 };
            // A shifted free column would round the offsets that the others have taken from it.
            let size = if j < self.free_columns() { size.min(1e3) } else { size };
            if rng.random_bool(share) && (free > 0 || self.free_columns() == 0 || size <= 1e3) {
                let shifted = self.a.column(j) + self.offset(rng, free, size);
                self.a.set_column(j, &shifted);
            }
        }
    }

    /// Changes the units of b, of each group and, where the fit allows, of each row. Returns the factor
    /// by which that changes the objective.
    fn rescale(&mut self, rng: &mut impl Rng) -> f64 {
        let mut decades = |most: f64| 10_f64.powf(rng.random_range(-most..most));
        for (group, weight) in self.weights.iter_mut().enumerate() {
            let factor = decades(3.0);
            *weight *= factor;
            self.a
                .columns_mut(group * self.form.group_size, self.form.group_size)
                .scale_mut(factor);
        }
        if self.form.fit.is_exact() && !self.form.has_intercept {
            for i in 0..self.a.nrows() {
                let factor = decades(1.0);
                self.a.row_mut(i).scale_mut(factor);
                self.b.row_mut(i).scale_mut(factor);
            }
        }
        let unit = decades(8.0);
        self.b.scale_mut(unit);
        match &mut self.form.fit {
            Fit::Noise(value) | Fit::Lambda(value) | Fit::Budget(value) => *value *= unit,
        }
        if self.form.fit.lambda().is_some() { unit * unit } else { unit }
    }

    fn permute(&mut self, rng: &mut impl Rng) {
        let [mut rows, mut columns] =
            [self.a.nrows(), self.a.ncols()].map(|n| Vec::from_iter(0..n));
        rows.shuffle(rng);
        columns.shuffle(rng);
        self.a = self.a.select_rows(&rows).select_columns(&columns);
        self.b = self.b.select_rows(&rows);
        self.labels = columns.iter().map(|&j| self.labels[j]).collect();
    }

    fn solve(&self, method: &Method) -> Summary {
        if self.form.is_complex {
            let sparse = CscMatrix::from(&CooMatrix::from(&self.a));
            let is_sparse = method.storage == Storage::Sparse;
            let a = if is_sparse { Matrix::from(&sparse) } else { Matrix::from(&self.a) };
            return self.solve_with(a, self.b.as_slice(), method);
        }
        let [a, b] = [&self.a, &self.b].map(|matrix| matrix.map(|entry| entry.re));
        let transposed = a.transpose();
        let sparse = CscMatrix::from(&CooMatrix::from(&a));
        let products = operator(&a, Storage::Products);
        let matrix = match method.storage {
            Storage::Dense => Matrix::from(&a),
            Storage::Sparse => Matrix::from(&sparse),
            Storage::RowMajor => Matrix::row_major(transposed.as_slice(), a.nrows(), a.ncols()),
            Storage::Products => Matrix::operator(&*products),
        };
        self.solve_with(matrix, b.as_slice(), method)
    }

    fn solve_with<T: Scalar>(&self, a: Matrix, b: &[T], method: &Method) -> Summary {
        let problem = Problem::new(a, b)
            .right_hand_sides(self.b.ncols())
            .joint(true)
            .groups(&self.labels)
            .weights(&self.weights)
            .intercept(self.form.has_intercept)
            .nonnegative(self.form.is_nonnegative);
        let problem = match self.form.fit {
            Fit::Noise(sigma) => problem.sigma(sigma),
            Fit::Lambda(lambda) => problem.lambda(lambda),
            Fit::Budget(tau) => problem.tau(tau),
        };
        let settings = Settings {
            algorithm: method.algorithm,
            finish: method.finish,
            max_steps: Some(20_000),
            ..Settings::default()
        };
        let graph = if method.storage == Storage::Products { "ring:1" } else { method.graph };
        let solver = Solver::new().settings(settings).threads(1).partition(method.partition);
        solver.graph(Graph::from_model(graph, 1).unwrap()).solve(&problem).unwrap().results[0]
    }
}

impl Method {
    const PLAIN: Self = Self {
        algorithm: Algorithm::Auto,
        finish: Finish::On,
        partition: Partition::Row,
        graph: "ring:1",
        storage: Storage::Dense,
    };

    fn draw(rng: &mut impl Rng) -> Self {
        let algorithms = [Algorithm::Auto, Algorithm::FirstOrder, Algorithm::DAdmm];
        let algorithm = *algorithms.choose(rng).unwrap();
        let is_private = algorithm == Algorithm::DAdmm && rng.random_bool(0.3);
        Self {
            algorithm,
            finish: if is_private { Finish::Private } else { Finish::On },
            partition: *PARTITIONS.choose(rng).unwrap(),
            graph: ["ring:2", "ring:3", "lattice:2x3"].choose(rng).unwrap(),
            storage: *STORAGES.choose(rng).unwrap(),
        }
    }
}

/// How one changed problem has ended.
#[derive(Debug, PartialEq)]
enum Ending {
    Proved,
    /// It has no proof and says so, in a case for which the manual promises none.
    Excused,
    Wrong(String),
}

fn change_and_solve(seed: u64) -> Ending {
    let rng = &mut seeded(seed);
    let mut data = Data::draw(rng);
    let method = Method::draw(rng);
    let plain = data.solve(&Method::PLAIN);

    let size = 10_f64.powf(rng.random_range(1.0..10.0));
    let shifts_columns: bool = rng.random();
    if !shifts_columns || rng.random() {
        data.shift_b(rng, size);
    }
    // By columns, the free columns are not sent around if they are more than a quarter of A.
    let are_few = data.free_columns() <= 3
        && (method.partition == Partition::Row || 4 * data.free_columns() <= data.a.ncols());
    let can_be_centred = data.free_columns() == 0
        || (method.finish == Finish::On && are_few && !data.form.is_nonnegative);
    if shifts_columns {
        // The finish has no step limit, so offsets that are not centred stay small enough for it to end.
        let is_endless = !can_be_centred && method.algorithm == Algorithm::DAdmm;
        data.shift_columns(rng, if is_endless { size.min(1e2) } else { size });
    }
    let has_bounded_offsets = data.form.is_nonnegative && data.free_columns() > 0;
    let factor = if rng.random() { data.rescale(rng) } else { 1.0 };
    data.permute(rng);
    let found = data.solve(&method);

    let error = (found.figures.objective / (factor * plain.figures.objective) - 1.0).abs();
    let is_same = plain.status == Status::Optimal && error <= 2e-5 + 1e3 * f64::EPSILON * size;
    let names_rounding = matches!(found.cause, Some(Cause::Offset | Cause::Operator));
    let may_lack_proof = has_bounded_offsets || (shifts_columns && !can_be_centred);
    match found.status {
        Status::Optimal if is_same => Ending::Proved,
        Status::Stalled if names_rounding && size >= LARGE_OFFSET && error <= 1e-2 => {
            Ending::Excused
        }
        // An operator's offsets cancel after its products, so their rounding counts sooner.
        Status::Stalled if names_rounding && method.storage == Storage::Products && size >= 1e6 => {
            Ending::Excused
        }
        Status::StepLimit
            if method.storage == Storage::Products && size >= 1e7 && error <= 1e-3 =>
        {
            Ending::Excused
        }
        Status::Stalled | Status::StepLimit if may_lack_proof => Ending::Excused,
        _ => Ending::Wrong(format!(
            "seed {seed}: offset {size:.0e} (columns: {shifts_columns}), error {error:.1e}, {:?}, {:?}, {method:?}, {found:?}",
            data.a.shape(),
            data.form
        )),
    }
}

fn assert_invariant(seeds: std::ops::Range<u64>) {
    let endings = Vec::from_iter(seeds.map(change_and_solve));
    let wrong = Vec::from_iter(endings.iter().filter_map(|ending| match ending {
        Ending::Wrong(message) => Some(&message[..]),
        _ => None,
    }));
    assert!(wrong.is_empty(), "{} failures:\n{}", wrong.len(), wrong.join("\n"));
    let proved = endings.iter().filter(|ending| **ending == Ending::Proved).count();
    println!("{proved} of {} changed problems are proved", endings.len());
    assert!(5 * proved >= 4 * endings.len(), "only {proved} of {} are proved", endings.len());
}

#[test]
fn offsets_units_and_order_leave_the_answer_alone() {
    assert_invariant(0..200);
}

#[test]
fn offsets_along_many_free_columns_do_not_pass_for_a_conflict() {
    let ending = change_and_solve(1383);
    assert!(!matches!(ending, Ending::Wrong(_)), "{ending:?}");
}

#[test]
#[ignore = "a long sweep; run it with `make sweep`"]
fn a_sweep_of_offsets_units_and_orders_has_no_false_verdict() {
    assert_invariant(1000..2000);
}
