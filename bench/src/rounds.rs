//! Gives the engines their turns, each in a process and a folder of its own.
//!
//! A new process inherits no cache, fragmented heap or background thread from the engine before,
//! and removing the folder takes that engine's data out of the operating system's cache.

use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};

use crate::entrant::Entrant;
use crate::options::Options;
use crate::report;
use crate::results::{Results, Sample};
use crate::suite::Heat;
use crate::turn::Turn;

/// Runs all rounds, with each turn's figures on standard error.
pub(crate) fn run(options: &Options) -> Result<Results> {
    let (heats, mut results) = (options.heats(), Results::default());
    ensure!(!heats.is_empty(), "none of the chosen engines runs any of the chosen workloads");
    for mut heat in heats {
        for round in 1..=options.rounds {
            for entrant in &heat.entrants {
                let samples = turn_in_child(options, &name_of_turn(&heat, entrant))?;
                let mut progress = format!("round {round}/{} {}:", options.rounds, entrant.name);
                for (workload, sample) in heat.workloads_of(entrant).into_iter().zip(samples) {
                    results.record(entrant.name, workload.name, sample)?;
                    progress += &format!(" {} {}", workload.name, report::number(sample.figure));
                }
                eprintln!("{progress}");
            }
            // So that no engine always goes first.
            heat.entrants.rotate_left(1);
        }
    }
    Ok(results)
}

fn name_of_turn(heat: &Heat, entrant: &Entrant) -> String {
    format!("{}/{}", heat.name, entrant.name)
}

fn turn_in_child(options: &Options, turn: &str) -> Result<Vec<Sample>> {
    let scratch = fs::create_dir_all(&options.dir)
        .and_then(|()| tempfile::Builder::new().prefix("tamarack-bench-").tempdir_in(&options.dir))
        .with_context(|| format!("cannot make a folder in {}", options.dir.display()))?;
    let output = Command::new(env::current_exe()?)
        .args(["--turn-of", turn, "--turn-in"])
        .arg(scratch.path())
        .args(env::args_os().skip(1))
        .stderr(Stdio::inherit())
        .output()
        .context("cannot start a process for the turn")?;
    ensure!(output.status.success(), "the turn {turn} failed ({})", output.status);
    scratch.close().context("cannot remove the scratch folder")?;
    serde_json::from_slice(&output.stdout)
        .with_context(|| format!("cannot read the figures of {turn}"))
}

/// The child's side: takes one turn in `dir` and writes the samples to standard output.
pub(crate) fn take_turn(options: &Options, dir: &Path) -> Result<()> {
    let heats = options.heats();
    let (heat, entrant) = heats
        .iter()
        .flat_map(|heat| heat.entrants.iter().map(move |entrant| (heat, entrant)))
        .find(|(heat, entrant)| options.turn_of == Some(name_of_turn(heat, entrant)))
        .context("this build has no such engine")?;
    ensure!(fs::read_dir(dir)?.next().is_none(), "{} is not empty", dir.display());
    let turn = Turn {
        dir,
        workloads: &heat.workloads_of(entrant),
        entries: options.entries,
        effort: options.effort,
        cache_size: options.cache_size,
    };
    let samples = (entrant.run)(&turn).context(entrant.name)?;
    Ok(serde_json::to_writer(io::stdout(), &samples)?)
}
