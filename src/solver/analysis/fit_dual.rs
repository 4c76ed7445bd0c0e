//! The two ways in which the iteration holds y, the dual vector of the fit.
//!
//! As a rule it stores the entries of y, and a step takes a product with A and one with Aᴴ. But the other
//! vectors need only Aᴴy. So where products with AᴴA are quick, y is only *implied*: from a *base* (x₀, y₀)
//! whose residual is r₀, the steps reach no y but those of the form
//!
//! ```text
//! y = α·y₀ + β·r₀ − A·u.
//! ```
//!
//! The errors of the quick products are in proportion to the way from the base, which is renewed by exact
//! products from time to time. In either case y is given by *coordinates*, on which it depends linearly.

use std::borrow::Cow;

use super::operators::Operators;
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, sweep, update, update_with};
use crate::linalg::vector::{axpy, scale};
use crate::problem::{Fit, Gram, Instance};
use crate::solver::state::Snapshot;

/// The name of an implied y in a snapshot.
const SAVED: &str = "analysis/implied";

/// All its functions are collective.
pub trait FitDual {
    /// Aᴴy, as a working vector.
    fn correlations<'y>(&self, y: &'y [f64]) -> Cow<'y, [f64]>;

    /// Sets `next` to the proximal step of this length from y, at this x.
    fn step(&self, y: &[f64], x: &[f64], length: f64, next: &mut Vec<f64>);

    /// The entries of y.
    fn entries(&self, y: &[f64]) -> Vec<f64>;

    /// Returns the coordinates of the y with these entries. It may take that y as a new base, with the x
    /// that has this image. All earlier coordinates then lose their meaning.
    fn renew(&mut self, entries: &[f64], x: &[f64], image: &[f64]) -> Vec<f64>;

    /// Returns the entries that a checkpoint must hold for y, and puts all else in the snapshot.
    fn save(&self, y: &[f64], instance: Instance, snapshot: &mut Snapshot) -> Vec<f64>;
}

/// The fit, with the operators and b.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    pub operators: &'a Operators<'a>,
    pub fit: Fit,
    pub b: &'a [f64],
}

/// A way to hold y, and the coordinates of one y.
pub type Start<'a> = (Box<dyn FitDual + 'a>, Vec<f64>);

impl<'a> Data<'a> {
    pub fn is_y_implied(self) -> bool {
        self.operators.has_quick_gram() && Gram::suits(self.operators.y_norm(self.b))
    }

    /// Starts from y = 0, given Aᴴb. Collective.
    pub fn start_at_zero(self, correlations_of_b: &[f64]) -> Start<'a> {
        if !self.is_y_implied() {
            return (Box::new(Stored(self)), vec![0.0; self.b.len()]);
        }
        let length = correlations_of_b.len();
        let base = Base {
            x: vec![0.0; length],
            y: None,
            y_correlations: vec![0.0; length],
            r_correlations: correlations_of_b.into(),
            products: [0.0, 0.0, self.operators.rows().dot(self.b, self.b)],
        };
        let coordinates = base.coordinates();
        (Box::new(Implied { data: self, base }), coordinates)
    }

    /// Starts from the y with these entries, and from this x. Collective.
    pub fn start_at(self, y: Vec<f64>, x: &[f64]) -> Start<'a> {
        if !self.is_y_implied() || !Gram::suits(1.0 + self.operators.analysis.x_norm(x)) {
            return (Box::new(Stored(self)), y);
        }
        let base = Base::new(self, y, x, &self.operators.a_times(x));
        let coordinates = base.coordinates();
        (Box::new(Implied { data: self, base }), coordinates)
    }

    /// The inverse of [`FitDual::save`], which returned these entries. Collective.
    pub fn restore(
        self,
        entries: Vec<f64>,
        instance: Instance,
        snapshot: &mut Snapshot,
    ) -> Option<Start<'a>> {
        let Some(factors) = snapshot.take::<[f64; 2]>(SAVED) else {
            return Some((Box::new(Stored(self)), entries));
        };
        let mut take = |name: &str| {
            let saved = snapshot.columns.remove(&format!("{SAVED}/{name}"))?;
            Some(self.operators.analysis.x_from_block(instance.a, &saved))
        };
        let x = take("x")?;
        let coordinates = [&take("u")?[..], &take("correlations")?, &factors].concat();
        let base = Base::new(self, entries, &x, &self.operators.a_times(&x));
        Some((Box::new(Implied { data: self, base }), coordinates))
    }
}

fn shrink(factor: f64, y: &mut [f64]) {
    sweep(
        0..y.len(),
        [y],
        #[inline(always)]
        |_, [y]| {
            scale(factor, y);
            []
        },
    );
}

/// The coordinates of y are its entries.
struct Stored<'a>(Data<'a>);

impl FitDual for Stored<'_> {
    fn correlations<'y>(&self, y: &'y [f64]) -> Cow<'y, [f64]> {
        self.0.operators.a_adjoint_times(y).into()
    }

    fn step(&self, y: &[f64], x: &[f64], length: f64, next: &mut Vec<f64>) {
        let Data { operators, fit, b } = self.0;
        // The memory of the old vector is freed first, so that the product can use it again.
        *next = Vec::new();
        *next = operators.a_times(x);
        update(next, b, y, |image, b, y| y + length * (b - image));
        shrink(fit.dual_shrinkage(length, || operators.y_norm(next)), next);
    }

    fn entries(&self, y: &[f64]) -> Vec<f64> {
        y.into()
    }

    fn renew(&mut self, entries: &[f64], _: &[f64], _: &[f64]) -> Vec<f64> {
        entries.into()
    }

    fn save(&self, y: &[f64], _: Instance, _: &mut Snapshot) -> Vec<f64> {
        y.into()
    }
}

/// The coordinates of y are u, then Aᴴy, and then α and β.
struct Implied<'a> {
    data: Data<'a>,
    base: Base,
}

struct Base {
    x: Vec<f64>,
    /// `None` stands for zero.
    y: Option<Vec<f64>>,
    /// Aᴴy₀ and Aᴴr₀, from exact products.
    y_correlations: Vec<f64>,
    r_correlations: Vec<f64>,
    /// ‖y₀‖₂², ⟨y₀, r₀⟩ and ‖r₀‖₂².
    products: [f64; 3],
}

/// The coordinates of an implied y, by name.
#[derive(Clone, Copy)]
struct Coordinates<'y> {
    u: &'y [f64],
    correlations: &'y [f64],
    alpha: f64,
    beta: f64,
}

impl<'y> Coordinates<'y> {
    fn of(y: &'y [f64]) -> Self {
        let (vectors, &[alpha, beta]) = y.split_last_chunk().expect("there are two factors");
        let (u, correlations) = vectors.split_at(vectors.len() / 2);
        Self { u, correlations, alpha, beta }
    }
}

impl Base {
    /// `image` is A·x. Collective.
    fn new(Data { operators, b, .. }: Data, y: Vec<f64>, x: &[f64], image: &[f64]) -> Self {
        let r = Vec::from_iter(b.iter().zip(image).map(|(b, image)| b - image));
        let rows = operators.rows();
        Self {
            x: x.into(),
            y_correlations: operators.a_adjoint_times(&y),
            r_correlations: operators.a_adjoint_times(&r),
            products: [rows.dot(&y, &y), rows.dot(&y, &r), rows.dot(&r, &r)],
            y: Some(y),
        }
    }

    /// The coordinates of y₀.
    fn coordinates(&self) -> Vec<f64> {
        let length = self.x.len();
        let mut coordinates = vec![0.0; 2 * length + 2];
        coordinates[length..2 * length].copy_from_slice(&self.y_correlations);
        coordinates[2 * length] = 1.0;
        coordinates
    }
}

impl Implied<'_> {
    /// ‖y‖₂. Let p = α·y₀ + β·r₀. Then ‖y‖₂² = ‖p‖₂² − ⟨u, Aᴴp⟩ − ⟨u, Aᴴy⟩.
    fn norm(&self, Coordinates { u, correlations, alpha, beta }: Coordinates) -> f64 {
        let Base { y_correlations, r_correlations, products, .. } = &self.base;
        let [with_y0, with_r0, with_y] = self.data.operators.analysis.x.sums(|part| {
            sweep(
                part,
                [],
                #[inline(always)]
                |block, []| {
                    let u = &u[block.clone()];
                    [
                        dot(u, &y_correlations[block.clone()]),
                        dot(u, &r_correlations[block.clone()]),
                        dot(u, &correlations[block]),
                    ]
                },
            )
        });
        let [y_square, y_dot_r, r_square] = *products;
        let p_square = alpha * (alpha * y_square + 2.0 * beta * y_dot_r) + beta * beta * r_square;
        (p_square - alpha * with_y0 - beta * with_r0 - with_y).abs().sqrt()
    }
}

impl FitDual for Implied<'_> {
    fn correlations<'y>(&self, y: &'y [f64]) -> Cow<'y, [f64]> {
        Coordinates::of(y).correlations.into()
    }

    /// The step adds a multiple of r₀ − A·(x − x₀) to y, and then shrinks it.
    fn step(&self, y: &[f64], x: &[f64], length: f64, next: &mut Vec<f64>) {
        let last = Coordinates::of(y);
        next.resize(y.len(), 0.0);
        let (vectors, factors) = next.split_last_chunk_mut().expect("there are two factors");
        let (u, correlations) = vectors.split_at_mut(x.len());
        update(u, x, &self.base.x, |_, x, base| x - base);
        self.data.operators.write_gram_times(u, correlations);
        *factors = [last.alpha, last.beta + length];
        update_with(u, last.u, |way, last| last + length * way);
        update(
            correlations,
            last.correlations,
            &self.base.r_correlations,
            |product, last, of_r| last + length * (of_r - product),
        );
        shrink(self.data.fit.dual_shrinkage(length, || self.norm(Coordinates::of(next))), next);
    }

    /// As r₀ = b − A·x₀, they are α·y₀ + β·b − A·(u + β·x₀).
    fn entries(&self, y: &[f64]) -> Vec<f64> {
        let Coordinates { u, alpha, beta, .. } = Coordinates::of(y);
        let Data { operators, b, .. } = self.data;
        let mut weights = Scratch::copy_of(u);
        axpy(beta, &self.base.x, &mut weights);
        let mut entries = operators.a_times(&weights);
        update_with(&mut entries, b, |image, b| beta * b - image);
        if let Some(base_y) = &self.base.y {
            axpy(alpha, base_y, &mut entries);
        }
        entries
    }

    fn renew(&mut self, entries: &[f64], x: &[f64], image: &[f64]) -> Vec<f64> {
        self.base = Base::new(self.data, entries.into(), x, image);
        self.base.coordinates()
    }

    fn save(&self, y: &[f64], instance: Instance, snapshot: &mut Snapshot) -> Vec<f64> {
        let Coordinates { u, correlations, alpha, beta } = Coordinates::of(y);
        snapshot.put(SAVED, &[alpha, beta]);
        for (name, vector) in [("x", &self.base.x[..]), ("u", u), ("correlations", correlations)] {
            let in_blocks = self.data.operators.analysis.x_to_block(instance.a, vector);
            snapshot.columns.insert(format!("{SAVED}/{name}"), in_blocks);
        }
        self.base.y.clone().unwrap_or_else(|| vec![0.0; self.data.b.len()])
    }
}
