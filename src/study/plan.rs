//! What each experiment runs.

use serde::Serialize;

use crate::graph::{Graph, Model, PAPER_NETWORKS};
use crate::io::text::word;
use crate::problem::{HostedProblem, Partition, SCENARIOS, paper_nodes};
use crate::solver::{Algorithm, Finish};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Experiment {
    /// Type I: steps of all six methods at a fixed ρ
    Methods,
    /// Error against steps
    Error,
    /// Type II: D-ADMM and D-Lasso, each at its best ρ
    Tuned,
    /// Steps against the number of nodes
    Size,
    /// Traffic of the default settings against D-ADMM at its best ρ
    Defaults,
    /// Traffic of --finish private against D-ADMM at its best ρ
    Private,
    /// Steps of --finish off against D-ADMM at its best ρ
    Steps,
    /// Steps of --finish off against the number of nodes
    Growth,
}

impl Experiment {
    /// True if the experiment varies the number of nodes, and so cannot use a user's own graph.
    pub fn varies_the_nodes(self) -> bool {
        matches!(self, Self::Size | Self::Growth)
    }
}

/// The paper's methods, in the order of the plots' legends.
pub const METHODS: [Algorithm; 6] = [
    Algorithm::DAdmm,
    Algorithm::DLasso,
    Algorithm::MmNgs,
    Algorithm::DoubleNesterov,
    Algorithm::MmDqa,
    Algorithm::Subgradient,
];

/// The paper's five values of ρ. Those that are likelier to be best come first, since a run is
/// stopped once it can no longer beat the best so far. The experiment on size has long runs, and
/// tries only the first three, since in the paper no other was ever best there.
const RHO_GRID: [f64; 5] = [0.1, 1.0, 0.01, 10.0, 0.001];

/// The tighter of the paper's two accuracies.
pub const FINE_ERROR: f64 = 1e-5;
/// The accuracy of the paper's experiment on the size of the network.
const SIZE_ERROR: f64 = 1e-3;

const PARTITIONS: [Partition; 2] = [Partition::Row, Partition::Column];

/// A user's own problem and graph.
pub struct Subject {
    pub problem: HostedProblem<'static>,
    pub graph: Graph,
    /// A hash that changes when the files do, so that the journal's records for other data are not
    /// reused.
    pub fingerprint: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    Scenario(usize),
    Gaussian { m: usize, n: usize, nonzeros: usize },
    Subject,
}

/// A problem on a network.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Case {
    pub source: Source,
    pub partition: Partition,
    /// The paper's number for the model, or 0 for any other graph.
    pub network: usize,
    /// The model of the graph, or `None` for the user's own graph.
    pub model: Option<Model>,
    pub nodes: usize,
}

impl Case {
    fn paper(scenario: usize, network: usize, partition: Partition, nodes: usize) -> Self {
        let model = Some(Model::paper(network, nodes));
        Self { source: Source::Scenario(scenario), partition, network, model, nodes }
    }

    pub fn graph_name(self) -> String {
        self.model.map_or(format!("{} nodes", self.nodes), |model| model.to_string())
    }

    /// The problem, the partition and the graph.
    pub fn cells(self) -> [String; 3] {
        [self.problem_name(), word(&self.partition), self.graph_name()]
    }

    pub fn problem_name(self) -> String {
        match self.source {
            Source::Scenario(number) => format!("scenario {number}"),
            Source::Gaussian { m, n, nonzeros } => format!("gaussian {m}x{n} with {nonzeros}"),
            Source::Subject => "input".into(),
        }
    }
}

/// One method on one case, at the best of some values of ρ.
#[derive(Clone, Debug, PartialEq)]
pub struct Contest {
    pub case: Case,
    pub algorithm: Algorithm,
    /// The values of ρ to try. There are none for automatic settings.
    pub rhos: Vec<f64>,
    pub finish: Finish,
    /// The relative error to reach. If it is `None`, the run goes on until it has a proof.
    pub target: Option<f64>,
    pub max_steps: usize,
}

pub struct Plan {
    pub experiments: Vec<Experiment>,
    pub quick: bool,
    pub seed: u64,
    /// The user's own problem, which replaces the paper's problems and networks.
    pub subject: Option<Subject>,
}

impl Plan {
    pub fn contests(&self, experiment: Experiment) -> Vec<Contest> {
        let limit = |full| if self.quick { 1000 } else { full };
        let fixed = |case| {
            METHODS.map(|algorithm| {
                let single_loop = matches!(
                    algorithm,
                    Algorithm::DAdmm | Algorithm::DLasso | Algorithm::Subgradient
                );
                let rhos = vec![if single_loop { 1.0 } else { 10.0 }];
                let finish = Finish::Off;
                let target = Some(FINE_ERROR);
                Contest { case, algorithm, rhos, finish, target, max_steps: limit(10_000) }
            })
        };
        let tuned = |rhos: &'static [f64], target, full| {
            move |case| {
                [Algorithm::DAdmm, Algorithm::DLasso].map(|algorithm| Contest {
                    case,
                    algorithm,
                    rhos: rhos.into(),
                    finish: Finish::Off,
                    target: Some(target),
                    max_steps: limit(full),
                })
            }
        };
        let automatic = |case, finish, target| Contest {
            case,
            algorithm: Algorithm::DAdmm,
            rhos: Vec::new(),
            finish,
            target,
            max_steps: 10_000,
        };
        let against_tuned = |rivals: &'static [(Finish, Option<f64>)]| {
            move |case| {
                let [paper, _] = tuned(&RHO_GRID, FINE_ERROR, 3000)(case);
                let rivals =
                    rivals.iter().map(move |&(finish, target)| automatic(case, finish, target));
                [paper].into_iter().chain(rivals)
            }
        };
        let cases = self.cases(experiment).into_iter();
        match experiment {
            Experiment::Methods | Experiment::Error => cases.flat_map(fixed).collect(),
            Experiment::Tuned => cases.flat_map(tuned(&RHO_GRID, FINE_ERROR, 3000)).collect(),
            Experiment::Size => cases.flat_map(tuned(&RHO_GRID[..3], SIZE_ERROR, 10_000)).collect(),
            Experiment::Defaults => cases.flat_map(against_tuned(&[(Finish::On, None)])).collect(),
            Experiment::Private => {
                cases.flat_map(against_tuned(&[(Finish::Private, None)])).collect()
            }
            Experiment::Steps => {
                let rivals = &[(Finish::Off, Some(FINE_ERROR)), (Finish::Off, None)];
                cases.flat_map(against_tuned(rivals)).collect()
            }
            Experiment::Growth => {
                cases.map(|case| automatic(case, Finish::Off, Some(SIZE_ERROR))).collect()
            }
        }
    }

    fn cases(&self, experiment: Experiment) -> Vec<Case> {
        if let Some(Subject { problem, graph, .. }) = &self.subject {
            let case = Case {
                source: Source::Subject,
                partition: problem.tiling.partition,
                network: 0,
                model: None,
                nodes: graph.nodes(),
            };
            return if experiment.varies_the_nodes() { vec![] } else { vec![case] };
        }
        let case = |scenario, network, partition| {
            Case::paper(scenario, network, partition, paper_nodes(scenario, partition))
        };
        let (scenarios, networks) = match self.quick {
            true => (vec![4, 5], vec![3, 7]),
            false => ((1..=SCENARIOS).collect(), (1..=PAPER_NETWORKS).collect()),
        };
        let grid = |partition| -> Vec<_> {
            scenarios
                .iter()
                .flat_map(|&scenario| {
                    networks.iter().map(move |&network| case(scenario, network, partition))
                })
                .collect()
        };
        let sizes = |scenario, powers: std::ops::RangeInclusive<u32>| {
            powers.map(|power| Case::paper(scenario, 3, Partition::Row, 1 << power)).collect()
        };
        match (experiment, self.quick) {
            (Experiment::Methods, _) => grid(Partition::Row),
            (Experiment::Error, false) => {
                vec![case(1, 4, Partition::Row), case(3, 3, Partition::Row)]
            }
            (Experiment::Error, true) => {
                vec![case(4, 7, Partition::Row), case(5, 3, Partition::Row)]
            }
            (Experiment::Size | Experiment::Growth, false) => sizes(3, 1..=10),
            (Experiment::Size | Experiment::Growth, true) => sizes(5, 2..=6),
            (Experiment::Tuned, _) | (_, true) => PARTITIONS.map(grid).concat(),
            (Experiment::Defaults | Experiment::Private | Experiment::Steps, false) => {
                [PARTITIONS.map(grid), PARTITIONS.map(held_out)].concat().concat()
            }
        }
    }
}

/// Sizes, sparsities and graphs unlike the paper's, on which no default has been tuned.
fn held_out(partition: Partition) -> Vec<Case> {
    let problems =
        [(80, 2400, 6), (120, 900, 16), (300, 700, 70), (400, 3000, 30), (640, 1500, 130)];
    let models = [
        Model::Ring { nodes: 15 },
        Model::Complete { nodes: 12 },
        Model::Geometric { nodes: 30, radius: 0.35 },
        Model::Lattice { rows: 3, columns: 7 },
    ];
    let cases = problems.map(|(m, n, nonzeros)| {
        let source = Source::Gaussian { m, n, nonzeros };
        models.map(|model| Case {
            source,
            partition,
            network: 0,
            model: Some(model),
            nodes: model.nodes(),
        })
    });
    cases.concat()
}
