//! How nearly zero the price of a free variable must be.

use crate::network::{Combine, Network};
use crate::problem::Problem;

/// Gives each free column a scale for its price: its norm times the least ‖y‖₂ that can make a
/// weighted column active. So the test of it does not depend on any column's units, and is at least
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
    let scale = |(&weight, energy): (&f64, &f64)| {
        if weight > 0.0 { weight } else { (least * energy.sqrt()).max(f64::MIN_POSITIVE) }
    };
    let scales: std::sync::Arc<[f64]> = weights.iter().zip(&energies).map(scale).collect();
    problems.iter_mut().for_each(|problem| problem.form.price_scales = Some(scales.clone()));
}
