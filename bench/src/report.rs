//! The results as Markdown.

use bytesize::ByteSize;

use crate::options::Options;
use crate::verdict::{Figure, Verdict};
use crate::workload::Target;

/// What the figures are, and the settings behind them.
pub(crate) fn heading(options: &Options) -> String {
    format!(
        "Figures with a target such as 2.0x are thousands of operations a second, and for commit-p999 microseconds.\n\
         The others are ratios themselves. Entries: {}. Cache: {}. Effort: {}. Rounds: {}, of which the median counts.",
        options.entries,
        ByteSize(options.cache_size as u64),
        options.effort,
        options.rounds,
    )
}

/// A column for each engine, with the best peer in bold, and then the ratio and the target.
pub(crate) fn table(verdicts: &[Verdict]) -> String {
    let (figures, mut labels) = (|| verdicts.iter().flat_map(|it| &it.figures), Vec::new());
    for figure in figures() {
        if !labels.contains(&figure.label) {
            labels.push(figure.label);
        }
    }
    let header = [&["Workload"], &labels[..], &["Ratio", "Target", "Met"]].concat();
    let mut rows: Vec<Vec<String>> = vec![header.into_iter().map(Into::into).collect()];
    for verdict in verdicts {
        let of = |label: &&str| verdict.figures.iter().find(|it| it.label == *label).map(cell);
        let judgement = [
            verdict.ratio.map(|ratio| format!("{ratio:.2}x")),
            target(verdict.target),
            verdict.is_met().map(|is_met| if is_met { "yes" } else { "no" }.into()),
        ];
        let cells = labels.iter().map(of).chain(judgement).map(Option::unwrap_or_default);
        rows.push([verdict.name.clone()].into_iter().chain(cells).collect());
    }
    let mut text = markdown(&rows);
    if figures().any(|figure| figure.is_volatile) {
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

fn cell(figure: &Figure) -> String {
    let bold = if figure.is_best_peer { "**" } else { "" };
    let mark = if figure.is_volatile { "†" } else { "" };
    format!("{bold}{}{bold}{mark}", number(figure.median))
}

fn target(target: Target) -> Option<String> {
    Some(match target {
        Target::TimesBestPeer(ratio) | Target::QuickerThanBestPeer(ratio) => format!("{ratio:.1}x"),
        Target::AtMost(limit) => format!("≤ {limit}"),
        Target::AtLeast(limit) => format!("≥ {limit}"),
        Target::None => return None,
    })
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
    use crate::entrant::{Entrant, Role};
    use crate::results::{Results, Sample};
    use crate::suite::{Heat, SUITES};

    #[test]
    fn ratios_are_to_the_best_peer_and_targets_are_judged() {
        let names = ["get1", "lazy1", "sync1", "space", "commit-p999"];
        let rows = [
            ("ours", "ours", Role::Subject, true, [1300.0, 150.0, 3.0, 1.3, 20.0]),
            ("loose", "ours", Role::Unflushed, false, [0.0, 400.0, 0.0, 0.0, 0.0]),
            ("large", "ours", Role::Tenfold, true, [650.0, 0.0, 0.0, 0.0, 0.0]),
            ("a", "a", Role::Peer, true, [500.0, 20.0, 2.0, 1.6, 30.0]),
            ("b", "b", Role::Peer, false, [250.0, 80.0, 1.0, 1.25, 90.0]),
            ("disk", "disk", Role::Ceiling, true, [0.0, 0.0, 4.0, 0.0, 0.0]),
        ];
        let mut results = Results::default();
        let entrants = rows.map(|(name, label, role, lazy_survives_kill, figures)| {
            for (workload, figure) in names.into_iter().zip(figures).filter(|it| it.1 > 0.0) {
                results.record(name, workload, Sample { figure, digest: None }).unwrap();
            }
            Entrant { name, label, role, lazy_survives_kill, run: crate::bare::run }
        });
        let all = SUITES.iter().flat_map(|suite| suite.workloads);
        let workloads = all.filter(|it| names.contains(&it.name)).collect();
        let heat = Heat { name: "", workloads, entrants: entrants.iter().collect() };

        let expected = "\
| Workload                    | ours |        a |         b | Ratio | Target | Met |
| --------------------------- | ---: | -------: | --------: | ----: | -----: | --: |
| get1                        | 1300 |  **500** |       250 | 2.60x |   1.3x | yes |
| lazy1                       |  150 |     20.0 | **80.0**† | 1.88x |   2.0x |  no |
| sync1                       | 3.00 | **2.00** |      1.00 | 1.50x |   1.0x | yes |
| space                       | 1.30 |     1.60 |  **1.25** | 0.96x | ≤ 1.35 | yes |
| commit-p999                 | 20.0 | **30.0** |     90.0† | 1.50x |   1.0x | yes |
| lazy1, `NoFlush`            | 400† |     20.0 | **80.0**† | 5.00x |        |     |
| sync1 over a bare write     | 3.00 |          |           | 0.75x |   0.9x |  no |
| get1, ten times the entries |  650 |          |           | 0.50x |   0.6x |  no |

† In a mode that does not survive a kill.";
        assert_eq!(table(&crate::verdict::of(&[heat], &results)), expected);
    }
}
