//! Each figure of Tamarack, set against its target.

use crate::entrant::{Entrant, Role};
use crate::results::Results;
use crate::suite::Heat;
use crate::workload::{Target, Workload};

/// The share of the bare write's rate that the subject should reach.
const CEILING_TARGET: f64 = 0.9;
/// The share of each rate that it should keep with ten times the entries.
const TENFOLD_TARGET: f64 = 0.6;

/// One row of the report.
#[derive(Debug)]
pub(crate) struct Verdict {
    pub(crate) name: String,
    /// By the label of their engine.
    pub(crate) figures: Vec<Figure>,
    /// Above 1 is better than what it is set against.
    pub(crate) ratio: Option<f64>,
    pub(crate) is_beside_peers: bool,
    pub(crate) target: Target,
}

#[derive(Debug)]
pub(crate) struct Figure {
    pub(crate) label: &'static str,
    pub(crate) median: f64,
    pub(crate) is_subject: bool,
    pub(crate) is_best_peer: bool,
    /// It is of commits that do not survive a kill.
    pub(crate) is_volatile: bool,
}

impl Verdict {
    /// `None` without a target, or without the figures that it needs.
    pub(crate) fn is_met(&self) -> Option<bool> {
        let ours = || self.figures.iter().find(|it| it.is_subject).map(|it| it.median);
        Some(match self.target {
            Target::TimesBestPeer(least) | Target::QuickerThanBestPeer(least) => {
                self.ratio? >= least
            }
            Target::AtMost(limit) => ours()? <= limit,
            Target::AtLeast(limit) => ours()? >= limit,
            Target::None => return None,
        })
    }
}

pub(crate) fn of(heats: &[Heat], results: &Results) -> Vec<Verdict> {
    let mut verdicts = Vec::new();
    for heat in heats {
        let all = || heat.workloads.iter().map(|workload| Contest { workload, heat, results });
        verdicts.extend(all().map(|it| it.beside_peers(Role::Subject, "", it.workload.target)));
        let unflushed = all().filter(|it| it.best(Role::Unflushed).is_some());
        verdicts.extend(
            unflushed.map(|it| it.beside_peers(Role::Unflushed, ", `NoFlush`", Target::None)),
        );
        verdicts.extend(all().filter_map(|it| {
            it.share([Role::Subject, Role::Ceiling], " over a bare write", CEILING_TARGET)
        }));
        verdicts.extend(all().filter_map(|it| {
            it.share([Role::Tenfold, Role::Subject], ", ten times the entries", TENFOLD_TARGET)
        }));
    }
    verdicts
}

struct Contest<'a> {
    workload: &'a Workload,
    heat: &'a Heat<'a>,
    results: &'a Results,
}

impl Contest<'_> {
    fn medians(&self, role: Role) -> impl Iterator<Item = (&Entrant, f64)> {
        let entrants = self.heat.entrants.iter().filter(move |entrant| entrant.role == role);
        entrants.filter_map(|&it| Some((it, self.results.median(it.name, self.workload.name)?)))
    }

    fn is_cost(&self) -> bool {
        matches!(self.workload.target, Target::AtMost(_) | Target::QuickerThanBestPeer(_))
    }

    fn best(&self, role: Role) -> Option<f64> {
        self.medians(role).map(|it| it.1).reduce(if self.is_cost() { f64::min } else { f64::max })
    }

    fn figures(&self, role: Role) -> impl Iterator<Item = Figure> {
        self.medians(role).map(move |(entrant, median)| Figure {
            label: entrant.label,
            median,
            is_subject: role != Role::Peer,
            is_best_peer: role == Role::Peer && self.best(role) == Some(median),
            is_volatile: self.workload.is_lazy() && !entrant.lazy_survives_kill,
        })
    }

    fn beside_peers(&self, role: Role, suffix: &str, target: Target) -> Verdict {
        let ratio =
            |(ours, best): (f64, f64)| if self.is_cost() { best / ours } else { ours / best };
        Verdict {
            name: format!("{}{suffix}", self.workload.name),
            figures: self.figures(role).chain(self.figures(Role::Peer)).collect(),
            ratio: self.best(role).zip(self.best(Role::Peer)).map(ratio),
            is_beside_peers: true,
            target,
        }
    }

    fn share(&self, [part, whole]: [Role; 2], suffix: &str, least: f64) -> Option<Verdict> {
        Some(Verdict {
            name: format!("{}{suffix}", self.workload.name),
            figures: self.figures(part).collect(),
            ratio: Some(self.best(part)? / self.best(whole)?),
            is_beside_peers: false,
            target: Target::TimesBestPeer(least),
        })
    }
}
