//! A problem on its network, made ready for a method: standardised, centred, and with its rows
//! rescaled if the method asks for that.

use std::rc::Rc;

use super::analysis::Analysis;
use super::centring::{Centring, Disclosure, FreeColumns};
use super::inexactness::Inexactness;
use super::scales::{RowNorms, Scales};
use super::{Distributed, HostedProblem, Instance, Pair, standardize};
use crate::error::Result;
use crate::network::Network;
use crate::penalty::Penalty;

/// What a method wants done about the sizes of the rows.
#[derive(Clone, Copy, PartialEq)]
pub enum Preparation {
    /// The rows stay as they are.
    None,
    /// The rows stay as they are, and the [`Scales`] of the data are measured.
    Measure,
    /// The rows are brought to one size if they are far from it, and then measured.
    Equilibrate,
}

pub struct Prepared<'a> {
    problem: &'a HostedProblem<'a>,
    pub a: Distributed<'a>,
    penalty: Box<dyn Penalty>,
    analysis: Option<Analysis<'a>>,
    sides: Vec<Side>,
    /// The errors of the operator's products before centring.
    given_inexactness: Option<Inexactness>,
    /// The errors of the operator's products after centring.
    inexactness: Option<Inexactness>,
}

/// What has been made of one right-hand side.
#[derive(Default)]
struct Side {
    centred: Option<Centred>,
    /// b, if the rows have been rescaled.
    rescaled: Option<Vec<f64>>,
    scales: Option<Scales>,
}

/// The vectors of one right-hand side in the centred problem.
struct Centred {
    centring: Centring,
    b: Vec<f64>,
    start: Option<Pair>,
}

impl<'a> Prepared<'a> {
    /// With a `disclosure` of `None`, the problem is not centred. Collective.
    pub fn new(
        problem: &'a HostedProblem,
        network: &'a Network<'a>,
        preparation: Preparation,
        disclosure: Option<Disclosure>,
    ) -> Self {
        let a = Distributed::new(problem, network);
        let needs_test = !a.storage.is_known_to_be_exact;
        let inexactness = needs_test.then(|| Inexactness::measure(&a)).flatten();
        let weights = match problem.embedding.form.standardize {
            true => standardize::weights(&a, problem),
            false => problem.penalty.weights().clone(),
        };
        let mut prepared = Self {
            problem,
            analysis: problem
                .analysis
                .as_ref()
                .map(|form| Analysis::new(form, &problem.embedding, &a)),
            a,
            penalty: problem.penalty.with_weights(weights.clone()),
            sides: problem.sides.iter().map(|_| Side::default()).collect(),
            given_inexactness: inexactness,
            inexactness,
        };
        if weights.has_free_columns() {
            let mut squared_norms = prepared.a.squared_column_norms();
            if let Some(disclosure) = disclosure {
                prepared.centre(disclosure, &mut squared_norms);
            }
            let longest_y =
                prepared.instances().map(|side| side.longest_y()).fold(f64::INFINITY, f64::min);
            let weights = weights.for_columns(&squared_norms, longest_y);
            prepared.penalty = problem.penalty.with_weights(weights);
        }
        if preparation != Preparation::None {
            prepared.measure_rows(preparation == Preparation::Equilibrate);
        }
        prepared
    }

    /// Centres the columns of A and each right-hand side, where they need it. Collective.
    fn centre(&mut self, disclosure: Disclosure, squared_norms: &mut Vec<f64>) {
        let embedding = &self.problem.embedding;
        let free =
            FreeColumns::centre(&mut self.a, embedding, &*self.penalty, disclosure, squared_norms);
        let free = Rc::new(free);
        for (side, given) in self.sides.iter_mut().zip(&self.problem.sides) {
            let mut b = given.b.clone();
            if let Some(centring) = Centring::of(&self.a, &free, embedding.form.fit, &mut b) {
                let start = given.start.as_ref().map(|start| Pair {
                    x: centring.to_centred(&self.a, &start.x),
                    ..start.clone()
                });
                side.centred = Some(Centred { centring, b, start });
            }
        }
        // An operator's offsets cancel only after its products, which magnifies their errors.
        if free.has_centred_columns() {
            self.inexactness = Inexactness::measure(&self.a);
        }
    }

    /// Finds the [`Scales`], after evening out the rows if `may_rescale` and they need it. Collective.
    fn measure_rows(&mut self, may_rescale: bool) {
        let mut vectors = Vec::from_iter(self.instances().map(|instance| instance.b));
        let mut norms = RowNorms::measure(&self.a, &*self.penalty, &vectors);
        let mut rescaled = Vec::new();
        if may_rescale && !norms.are_even() {
            let factors = norms.factors(&vectors);
            rescaled.extend(vectors.iter().map(|b| b.to_vec()));
            self.a.set_row_factors(Some(factors));
            rescaled.iter_mut().for_each(|b| self.a.apply_row_factors(b));
            vectors = rescaled.iter().map(Vec::as_slice).collect();
            norms = norms.rescaled(&self.a, &vectors);
        }
        let mut rescaled = rescaled.into_iter();
        for (side, scales) in self.sides.iter_mut().zip(norms.scales(self.a.tiling.n)) {
            side.scales = Some(scales);
            side.rescaled = rescaled.next();
        }
    }

    /// Refuses an operator whose adjoint rules out this tolerance. All ranks decide alike.
    pub fn check_adjoint(&self, tol: f64) -> Result<()> {
        self.given_inexactness.map_or(Ok(()), |inexactness| inexactness.check(tol))
    }

    /// Goes back to the rows as the user weighted them.
    pub fn restore_rows(&mut self) {
        self.a.set_row_factors(None);
        for side in &mut self.sides {
            side.rescaled = None;
            side.scales = None;
        }
    }

    /// The problem for each right-hand side.
    pub fn instances(&self) -> impl ExactSizeIterator<Item = Instance<'_>> {
        self.problem.sides.iter().zip(&self.sides).enumerate().map(|(index, (given, side))| {
            let centred = side.centred.as_ref();
            let b = centred.map_or(&given.b, |centred| &centred.b);
            Instance {
                a: &self.a,
                b: side.rescaled.as_ref().unwrap_or(b),
                penalty: &*self.penalty,
                fit: self.problem.embedding.form.fit,
                embedding: &self.problem.embedding,
                analysis: self.analysis.as_ref(),
                centring: centred.map(|centred| &centred.centring),
                inexactness: self.inexactness.as_ref(),
                start: centred.map_or(&given.start, |centred| &centred.start).as_ref(),
                reference: given.reference.as_deref(),
                scales: side.scales,
                index,
            }
        })
    }
}
