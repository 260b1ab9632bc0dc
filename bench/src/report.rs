//! The results as Markdown.

use bytesize::ByteSize;

use crate::engines::Commit;
use crate::entrant::{Entrant, Role};
use crate::options::Options;
use crate::results::Results;
use crate::workload::{Target, Work, Workload};

/// The share of the bare write's rate that the subject should reach.
const CEILING_TARGET: f64 = 0.9;

/// What the figures are, and the settings behind them.
pub(crate) fn heading(options: &Options) -> String {
    let figures = match options {
        Options { remote: true, .. } => {
            "A load's time over a bare round trip's, a scan's rate over a local one's, and three members' over one's"
        }
        Options { logs: true, .. } => {
            "Thousands of operations a second; wake is a waiting reader's delay over a channel's"
        }
        _ => "Thousands of operations a second; space is bytes on disk over bytes stored",
    };
    format!(
        "{figures}.\n\
         Entries: {}. Cache: {}. Effort: {}. Rounds: {}, of which the median counts.",
        options.entries,
        ByteSize(options.cache_size as u64),
        options.effort,
        options.rounds,
    )
}

/// A row for each entrant, with the best peer in bold, and then the ratios and targets.
pub(crate) fn table(entrants: &[&Entrant], workloads: &[&Workload], results: &Results) -> String {
    let columns: Vec<_> =
        workloads.iter().map(|workload| Column { workload, entrants, results }).collect();
    let mut rows = Vec::new();
    let mut add_row = |label: &str, cell: &dyn Fn(&Column) -> Option<String>| {
        let cells: Vec<_> = columns.iter().map(cell).collect();
        if cells.iter().any(Option::is_some) {
            let cells = cells.into_iter().map(Option::unwrap_or_default);
            rows.push([label.to_owned()].into_iter().chain(cells).collect());
        }
    };
    add_row("Engine", &|column| Some(column.workload.name.to_owned()));
    for entrant in entrants {
        add_row(entrant.label, &|column| column.figure(entrant));
    }
    add_row("Tamarack / best peer", &|column| column.ratio(Role::Subject, Role::Peer).map(times));
    add_row("Target", &|column| Some(column.target()));
    add_row("Target met", &|column| column.meets_target().map(yes_or_no));
    add_row("`NoFlush` / best peer", &|column| {
        column.ratio(Role::Unflushed, Role::Peer).map(times)
    });
    add_row(&format!("Tamarack / bare write (target {CEILING_TARGET}x)"), &|column| {
        column.ratio(Role::Subject, Role::Ceiling).map(times)
    });

    let mut text = markdown(&rows);
    if columns.iter().any(|column| entrants.iter().any(|entrant| column.is_volatile(entrant))) {
        text += "\n\n† In a mode that does not survive a kill.";
    }
    text
}

/// A figure with at least three significant digits.
pub(crate) fn number(figure: f64) -> String {
    match figure {
        ..10.0 => format!("{figure:.2}"),
        ..100.0 => format!("{figure:.1}"),
        _ => format!("{figure:.0}"),
    }
}

struct Column<'a> {
    workload: &'a Workload,
    entrants: &'a [&'a Entrant],
    results: &'a Results,
}

impl Column<'_> {
    fn median(&self, entrant: &Entrant) -> Option<f64> {
        self.results.median(entrant.name, self.workload.name)
    }

    fn best(&self, role: Role) -> Option<f64> {
        let entrants = self.entrants.iter().filter(|entrant| entrant.role == role);
        entrants.filter_map(|entrant| self.median(entrant)).reduce(match self.workload.target {
            Target::TimesBestPeer(_) | Target::AtLeast(_) => f64::max,
            Target::AtMost(_) => f64::min,
        })
    }

    fn ratio(&self, of: Role, to: Role) -> Option<f64> {
        Some(self.best(of)? / self.best(to)?)
    }

    fn is_volatile(&self, entrant: &Entrant) -> bool {
        let is_lazy =
            self.workload.commit() == Some(Commit::Lazy) || self.workload.work == Work::Load;
        is_lazy && !entrant.lazy_survives_kill && self.median(entrant).is_some()
    }

    fn figure(&self, entrant: &Entrant) -> Option<String> {
        let median = self.median(entrant)?;
        let is_best = entrant.role == Role::Peer && self.best(Role::Peer) == Some(median);
        let bold = if is_best { "**" } else { "" };
        let mark = if self.is_volatile(entrant) { "†" } else { "" };
        Some(format!("{bold}{}{bold}{mark}", number(median)))
    }

    fn target(&self) -> String {
        match self.workload.target {
            Target::TimesBestPeer(ratio) => format!("{ratio:.1}x"),
            Target::AtMost(limit) => format!("≤ {limit}"),
            Target::AtLeast(limit) => format!("≥ {limit}"),
        }
    }

    fn meets_target(&self) -> Option<bool> {
        let near_ceiling =
            self.ratio(Role::Subject, Role::Ceiling).is_none_or(|ratio| ratio >= CEILING_TARGET);
        Some(match self.workload.target {
            Target::TimesBestPeer(ratio) => {
                self.ratio(Role::Subject, Role::Peer)? >= ratio && near_ceiling
            }
            Target::AtMost(limit) => self.best(Role::Subject)? <= limit,
            Target::AtLeast(limit) => self.best(Role::Subject)? >= limit,
        })
    }
}

fn times(ratio: f64) -> String {
    format!("{ratio:.2}x")
}

fn yes_or_no(yes: bool) -> String {
    if yes { "yes" } else { "no" }.to_owned()
}

/// Pads the cells, so that the table also reads well in a terminal. The first row is the header.
fn markdown(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<_> = (0..rows[0].len()).filter_map(width).collect();
    let line = |cells: &Vec<String>| {
        let figures = cells.iter().zip(&widths).skip(1);
        let figures: String = figures.map(|(cell, &width)| format!(" {cell:>width$} |")).collect();
        format!("| {:1$} |{figures}", cells[0], widths[0])
    };
    let mut rule: Vec<_> = widths.iter().map(|&width| format!("{:->width$}", ':')).collect();
    rule[0] = "-".repeat(widths[0]);
    let all = [&rows[0], &rule].into_iter().chain(&rows[1..]);
    all.map(line).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::Sample;
    use crate::workload::WORKLOADS;

    #[test]
    fn ratios_are_to_the_best_peer_and_targets_are_judged() {
        let names = ["get1", "lazy1", "sync1", "space"];
        let rows = [
            ("ours", Role::Subject, true, [Some(1300.0), Some(150.0), Some(3.0), Some(1.3)]),
            ("loose", Role::Unflushed, false, [None, Some(400.0), None, None]),
            ("a", Role::Peer, true, [Some(500.0), Some(20.0), Some(2.0), Some(1.6)]),
            ("b", Role::Peer, false, [Some(250.0), Some(80.0), Some(1.0), Some(1.25)]),
            ("disk", Role::Ceiling, true, [None, None, Some(4.0), None]),
        ];
        let mut results = Results::default();
        let entrants = rows.map(|(name, role, lazy_survives_kill, figures)| {
            for (workload, figure) in names.into_iter().zip(figures) {
                if let Some(figure) = figure {
                    results.record(name, workload, Sample { figure, digest: None }).unwrap();
                }
            }
            Entrant { name, label: name, role, lazy_survives_kill, run: crate::bare::run }
        });
        let workloads: Vec<_> = WORKLOADS.iter().filter(|w| names.contains(&w.name)).collect();

        let expected = "\
| Engine                              |    get1 |     lazy1 |    sync1 |    space |
| ----------------------------------- | ------: | --------: | -------: | -------: |
| ours                                |    1300 |       150 |     3.00 |     1.30 |
| loose                               |         |      400† |          |          |
| a                                   | **500** |      20.0 | **2.00** |     1.60 |
| b                                   |     250 | **80.0**† |     1.00 | **1.25** |
| disk                                |         |           |     4.00 |          |
| Tamarack / best peer                |   2.60x |     1.88x |    1.50x |    1.04x |
| Target                              |    1.3x |      2.0x |     1.0x |   ≤ 1.35 |
| Target met                          |     yes |        no |       no |      yes |
| `NoFlush` / best peer               |         |     5.00x |          |          |
| Tamarack / bare write (target 0.9x) |         |           |    0.75x |          |

† In a mode that does not survive a kill.";
        assert_eq!(table(&entrants.each_ref(), &workloads, &results), expected);
    }
}
