//! Finding the two columns of an edge list that hold nodes, and not weights or relations.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::Remarks;
use super::labels::{Label, graph_of, sorted};

/// The ends of the edges are sought in this many columns.
pub const WIDEST: usize = 6;
const FIRST_TWO: [usize; 2] = [0, 1];

/// How much a list of pairs looks like the edges of a graph. A greater one is likelier.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Likeness {
    /// The number of pairs that are self-loops or that repeat an earlier pair.
    wasted: Reverse<usize>,
    /// The number of labels that stand first in some pair and second in some pair.
    shared: usize,
}

impl Likeness {
    pub fn of(pairs: &[[Label; 2]]) -> Self {
        let distinct = HashSet::<_>::from_iter(pairs.iter().filter(|[u, v]| u != v));
        let [firsts, seconds] =
            FIRST_TWO.map(|end| HashSet::<_>::from_iter(pairs.iter().map(|pair| pair[end])));
        Self {
            wasted: Reverse(pairs.len() - distinct.len()),
            shared: firsts.intersection(&seconds).count(),
        }
    }
}

/// Returns the pairs of labels that are the edges, which are usually in the first two `columns`. Two
/// others are taken if they make a graph with no self-loop and no repeat, and one of the first two
/// has fractions, or has names and shares none with its neighbour. It is a doubt whenever two other
/// columns look more like edges. `advice` says how to remove that doubt.
pub fn choose_ends<'a>(
    columns: &[Vec<Label<'a>>],
    advice: &str,
    remarks: &mut Remarks,
) -> Vec<[Label<'a>; 2]> {
    let pairs_in = |[from, to]: [usize; 2]| {
        Vec::from_iter(columns[from].iter().zip(&columns[to]).map(|(&u, &v)| [u, v]))
    };
    let usual = pairs_in(FIRST_TWO);
    if columns.len() == 2 {
        return usual;
    }
    if are_matrix_entries(&usual) {
        remarks.doubts.push(
            "columns 1 and 2 were read as the ends of the edges, but look like those of an incidence matrix; save an adjacency matrix, or only the two ends of each edge".into(),
        );
        return usual;
    }
    let usual_likeness = Likeness::of(&usual);
    let has_nodes = |column: usize| !columns[column].iter().any(|label| label.is_inexact());
    let others = (2..columns.len()).flat_map(|to| (0..to).map(move |from| [from, to]));
    let likelier = others.filter(|ends| ends.iter().copied().all(has_nodes)).filter_map(|ends| {
        let pairs = pairs_in(ends);
        let likeness = Likeness::of(&pairs);
        let is_likelier = likeness > usual_likeness || !FIRST_TWO.into_iter().all(has_nodes);
        (is_likelier && graph_of(&sorted(&pairs), &pairs).is_ok()).then_some((likeness, ends))
    });
    let Some((likeness, ends)) = likelier.max_by_key(|&(likeness, ends)| (likeness, Reverse(ends)))
    else {
        return usual;
    };
    let [from, to] = ends.map(|column| column + 1);
    let is_attribute = |column: usize| {
        let has_names = !columns[column].iter().all(|label| label.is_number());
        !ends.contains(&column) && (!has_nodes(column) || (has_names && usual_likeness.shared == 0))
    };
    let is_flawless = likeness.wasted == Reverse(0);
    if is_flawless && FIRST_TWO.into_iter().any(is_attribute) {
        remarks.doubts.push(format!(
            "only columns {from} and {to} were read, as the ends of the edges, since the others look like weights or relations; {advice}"
        ));
        return pairs_in(ends);
    }
    remarks.doubts.push(format!(
        "columns 1 and 2 were read as the ends of the edges, but columns {from} and {to} look more like them; {advice}"
    ));
    usual
}

/// True if the pairs hold only −1, 0 and 1, and some are self-loops, as in the columns of a matrix.
fn are_matrix_entries(pairs: &[[Label; 2]]) -> bool {
    let entries = [-1, 0, 1].map(Label::of_number);
    pairs.len() > 2
        && pairs.iter().flatten().all(|label| entries.contains(label))
        && pairs.iter().any(|[u, v]| u == v)
}

/// True if these pairs would make a connected graph, in which none is a self-loop or repeats another
/// in either direction.
pub fn are_simple(pairs: &[[Label; 2]]) -> bool {
    graph_of(&sorted(pairs), pairs).is_ok_and(|graph| graph.edge_count() == pairs.len())
}
