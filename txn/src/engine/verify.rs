//! Checking the whole data file.

use std::collections::HashSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Branch, Forest, Tree, TreeStats};
use tamarack_pager::{PageId, PageSet, Pager};

use super::note::Note;
use super::trash::{decode_stack, is_trash_key};
use super::{Engine, number_in};
use crate::catalog::{self, CATALOG, is_reserved};
use crate::index_id::IndexId;
use crate::observer::{Stage, report};
use crate::workers::Workers;
use crate::{IndexReport, Observer, Verification};

/// The pages that so many branches have reached are kept apart before they are merged.
const BRANCHES_AT_ONCE: usize = 1024;

impl Engine {
    /// Brings the file up to date, and checks it as it then is on disk.
    pub(crate) fn verify(&self, threads: usize, observer: &dyn Observer) -> Result<Verification> {
        self.check_open()?;
        let (seen, problems, indexes) = Default::default();
        let mut findings = Findings { observer, seen, problems, indexes };
        findings.note(self.apply_unapplied().and_then(|()| self.checkpoint_if_changed()))?;

        let audit = self.pager().verify(|view, reached, problems| {
            let roots =
                Forest::new(view.clone(), 0).tree(Note::decode(&view.note(), &self.name)?.roots);
            let mut walk =
                Walk { view, reached, findings: &mut findings, workers: Workers::new(threads) };
            let walked = walk.all(&roots);
            findings.note(walked)?;
            problems.extend(findings.problems.first().cloned());
            Ok(())
        })?;
        audit.problems.into_iter().for_each(|problem| findings.add(problem));
        tracing::info!(
            database = self.name,
            problems = findings.problems.len(),
            "verified the data file"
        );
        Ok(Verification {
            problems: findings.problems,
            indexes: findings.indexes,
            data_pages: audit.data_pages,
            bookkeeping_pages: audit.bookkeeping_pages,
            free_pages: audit.free_pages,
            leaks: audit.leaks,
        })
    }
}

struct Findings<'a> {
    observer: &'a dyn Observer,
    /// The problems without their contexts. A damaged part of the page map is met for each of its pages.
    seen: HashSet<String>,
    problems: Vec<Error>,
    indexes: Vec<IndexReport>,
}

impl Findings<'_> {
    fn add(&mut self, problem: Error) {
        if self.seen.insert(problem.to_string().rsplit(": ").next().unwrap_or_default().into()) {
            self.observer.problem(&problem);
            self.problems.push(problem);
        }
    }

    fn note(&mut self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::Corrupt => self.add(error),
            other => other?,
        }
        Ok(())
    }
}

struct Walk<'a, 'o> {
    view: &'a Pager,
    reached: &'a mut PageSet,
    findings: &'a mut Findings<'o>,
    workers: Workers,
}

impl Walk<'_, '_> {
    fn all(&mut self, roots: &Tree) -> Result<()> {
        if !self.tree(roots, "in the list of roots")?.1 {
            return Ok(());
        }
        let mut catalog: Option<Tree> = None;
        let mut cursor = roots.cursor();
        cursor.first()?;
        while let (Some(id), Some(root)) = (cursor.key(), cursor.value()?) {
            if is_trash_key(id) {
                let claimed = self.trash(roots.forest(), decode_stack(&root));
                self.findings.note(claimed.map_err(|it| it.context("in a cleared index")))?;
                cursor.move_next()?;
                continue;
            }
            let (id, tree): (IndexId, Tree) =
                (number_in(self.view, id)?, roots.forest().tree(number_in(self.view, &root)?));
            if id == CATALOG {
                catalog = self.tree(&tree, "in the list of indexes")?.1.then_some(tree);
            } else if is_reserved(id) {
                self.tree(&tree, "in unfinished transactions")?;
            } else {
                let name =
                    catalog.as_ref().map(|catalog| catalog::name_in(catalog, id)).transpose()?;
                let name = name.flatten().unwrap_or_else(|| format!("#{id}").into_bytes());
                let (stats, _) =
                    self.tree(&tree, &format!("in index \"{}\"", name.escape_ascii()))?;
                let report = IndexReport::new(name, &stats, self.view.page_size());
                self.findings.observer.index(&report);
                self.findings.indexes.push(report);
            }
            cursor.move_next()?;
        }
        Ok(())
    }

    /// Also returns whether it is sound.
    fn tree(&mut self, tree: &Tree, place: &str) -> Result<(TreeStats, bool)> {
        let (observer, total, mut damage) =
            (self.findings.observer, self.view.allocated_pages().max(1), Vec::new());
        let (mut stats, branches) = tree.verify_top(self.reached, &mut damage)?;
        let done = AtomicU64::new(self.reached.len());
        let advance = |pages: u64| {
            report(
                observer,
                Stage::Checking,
                (done.fetch_add(pages, Relaxed) + pages) as f64 / total as f64,
            )
        };
        let check = |branch: &Branch| {
            let (mut reached, mut damage) = Default::default();
            let stats = tree.verify_branch(branch, &mut reached, &mut damage)?;
            advance(stats.pages).map(|()| (stats, reached, damage))
        };
        for some in branches.chunks(BRANCHES_AT_ONCE) {
            for (more, reached, problems) in self.workers.map(some, check)? {
                stats.add(&more);
                damage.extend(problems);
                damage.extend(reached.iter().filter_map(|page| self.claim(page).err()));
            }
        }
        damage.iter().for_each(|error| self.findings.add(error.context(place)));
        advance(0).map(|()| (stats, damage.is_empty()))
    }

    fn claim(&mut self, page: PageId) -> Result<()> {
        if self.reached.insert(page) {
            Ok(())
        } else {
            Err(self.view.corrupt(format_args!("page {page} is referred to twice")))
        }
    }

    fn trash(&mut self, forest: &Forest, mut stack: Vec<PageId>) -> Result<()> {
        while let Some(node) = stack.pop() {
            let (children, blobs) = forest.parts_of_node(node)?;
            blobs.iter().chain([node]).try_for_each(|page| self.claim(page))?;
            stack.extend(children);
        }
        Ok(())
    }
}
