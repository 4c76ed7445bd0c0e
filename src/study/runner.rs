//! Spreads contests over ranks and cores.
//!
//! A generated problem is small, so each of its runs takes one core and hosts all nodes there. A
//! user's problem is never gathered: under several ranks, they all take part in each run.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::journal::{Journal, Record};
use super::plan::{Case, Contest, Plan, Source};
use crate::error::Result;
use crate::graph::Graph;
use crate::io::text::word;
use crate::network::{Exchange, Network, Route, Traffic, World};
use crate::problem::Planted;
use crate::solver::{Choice, Observer, Settings, solve};

/// The best run of a contest or, if none succeeded, its first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Standing {
    pub rho: Choice,
    /// The steps to the target, or `None` if it was not reached within the limit.
    pub steps: Option<usize>,
    pub record: Record,
    /// The traffic as the paper counts it: dense vectors for each step up to the limit, and no
    /// checks.
    pub bare: Traffic,
}

pub struct Results(Vec<(Contest, Standing)>);

impl Results {
    pub fn of(&self, contest: &Contest) -> &Standing {
        &self.0.iter().find(|(other, _)| other == contest).expect("every contest has run").1
    }
}

/// Runs every contest of the plan, or takes its result from the journal. Collective.
pub fn run(
    plan: &Plan,
    journal: &Journal,
    world: &World,
    announce: &(dyn Fn(&str) + Sync),
) -> Result<Results> {
    let mut contests = Vec::new();
    for contest in plan.experiments.iter().flat_map(|&experiment| plan.contests(experiment)) {
        if !contests.contains(&contest) {
            contests.push(contest);
        }
    }
    let together = plan.subject.is_some() && world.size() > 1;
    let own: Vec<_> = (0..contests.len())
        .filter(|index| together || index % world.size() == world.rank())
        .collect();
    let runner = Runner { plan, journal, planted: Mutex::default() };
    let started = AtomicUsize::new(0);
    let finished = AtomicUsize::new(0);
    let clock = Instant::now();
    let rank_prefix = if together || world.size() == 1 {
        String::new()
    } else {
        format!("rank {}: ", world.rank())
    };
    let work = |world: &World| {
        let unstarted = std::iter::from_fn(|| own.get(started.fetch_add(1, Ordering::Relaxed)));
        let standings = unstarted.map(|&index| {
            let standing = runner
                .settle(&contests[index], world)
                .inspect_err(|_| started.store(own.len(), Ordering::Relaxed))?;
            let done = finished.fetch_add(1, Ordering::Relaxed) + 1;
            let seconds = clock.elapsed().as_secs();
            if world.is_first() {
                announce(&format!(
                    "{rank_prefix}[{done}/{}, {seconds} s] {}",
                    own.len(),
                    describe(&contests[index], &standing)
                ));
            }
            Ok((index, standing))
        });
        standings.collect::<Result<Vec<_>>>()
    };

    let mut standings = if together {
        work(world)?
    } else {
        let cores = crate::linalg::threads::count_for(usize::MAX);
        let found = std::thread::scope(|scope| {
            let workers: Vec<_> =
                (0..cores).map(|_| scope.spawn(|| work(&World::alone()))).collect();
            workers
                .into_iter()
                .map(|worker| worker.join().expect("a panic ends the process"))
                .collect::<Result<Vec<_>>>()
        });
        // The standings travel as JSON. ρ is a word or a number, and the binary format of messages
        // does not record which.
        let own =
            serde_json::to_string(&world.agree(found)?.concat()).expect("plain data serialises");
        let parse = |text: &String| {
            serde_json::from_str::<Vec<_>>(text).expect("all ranks run the same program")
        };
        world.share(&own).iter().flat_map(parse).collect()
    };
    standings.sort_by_key(|&(index, _)| index);
    Ok(Results(
        contests.into_iter().zip(standings.into_iter().map(|(_, standing)| standing)).collect(),
    ))
}

fn describe(
    Contest { case, algorithm, max_steps, rhos, finish, .. }: &Contest,
    standing: &Standing,
) -> String {
    let method = if rhos.is_empty() { format!("finish {}", word(finish)) } else { word(algorithm) };
    let result =
        standing.steps.map_or(format!("over {max_steps} steps"), |steps| format!("{steps} steps"));
    format!(
        "{} by {}s, {}, {method}: {result}",
        case.problem_name(),
        word(&case.partition),
        case.graph_name()
    )
}

/// The traffic of this many steps in colour order, with dense vectors of this length and no checks.
fn bare_traffic(graph: &Graph, length: usize, steps: usize) -> Traffic {
    let network = Network::new(&World::alone(), graph, Route::Edges);
    let mut exchange = Exchange::new(&network, 1);
    let mut nodes = vec![(); graph.nodes()];
    (0..steps).for_each(|_| exchange.in_color_order(&mut nodes, |(), _, x| x.fill(1.0)));
    let traffic = network.traffic();
    Traffic { bytes: traffic.bytes * length as u64, ..traffic }
}

struct Runner<'a> {
    plan: &'a Plan,
    journal: &'a Journal,
    /// Generated problems, by name.
    planted: Mutex<HashMap<String, Arc<Planted>>>,
}

impl Runner<'_> {
    /// Runs a contest for each of its values of ρ, or once with automatic settings if it has none.
    fn settle(&self, contest: &Contest, world: &World) -> Result<Standing> {
        let case = contest.case;
        let seed = self.plan.seed;
        let generated;
        let (problem, graph, data) = match (&self.plan.subject, case.model) {
            (Some(subject), _) => (
                &subject.problem,
                subject.graph.clone(),
                format!("input-{:016x}", subject.fingerprint),
            ),
            (None, model) => {
                let graph = model.expect("a generated case has a model").build(seed)?;
                generated = self.planted(case).problem(case.partition, case.nodes)?;
                let data = format!("{}-{}-seed-{seed}", case.problem_name(), case.graph_name());
                (&generated, graph, data.replace([' ', ':'], "-"))
            }
        };
        let run = |settings: &Settings| {
            let mut goal =
                settings.stop_at_error.map_or("proof".into(), |error| format!("{error:e}"));
            // Automatic settings may change between versions, so their records name the version.
            // The paper's algorithms do not change.
            if settings.rho == Choice::Auto {
                goal +=
                    &format!("-finish-{}-{}", word(&settings.finish), env!("CARGO_PKG_VERSION"));
            }
            let name = format!(
                "{data}-{}-{}-rho-{}-to-{goal}",
                word(&case.partition),
                word(&settings.algorithm),
                word(&settings.rho)
            );
            let limit = settings.step_limit().unwrap_or(usize::MAX);
            let record = self.journal.recall_or(&name, limit, world, || {
                solve(
                    problem,
                    &Network::new(world, &graph, Route::Edges),
                    settings,
                    &Observer::default(),
                )
            })?;
            let steps = record.success_within(limit);
            let bare = bare_traffic(&graph, problem.tiling.shared_length(), steps.unwrap_or(limit));
            Ok(Standing { rho: settings.rho, steps, record, bare })
        };

        let mut best: Option<Standing> = None;
        for &rho in &contest.rhos {
            // A run is stopped as soon as it can no longer beat the best ρ so far.
            let max_steps = best
                .as_ref()
                .and_then(|best| best.steps)
                .map_or(contest.max_steps, |steps| (steps - 1).max(1));
            let standing = run(&Settings {
                algorithm: contest.algorithm,
                max_steps: Some(max_steps),
                stop_at_error: contest.target,
                ..Settings::paper(rho)
            })?;
            if best.is_none() || standing.steps.is_some() {
                best = Some(standing);
            }
        }
        let finish = contest.finish;
        let stop_at_error = contest.target;
        best.map_or_else(|| run(&Settings { finish, stop_at_error, ..Settings::default() }), Ok)
    }

    fn planted(&self, case: Case) -> Arc<Planted> {
        let mut planted = self.planted.lock().expect("a panic ends the process");
        let planted = planted.entry(case.problem_name()).or_insert_with(|| {
            Arc::new(match case.source {
                Source::Scenario(number) => Planted::scenario(number, self.plan.seed),
                Source::Gaussian { m, n, nonzeros } => {
                    Planted::gaussian(m, n, nonzeros, (m as f64).sqrt().recip(), self.plan.seed)
                }
                Source::Subject => unreachable!("a user's problem is read, not generated"),
            })
        });
        planted.clone()
    }
}
