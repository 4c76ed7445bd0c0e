//! Which rank holds which entries of a vector, and the sums and exchanges that follow from that.
//!
//! A has two layouts: one for vectors with an entry for each row, such as b and y, and one for vectors
//! with an entry for each column, such as x. Three ranges describe a rank's place in either:
//!
//! - Its *reach* is the entries that its blocks of A touch. A product needs all of those.
//! - It *holds* the entries that it stores and works on, which are all of its reach or a part.
//! - It *owns* the entries that it counts in a sum. Every entry has one owner.
//!
//! A slice that belongs to a layout has the held entries, and so do the ranges that closures get.

use std::borrow::Cow;
use std::ops::Range;
use std::rc::Rc;

use crate::linalg::Scratch;
use crate::linalg::vector::dot;
use crate::network::{Message, Network, Team};

#[derive(Clone)]
pub struct Layout<'a> {
    network: &'a Network<'a>,
    /// The entries that the rank holds, counted from the start of the whole vector.
    pub held: Range<usize>,
    /// The entries that the rank's blocks touch, counted from the start of the whole vector.
    pub reach: Range<usize>,
    sharing: Sharing<'a>,
}

/// How the blocks share the entries of a vector.
#[derive(Clone)]
enum Sharing<'a> {
    /// Each node's block has entries of its own. This lists them for each hosted node.
    Disjoint(Vec<Range<usize>>),
    /// Every block touches every entry, and every rank holds them all. A sum over the entries then
    /// takes no message, but each rank repeats it.
    Replicated,
    /// The ranks of a team have the same reach, and each owns a piece of it.
    Team(Pieces<'a>),
}

#[derive(Clone)]
struct Pieces<'a> {
    team: Rc<Team<'a>>,
    /// The length of each member's piece.
    counts: Vec<usize>,
    /// If this is true, a rank holds only its own piece. Otherwise it holds its whole reach.
    is_split: bool,
}

impl Pieces<'_> {
    /// The rank's piece, counted from the start of its reach.
    fn own(&self) -> Range<usize> {
        let position = self.team.position();
        let start = self.counts[..position].iter().sum();
        start..start + self.counts[position]
    }
}

impl<'a> Layout<'a> {
    /// No two blocks share an entry. `parts` has each hosted node's, counted from the start of `reach`.
    pub fn disjoint(network: &'a Network, reach: Range<usize>, parts: Vec<Range<usize>>) -> Self {
        Self { network, held: reach.clone(), reach, sharing: Sharing::Disjoint(parts) }
    }

    /// The rank hosts one node, and no other has any of its entries.
    pub fn own(network: &'a Network, reach: Range<usize>) -> Self {
        let all = 0..reach.len();
        Self::disjoint(network, reach, Vec::from([all]))
    }

    /// Every rank holds all of a vector of this length.
    pub fn replicated(network: &'a Network, length: usize) -> Self {
        Self { network, held: 0..length, reach: 0..length, sharing: Sharing::Replicated }
    }

    /// Every member of the team holds all of `reach`, and owns a piece of the length in `counts`.
    pub fn shared(
        network: &'a Network,
        team: Rc<Team<'a>>,
        reach: Range<usize>,
        counts: Vec<usize>,
    ) -> Self {
        let sharing = Sharing::Team(Pieces { team, counts, is_split: false });
        Self { network, held: reach.clone(), reach, sharing }
    }

    /// The same layout, except that a member of a team holds only the piece that it owns.
    pub fn split(mut self) -> Self {
        if let Sharing::Team(pieces) = &mut self.sharing {
            let own = pieces.own();
            self.held = self.reach.start + own.start..self.reach.start + own.end;
            pieces.is_split = true;
        }
        self
    }

    pub fn is_replicated(&self) -> bool {
        matches!(self.sharing, Sharing::Replicated)
    }

    /// The team that shares the rank's reach, and the length of each member's piece, if a rank holds
    /// only its own.
    pub fn splitting_team(&self) -> Option<(&Team<'a>, &[usize])> {
        match &self.sharing {
            Sharing::Team(Pieces { team, counts, is_split: true }) => Some((team, counts)),
            _ => None,
        }
    }

    /// The held entries that a hosted node works on: those that it owns, or all if they are replicated.
    pub fn part(&self, index: usize) -> Range<usize> {
        match &self.sharing {
            Sharing::Disjoint(parts) => parts[index].clone(),
            Sharing::Team(pieces) if !pieces.is_split => pieces.own(),
            Sharing::Team(_) | Sharing::Replicated => 0..self.held.len(),
        }
    }

    /// Merges what `of` finds in ranges of the held entries, so that each entry of the whole vector
    /// counts once. Collective.
    pub fn reduce<T: Message>(
        &self,
        of: impl Fn(Range<usize>) -> T,
        merge: impl Fn(&mut T, T),
    ) -> T {
        match self.sharing {
            Sharing::Replicated => of(self.part(0)),
            _ => self.network.all_reduce(|index| of(self.part(index)), merge),
        }
    }

    /// [`Layout::reduce`] for a few sums. It allocates nothing, unless the messages follow the edges of a
    /// graph. Collective.
    pub fn sums<const N: usize>(&self, mut of: impl FnMut(Range<usize>) -> [f64; N]) -> [f64; N] {
        match self.sharing {
            Sharing::Replicated => of(self.part(0)),
            _ => self.network.sums(|index| of(self.part(index))),
        }
    }

    /// [`Layout::sums`] over this layout and over another, in one collective.
    pub fn sums_with<const N: usize, const M: usize>(
        &self,
        of_own: impl Fn(Range<usize>) -> [f64; N],
        other: &Layout,
        of_other: impl Fn(Range<usize>) -> [f64; M],
    ) -> ([f64; N], [f64; M]) {
        if self.is_replicated() || other.is_replicated() {
            return (self.sums(of_own), other.sums(of_other));
        }
        let mut both = Scratch::new(N + M);
        self.network.all_sum_into(&mut both, |index, terms| {
            terms[..N].copy_from_slice(&of_own(self.part(index)));
            terms[N..].copy_from_slice(&of_other(other.part(index)));
        });
        (std::array::from_fn(|k| both[k]), std::array::from_fn(|k| both[N + k]))
    }

    /// uᵀv. Collective.
    pub fn dot(&self, u: &[f64], v: &[f64]) -> f64 {
        let [sum] = self.sums(|part| [dot(&u[part.clone()], &v[part])]);
        sum
    }

    /// Whether the test holds for any entry. It gets the position of a held entry. Collective.
    pub fn any(&self, test: impl Fn(usize) -> bool) -> bool {
        self.reduce(|mut part| part.any(&test), |any, other| *any |= other)
    }

    /// The held entries, out of those of the rank's reach.
    pub fn held_part<'v, T>(&self, reached: &'v [T]) -> &'v [T] {
        &reached[self.held.start - self.reach.start..][..self.held.len()]
    }

    /// Drops all but the held entries from a vector that has those of the rank's reach.
    pub fn keep_held(&self, reached: &mut Vec<f64>) {
        if self.held != self.reach {
            *reached = self.held_part(reached).to_vec();
        }
    }

    /// The entries of the rank's reach, from the held ones. Collective.
    pub fn gather<'v>(&self, held: &'v [f64]) -> Cow<'v, [f64]> {
        let Some((team, counts)) = self.splitting_team() else { return held.into() };
        let mut reached = vec![0.0; self.reach.len()];
        team.gather(held, counts, &mut reached);
        reached.into()
    }

    /// Shows `task` the entries of the rank's reach, without allocating. Collective.
    pub fn with_gathered<T>(&self, held: &[f64], task: impl FnOnce(&[f64]) -> T) -> T {
        let Some((team, counts)) = self.splitting_team() else { return task(held) };
        let mut reached = Scratch::new(self.reach.len());
        team.gather(held, counts, &mut reached);
        task(&reached)
    }

    /// The held entries of a sum of one term from each block. `term` gives that of a hosted node, with
    /// an entry for each that its block touches. Collective.
    pub fn sum_terms(&self, mut term: impl FnMut(usize) -> Vec<f64>) -> Vec<f64> {
        match &self.sharing {
            Sharing::Disjoint(parts) => {
                let mut joined = term(0);
                (1..parts.len()).for_each(|index| joined.extend(term(index)));
                joined
            }
            Sharing::Replicated => self.network.all_sum(term),
            Sharing::Team(Pieces { team, counts, is_split }) => {
                let mut terms = term(0);
                // A caller that wants no product gives empty terms, on every member of the team.
                if terms.is_empty() {
                    return terms;
                }
                if !is_split {
                    team.all_sum(&mut terms);
                    return terms;
                }
                let mut sum = vec![0.0; self.held.len()];
                team.sum_scatter(&terms, counts, &mut sum);
                sum
            }
        }
    }

    /// [`Layout::sum_terms`] into `out`, together with the sums of a few numbers over the entries of
    /// another layout. Where it can, it sends those in the same messages. `write` fills in a hosted
    /// node's term in place, as the steps of an iteration need, whereas `sum_terms` saves a copy by
    /// keeping a term's own vector for its result. Collective.
    pub fn sum_terms_and_scalars<const N: usize>(
        &self,
        out: &mut [f64],
        mut write: impl FnMut(usize, &mut [f64]),
        other: &Layout,
        scalars: impl Fn(Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        if self.network.graph.nodes() == 1 {
            write(0, out);
            return scalars(other.part(0));
        }
        match &self.sharing {
            Sharing::Disjoint(parts) => {
                for (index, part) in parts.iter().enumerate() {
                    write(index, &mut out[part.clone()]);
                }
            }
            Sharing::Team(Pieces { team, is_split: false, .. }) => {
                write(0, out);
                team.all_sum(out);
            }
            Sharing::Team(Pieces { team, counts, .. }) => {
                let mut terms = Scratch::new(self.reach.len());
                write(0, &mut terms);
                team.sum_scatter(&terms, counts, out);
            }
            Sharing::Replicated => {
                let length = out.len();
                let mut message = Scratch::new(length + N);
                self.network.all_sum_into(&mut message, |index, message| {
                    write(index, &mut message[..length]);
                    message[length..].copy_from_slice(&scalars(other.part(index)));
                });
                out.copy_from_slice(&message[..length]);
                return std::array::from_fn(|k| message[length + k]);
            }
        }
        if N == 0 { [0.0; N] } else { other.sums(scalars) }
    }

    /// The layout of a vector that has only these held entries, which must be in order. Also returns
    /// the entries that the whole team has chosen, counted from the start of the reach. Collective.
    pub fn restricted_to<'c>(&self, chosen: &'c [usize]) -> (Self, Cow<'c, [usize]>) {
        let position = |entry: usize| chosen.partition_point(|&other| other < entry);
        let all = 0..chosen.len();
        match &self.sharing {
            Sharing::Disjoint(parts) => {
                let parts = parts.iter().map(|part| position(part.start)..position(part.end));
                (Self::disjoint(self.network, all, parts.collect()), chosen.into())
            }
            Sharing::Replicated => (Self::replicated(self.network, chosen.len()), chosen.into()),
            Sharing::Team(pieces) => {
                assert!(pieces.is_split, "the iterations work on split vectors");
                let counts = pieces.team.share(&chosen.len());
                let reach = 0..counts.iter().sum();
                let layout = Self::shared(self.network, pieces.team.clone(), reach, counts).split();
                // Doubles hold these indices exactly.
                let first = self.held.start - self.reach.start;
                let own = Vec::from_iter(chosen.iter().map(|&entry| (first + entry) as f64));
                let reached = layout.gather(&own).iter().map(|&entry| entry as usize).collect();
                (layout, Cow::Owned(reached))
            }
        }
    }
}
