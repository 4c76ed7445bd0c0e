//! The *analysis form*: the penalty is Ω(Dx) for a matrix D, and x may have bounds.
//!
//! A problem that has only bounds is in this form too, with D = I. The dual gains a vector z, with an entry
//! for each row of D.
//!
//! [`AnalysisForm`] is what the user gave, and [`Analysis`] is that form placed on the ranks. If messages
//! may take any route, D is [spread](crate::operator::spread), and each rank works on its own entries of
//! x and z. If they must follow a graph, every rank holds all of x and z, and repeats the products with D.
//! Those are the *working* vectors. A [`Pair`] has x and y in the block view of A, and an even share of z.

mod bounds;
mod form;
mod group_norm;

pub use bounds::Bounds;
pub use form::{AnalysisForm, AnalysisMatrix};
pub use group_norm::GroupNorm;

use std::ops::Range;

use super::inexactness::random_vector;
use super::{Distributed, Embedding, Layout, Pair};
use crate::linalg::vector::worst;
use crate::linalg::{Scratch, Split};
use crate::network::{Network, Route, Vector};
use crate::operator::Operator;
use crate::operator::expression::{Spreading, Term};
use crate::operator::spread::{Run, SpreadMap};
use crate::operator::transform::{Direction, Map, Transform};
use form::OwnRows;

pub struct Analysis<'a> {
    pub form: &'a AnalysisForm,
    network: &'a Network<'a>,
    is_spread: bool,
    /// The layouts of the working vectors x and z.
    pub x: Layout<'a>,
    pub z: Layout<'a>,
    /// The number of doubles in an entry of x.
    pub x_parts: usize,
    /// The doubles of z that this rank has in a [`Pair`].
    pub z_share: Range<usize>,
    d: Transform<'a>,
    /// If D is spread, this map takes the rank's share of z to its working entries.
    z_exchange: Option<Box<dyn Map + 'a>>,
    /// The factor 0 or 1 for each of the rank's groups, if any group of any rank has the weight 0.
    mask: Option<Vec<f64>>,
    pub norm: GroupNorm,
    pub bounds: Bounds,
    /// True if x has bounds or a ridge, on any rank.
    pub has_simple_terms: bool,
    /// The root mean square of the norms of the columns of D.
    pub typical_gain: f64,
}

/// The working entries of x, y and z.
#[derive(Clone, Default)]
pub struct Triple {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub z: Vec<f64>,
}

/// Builds a term's map from these of its columns to these runs of its rows. Without a `network` to spread it over,
/// those must be all of them. Collective.
fn place<'a>(
    form: &AnalysisForm,
    term: &Term,
    network: Option<&'a Network<'a>>,
    (runs, columns): (&[Range<usize>], Range<usize>),
    parts: usize,
) -> Box<dyn Map + 'a> {
    const CHECKED: &str = "the arrays were checked when they were read";
    let arrays = &form.matrix.arrays;
    let Some(network) = network else { return term.build(arrays, parts).expect(CHECKED) };
    let team = network.everyone();
    let even = Split { size: term.rows(), parts: team.size() }.part(team.position());
    let Spreading { scheme, x, y, .. } =
        term.spread(arrays, &team, even.clone(), columns, parts).expect(CHECKED);
    let first_label = y.label - even.start;
    let mut outputs = Vec::new();
    let mut offset = 0;
    for run in runs {
        outputs.push(Run { offset, ..Run::of(first_label, run) });
        offset += run.len();
    }
    let map = SpreadMap::new(&team, scheme, x, &outputs, parts);
    Box::new(SpreadMap::over(map, team))
}

impl<'a> Analysis<'a> {
    /// Places the form beside this A. Collective.
    pub fn new(form: &'a AnalysisForm, embedding: &Embedding, a: &Distributed<'a>) -> Self {
        let a = a.split();
        let network = a.network;
        let world = &network.world;
        let is_spread = network.route == Route::Collectives && world.size() > 1;
        let (rank, ranks) = if is_spread { (world.rank(), world.size()) } else { (0, 1) };
        let x_parts = embedding.x_parts;
        let z_parts = form.z_embedding(embedding).b_parts;
        let OwnRows { runs, norm } = form.own_rows(rank, ranks, z_parts);
        let z_length = z_parts * runs.iter().map(Range::len).sum::<usize>();
        let (x, z) = match is_spread {
            true => (a.columns.clone(), Layout::own(network, 0..z_length)),
            false => {
                (Layout::replicated(network, a.tiling.n), Layout::replicated(network, z_length))
            }
        };

        let entries = x.held.start / x_parts..x.held.end / x_parts;
        let over = is_spread.then_some(network);
        let map = place(form, &form.matrix.term, over, (&runs, entries), z_parts);
        let z_exchange = is_spread.then(|| {
            let identity = Term::identity(form.matrix.rows());
            place(form, &identity, over, (&runs, form.share(world)), z_parts)
        });
        let ridge = embedding.form.ridge_coefficient().unwrap_or(0.0);
        let mut bounds = Bounds { ridge, ..Bounds::default() };
        let has_simple_terms = form.has_bounds() || embedding.form.nonnegative || ridge > 0.0;
        if has_simple_terms {
            (bounds.lower, bounds.upper) =
                x.held.clone().map(|j| form.interval(j / x_parts, embedding.form)).unzip();
        }
        let has_zero_weight = form.weights.as_ref().is_some_and(|weights| weights.contains(&0.0));
        let mask = norm.weights.iter().map(|&weight| f64::from(weight > 0.0));
        let mut analysis = Self {
            form,
            network,
            is_spread,
            x,
            z,
            x_parts,
            z_share: form.real_share(embedding, world),
            d: Transform { map, has_real_x: x_parts < z_parts },
            z_exchange,
            mask: has_zero_weight.then(|| mask.collect()),
            norm,
            bounds,
            has_simple_terms,
            typical_gain: 0.0,
        };
        let probe = analysis.random_x(0);
        analysis.typical_gain =
            analysis.z_norm(&analysis.d_times(&probe)) / analysis.x_norm(&probe);
        analysis
    }

    /// A square term without arrays, as a map of the working entries of x. Collective.
    pub fn map_on_x(&self, term: &Term) -> Box<dyn Map + 'a> {
        let entries = self.x.held.start / self.x_parts..self.x.held.end / self.x_parts;
        let over = self.is_spread.then_some(self.network);
        place(
            self.form,
            term,
            over,
            (std::slice::from_ref(&entries), entries.clone()),
            self.x_parts,
        )
    }

    /// The shape of x, if D is its gradient and no weight is zero.
    pub fn gradient_dims(&self) -> Option<&[usize]> {
        self.form.matrix.term.gradient_dims().filter(|_| self.mask.is_none())
    }

    /// The number of doubles in all of x.
    pub fn x_length(&self) -> usize {
        self.x_parts * self.form.matrix.term.columns()
    }

    /// The working entries of a random x, which is the same however x is split.
    pub fn random_x(&self, seed: u64) -> Vec<f64> {
        random_vector(seed, &self.x.held)
    }

    /// D·x, with zeros in the groups whose weight is zero. Collective.
    pub fn d_times(&self, x: &[f64]) -> Scratch {
        let mut out = Scratch::new(self.z.held.len());
        self.write_d_times(x, &mut out);
        out
    }

    /// Writes [`Analysis::d_times`] to `out`. Collective.
    pub fn write_d_times(&self, x: &[f64], out: &mut [f64]) {
        self.d.apply(x, out).expect("an expression cannot fail");
        if let Some(mask) = &self.mask {
            self.norm.scale_groups(mask, out);
        }
    }

    /// Dᴴ·z. Collective.
    pub fn d_adjoint_times(&self, z: &[f64]) -> Scratch {
        let mut out = Scratch::new(self.x.held.len());
        self.d.adjoint(z, &mut out).expect("an expression cannot fail");
        out
    }

    /// The rows of A·x that the split view holds, for a working x. Collective.
    pub fn a_times(&self, a: &Distributed, x: &[f64]) -> Vec<f64> {
        let a = a.split();
        a.times(if self.is_spread { x } else { &x[a.columns.held.clone()] })
    }

    /// The working entries of Aᴴ·y. Collective.
    pub fn a_adjoint_times(&self, a: &Distributed, y: &[f64]) -> Vec<f64> {
        let held = a.split().transposed_times(y);
        if self.is_spread { held } else { a.with_all_columns(held) }
    }

    /// The largest ‖z_g‖₂/w_g. Collective.
    pub fn dual_norm(&self, z: &[f64]) -> f64 {
        self.z.reduce(|_| self.norm.radius(z), |largest, other| *largest = worst(*largest, other))
    }

    /// The Euclidean norm of a working x. Collective.
    pub fn x_norm(&self, x: &[f64]) -> f64 {
        self.x.dot(x, x).sqrt()
    }

    /// The Euclidean norm of a working z. Collective.
    pub fn z_norm(&self, z: &[f64]) -> f64 {
        self.z.dot(z, z).sqrt()
    }

    /// All entries of a working x, on every rank. Collective.
    pub fn whole_x(&self, a: &Distributed, x: &[f64]) -> Vec<f64> {
        if self.is_spread { a.split().with_all_columns(x.into()) } else { x.into() }
    }

    /// A working x in the block view. Collective.
    pub fn x_to_block(&self, a: &Distributed, x: &[f64]) -> Vec<f64> {
        match self.is_spread {
            true => a.network.unmetered(|| self.x.gather(x).into()),
            false => x[a.columns.held.clone()].into(),
        }
    }

    /// The inverse of [`Analysis::x_to_block`]. Collective.
    pub fn x_from_block(&self, a: &Distributed, x: &[f64]) -> Vec<f64> {
        match self.is_spread {
            true => self.x.held_part(x).into(),
            false => a.network.unmetered(|| a.with_all_columns(x.into())),
        }
    }

    /// The pair of some working vectors. Collective, and not counted as traffic.
    pub fn to_pair(&self, a: &Distributed, triple: Triple) -> Pair {
        let Triple { x, y, z } = triple;
        if a.network.graph.nodes() == 1 {
            return Pair { x, y, z };
        }
        let mut z_share = vec![0.0; self.z_share.len()];
        a.network.unmetered(|| {
            match &self.z_exchange {
                Some(exchange) => exchange.apply(Direction::Adjoint, &z, &mut z_share),
                None => z_share.copy_from_slice(&z[self.z_share.clone()]),
            }
            Pair { x: self.x_to_block(a, &x), y: a.split().rows.gather(&y).into(), z: z_share }
        })
    }

    /// The working vectors of a pair. A y or z that no rank has counts as zero. Collective, and not counted
    /// as traffic.
    pub fn to_triple(&self, a: &Distributed, pair: &Pair) -> Triple {
        let or_zeros = |given: &[f64], length: usize| {
            if given.is_empty() { vec![0.0; length] } else { given.to_vec() }
        };
        let y = a.split().rows.held_part(&or_zeros(&pair.y, a.rows.held.len())).into();
        let z_share = or_zeros(&pair.z, self.z_share.len());
        let z = match &self.z_exchange {
            Some(exchange) => {
                let mut z = vec![0.0; self.z.held.len()];
                a.network.unmetered(|| exchange.apply(Direction::Forward, &z_share, &mut z));
                z
            }
            None => {
                let shares = self.network.world.share(&Vector(z_share));
                shares.into_iter().flat_map(|Vector(share)| share).collect()
            }
        };
        Triple { x: self.x_from_block(a, &pair.x), y, z }
    }
}
