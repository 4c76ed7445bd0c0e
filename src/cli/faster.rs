//! Advice on flags with which the cost model expects a run to be much faster.

use super::layout_choice::cheapest;
use crate::api::session::Session;
use crate::graph::SpanningTree;
use crate::io::{Division, FileSource};
use crate::network::Route;
use crate::problem::{Source, Tiling};
use crate::solver::path::PathSettings;
use crate::solver::{Algorithm, Costs, Finish, SECONDS_PER_UNIT, Settings};

/// Other flags are named only if they would be this many times as fast.
const LEAST_SPEED_UP: f64 = 2.0;
/// The model takes x to have this many nonzeros for each row of A, or each column if those are fewer.
const NONZERO_SHARE: f64 = 0.1;
/// A decentralised method takes this many steps before its finish.
const STEPS_BEFORE_FINISH: usize = 5;
/// Without a finish, it takes about this many steps.
const STEPS_WITHOUT_FINISH: usize = 300;

/// Flags that would be faster than those of the run.
#[derive(Clone)]
pub struct Advice {
    /// One line, which names the flags and the speed-up.
    pub text: String,
    /// The time that the model expects the run to take as it is.
    pub predicted_seconds: f64,
}

/// A run whose time can be predicted.
struct Run<'a> {
    source: &'a FileSource<'a>,
    settings: &'a Settings,
    path_settings: Option<&'a PathSettings>,
}

/// Compares the session's run with a method without a graph on the cheapest grid. `names_partition`
/// says whether the user gave `--partition`.
pub fn advise(
    session: &Session,
    source: &FileSource,
    path_settings: Option<&PathSettings>,
    names_partition: bool,
) -> Option<Advice> {
    let ranks = session.world().size();
    if ranks == 1 {
        return None;
    }
    let settings = session.settings();
    let tiling = source.tiling(session.graph().nodes()).ok()?;
    let run = Run { source, settings, path_settings };
    let cost = match session.route() {
        Route::Edges => run.cost_on_graph(session, &tiling),
        Route::Collectives => run.cost_without_graph(&tiling),
    };

    let best = Division::balanced(cheapest(source, ranks, Route::Collectives));
    let best_tiling = source.tiling_of(best, ranks).ok()?;
    let auto = Settings { algorithm: Algorithm::Auto, ..Settings::default() };
    let is_decentralised = settings.algorithm.is_decentralised();
    let best_run = Run { settings: if is_decentralised { &auto } else { settings }, ..run };
    let speed_up = cost / best_run.cost_without_graph(&best_tiling);
    if speed_up < LEAST_SPEED_UP {
        return None;
    }

    let mut wanted = Vec::new();
    let mut unwanted = Vec::new();
    if is_decentralised {
        wanted.push("--algorithm auto".to_owned());
    }
    if !best_tiling.is_spread {
        wanted.push(format!("--grid {}", best_tiling.grid()));
    } else if !is_decentralised && !names_partition {
        unwanted.push("--grid");
    }
    if names_partition {
        unwanted.push("--partition");
    }
    if is_decentralised && settings.finish != Finish::On {
        unwanted.push("--finish");
    }
    let flags = match (wanted.join(" "), unwanted.join(" or ")) {
        (wanted, unwanted) if unwanted.is_empty() => wanted,
        (wanted, unwanted) if wanted.is_empty() => format!("the run without {unwanted}"),
        (wanted, unwanted) => format!("{wanted}, without {unwanted},"),
    };
    Some(Advice {
        text: format!("{flags} may be {speed_up:.0} times as fast"),
        predicted_seconds: SECONDS_PER_UNIT * cost,
    })
}

impl Run<'_> {
    fn cost_without_graph(&self, tiling: &Tiling) -> f64 {
        let depth = SpanningTree::binomial(tiling.nodes()).depth();
        let shape = self.source.shape_on(tiling);
        self.cost_to_solve(&Costs::predict(shape, tiling.grid(), Route::Collectives, depth))
    }

    /// The cost of a decentralised method's steps and of its finish.
    fn cost_on_graph(&self, session: &Session, tiling: &Tiling) -> f64 {
        let depth = SpanningTree::new(session.graph()).depth();
        let costs =
            Costs::predict(self.source.shape_on(tiling), tiling.grid(), Route::Edges, depth);
        let steps = match self.settings.finish {
            Finish::Off => STEPS_WITHOUT_FINISH.min(self.settings.max_steps.unwrap_or(usize::MAX)),
            _ if self.path_settings.is_some() => 0,
            _ => STEPS_BEFORE_FINISH,
        };
        let finish = match self.settings.finish {
            Finish::Off => 0.0,
            _ if session.finish_may_leave_edges() => self.cost_without_graph(tiling),
            _ => self.cost_to_solve(&costs),
        };
        let stepping = (steps * self.source.problem_count()) as f64 * costs.decentralised_step();
        let nodes_per_rank = tiling.nodes().div_ceil(session.world().size());
        nodes_per_rank as f64 * (stepping + finish)
    }

    /// The cost of the method without a graph, or of the finish, for all right-hand sides or all λ.
    fn cost_to_solve(&self, costs: &Costs) -> f64 {
        let embedding = self.source.embedding();
        let nonzeros = NONZERO_SHARE * embedding.m.min(embedding.n) as f64;
        if let Some(path_settings) = self.path_settings {
            let solves = path_settings.lambdas as f64 * (1 + path_settings.fold_count()) as f64;
            let has_ridge = embedding.form.ridge_coefficient().is_some();
            return solves * costs.first_order_again(nonzeros, has_ridge);
        }
        let first_order = costs.first_order(nonzeros, embedding.form.fit.is_exact());
        let may_use_active_set = embedding.is_separable() && costs.has_room_for(nonzeros as usize);
        let each = match self.settings.global_method() {
            Algorithm::WorkingSet => costs.active_set(nonzeros),
            Algorithm::Auto if may_use_active_set => first_order.min(costs.active_set(nonzeros)),
            _ => first_order,
        };
        self.source.problem_count() as f64 * each
    }
}
