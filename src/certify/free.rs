//! How nearly zero the price of a free variable must be.

use std::sync::Arc;

use crate::linalg::vector::median;
use crate::network::{Combine, Network};
use crate::problem::{FreeColumns, Problem};

/// Gives each free column a scale for its price: its norm times the least ‖y‖₂ that can make a
/// weighted column active. So the test of it does not depend on its own units, and is at least
/// as strict as one of its cosine with y. The problems share A and the weights. Collective.
pub fn scale_free_columns(problems: &mut [Problem], network: &Network) {
    let problem = &problems[0];
    let Some(weights) = problem.form.weights().filter(|weights| weights.contains(&0.0)) else {
        return;
    };
    let energies = network.all_reduce(Combine::SUM, |index| {
        let mut energies = vec![0.0; weights.len()];
        energies[problem.column_range(index)]
            .copy_from_slice(&problem.tiles[index].block.squared_column_norms());
        energies
    });
    let ratios = weights.iter().zip(&energies).map(|(weight, energy)| weight / energy.sqrt());
    let least = ratios.filter(|ratio| ratio.is_normal()).reduce(f64::min).unwrap_or(1.0);
    let columns = || weights.iter().zip(&energies).map(|(&weight, energy)| (weight, energy.sqrt()));
    let weighted = columns().filter(|&(weight, norm)| weight > 0.0 && norm > 0.0);
    let typical = median(weighted.map(|(_, norm)| norm)).unwrap_or(1.0);
    // A zero column has no price, so any scale will do.
    let scale = |(weight, norm)| match weight {
        0.0 => least * if norm > 0.0 { norm } else { typical },
        _ => weight,
    };
    let price_scales = columns().map(scale).collect();
    let free = Arc::new(FreeColumns { price_scales, typical_scale: least * typical });
    problems.iter_mut().for_each(|problem| problem.form.free = Some(free.clone()));
}
