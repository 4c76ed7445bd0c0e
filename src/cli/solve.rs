//! The main command: read, solve, write, report.

use std::path::Path;

use serde_json::json;

use super::console::{Console, settings_in_effect};
use super::invocation::{Flags, Invocation, Loaded};
use super::terminal::print_json;
use super::{analysis, chart, form, signals};
use crate::api::report::Report;
use crate::api::session::{Controls, Solved};
use crate::error::Result;
use crate::io;
use crate::network::World;
use crate::solver::{Answer, Settings};

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    let invocation = Invocation::new(flags, world)?;
    let input = invocation.inputs.main_file();
    let loaded = invocation.load(invocation.open_problem()?, None)?;
    let Loaded { session, problem, outputs, .. } = &loaded;

    let console = Console::new(world.is_first() && !flags.json, &loaded);
    let interrupt = signals::catch_interrupts();
    console.introduce(input, problem, session);
    let controls = Controls {
        on_progress: Some(&|progress| console.progress(progress)),
        interrupt: Some(&interrupt),
    };
    let Solved { outcome, report } = session.solve(problem, &controls)?;
    let report = Report { read_seconds: loaded.read_seconds, warnings: io::warnings(), ..report };

    let answers = outcome.answers;
    let written = outputs.write(
        session,
        report.summary.status,
        |destination| write_solution(destination, &invocation, &loaded, &answers, &report),
        || chart::figure(world, input, problem, &answers),
    );
    console.conclude(&report, settings_in_effect(session, problem).algorithm, &written.files);
    if flags.json && world.is_first() {
        print_json(&report);
    }
    written.exit_code
}

/// Writes the answers with all that is known of how they were found. Collective.
fn write_solution(
    destination: &Path,
    invocation: &Invocation,
    loaded: &Loaded,
    answers: &[Answer],
    report: &Report,
) -> Result<()> {
    let embedding = &loaded.problem.embedding;
    let settings = settings_in_effect(&loaded.session, &loaded.problem);
    let history: Vec<_> = answers.iter().flat_map(|answer| &answer.history).collect();
    let attributes = [
        json!(report),
        json!(Settings { max_steps: settings.step_limit(), ..settings.clone() }),
        form::attributes(embedding.form),
        analysis::attributes(&invocation.inputs.analysis),
        json!({ "history": history, "titles": loaded.titles }),
    ];
    let pairs: Vec<_> = answers.iter().map(|answer| &answer.pair).collect();
    let csv_titles = if loaded.is_one_table { loaded.titles.as_deref() } else { None };
    let world = loaded.session.world();
    io::write_solution(world, destination, &loaded.problem, &pairs, csv_titles, &attributes)
}
