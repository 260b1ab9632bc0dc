//! The classic anomalies, as scripts that run at every level. They follow the cases of Martin
//! Kleppmann's Hermitage.

mod runner;
mod script;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use runner::{Run, run};
use script::{Action, Script, Step};
use tamarack_txn::Isolation::{self, Serializable};

use crate::support::*;

fn run_at(script: &Script, level: Isolation) -> Run {
    run(&script.steps, level, &BTreeSet::new())
}

/// Those who only read do so through snapshots. `None` if everyone writes.
fn run_with_snapshots(script: &Script, writers: Isolation) -> Option<Run> {
    let readers = &script.parties() - &script.writers();
    (!readers.is_empty()).then(|| run(&script.steps, writers, &readers))
}

/// Whether the run shows the anomaly. If not, it must have ended well.
fn shows_anomaly(script: &Script, run: &Run) -> bool {
    let Script { file, steps, other_endings, .. } = script;
    let commits = steps.iter().filter(|step| matches!(step.action, Action::Commit));
    let asked = &commits.map(|step| step.party).collect() & &script.writers();
    let facts = &run.facts;
    assert!(asked.is_empty() || asked.iter().any(|&it| run.has_committed(it)), "{file}: {facts:?}");
    let is_shown = script.is_shown_by(facts);
    assert!(is_shown || other_endings.contains(&facts["table"]), "{file}: {facts:?}");
    is_shown
}

/// The runs in which `parties` go one after another, in each order.
fn serial_runs(script: &Script, parties: &BTreeSet<char>, so_far: &[Step]) -> Vec<Run> {
    if parties.is_empty() {
        return vec![run(so_far, Serializable, &BTreeSet::new())];
    }
    let with_next = |&next: &char| {
        let its_steps = script.steps.iter().filter(|step| step.party == next);
        let steps: Vec<Step> = so_far.iter().chain(its_steps).cloned().collect();
        serial_runs(script, &(parties - &[next].into()), &steps)
    };
    parties.iter().flat_map(with_next).collect()
}

#[test]
fn each_anomaly_is_seen_at_exactly_the_levels_that_its_script_names() {
    for script in Script::all() {
        let seen = LEVELS.iter().filter(|&&level| shows_anomaly(&script, &run_at(&script, level)));
        let seen: Vec<String> = seen.map(|level| format!("{level:?}")).collect();
        assert_eq!(seen, script.seen_at, "{}", script.file);
    }
}

#[test]
fn no_serial_order_shows_what_a_script_calls_an_anomaly() {
    for script in Script::all() {
        for run in serial_runs(&script, &script.parties(), &[]) {
            assert!(!script.is_shown_by(&run.facts), "{}: {:?}", script.file, run.facts);
        }
    }
}

#[test]
fn a_serializable_run_reads_and_ends_as_some_serial_order_does() {
    for script in Script::all() {
        let runs = [Some(run_at(&script, Serializable)), run_with_snapshots(&script, Serializable)];
        for run in runs.into_iter().flatten() {
            let committed = script.parties().into_iter().filter(|&it| run.has_committed(it));
            let agrees =
                |serial: &Run| serial.facts.iter().all(|(name, it)| run.facts[name] == *it);
            let serial = serial_runs(&script, &committed.collect(), &[]);
            assert!(serial.iter().any(agrees), "{}: {:?}", script.file, run.facts);
        }
    }
}

#[test]
fn a_snapshot_sees_no_anomaly_and_waits_for_nobody() {
    for script in Script::all() {
        for level in [Serializable, Isolation::UpgradableRead, Isolation::RepeatableRead] {
            let Some(run) = run_with_snapshots(&script, level) else { continue };
            assert!(!shows_anomaly(&script, &run), "{}: {:?}", script.file, run.facts);
            let may_wait = if script.writers().len() > 1 { script.writers() } else { [].into() };
            assert!(run.waited.is_subset(&may_wait), "{}: {:?} waited", script.file, run.waited);
        }
    }
}

#[test]
fn only_writers_wait_below_repeatable_read_and_nobody_at_unsafe() {
    for script in Script::all() {
        for level in [Isolation::ReadCommitted, Isolation::ReadUncommitted] {
            assert!(run_at(&script, level).waited.is_subset(&script.writers()), "{}", script.file);
        }
        assert!(run_at(&script, Isolation::Unsafe).waited.is_empty(), "{}", script.file);
    }
}

/// An anomaly is possible at a level if any of its forms is seen there.
fn table_of_outcomes() -> String {
    let row = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    let levels = LEVELS.map(|level| format!("`{level:?}`"));
    let headings = [&["Anomaly".into()], &levels[..], &["Snapshot".into()]].concat();
    let rule = "|---".repeat(headings.len());
    let mut table = format!("{}{rule}|\n", row(headings));
    for forms in Script::all().chunk_by(|left, right| left.anomaly == right.anomaly) {
        let cell = |run: &dyn Fn(&Script) -> Option<Run>| {
            let seen = forms.iter().filter_map(|form| Some(shows_anomaly(form, &run(form)?))).max();
            seen.map_or("does not apply", |seen| if seen { "**possible**" } else { "prevented" })
                .into()
        };
        let mut cells = vec![forms[0].anomaly.clone()];
        cells.extend(LEVELS.map(|level| cell(&|form| Some(run_at(form, level)))));
        cells.push(cell(&|form| run_with_snapshots(form, Serializable)));
        table += &row(cells);
    }
    table
}

#[test]
fn the_manual_has_the_table_that_the_scripts_give() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/transactions.md");
    let (table, page) = (table_of_outcomes(), fs::read_to_string(path).unwrap_or_default());
    let section = page.lines().skip_while(|line| *line != "## Anomalies").skip(1);
    let section = section.take_while(|line| !line.starts_with("## "));
    let rows =
        section.skip_while(|line| !line.starts_with('|')).take_while(|it| it.starts_with('|'));
    assert!(rows.eq(table.lines()), "docs/transactions.md needs, under \"## Anomalies\":\n{table}");
}
