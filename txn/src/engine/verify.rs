//! Checking the whole data file.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Forest, Tree};
use tamarack_pager::{PageId, PageSet, Pager};

use super::trash::{decode_stack, is_trash_key};
use super::{Engine, IndexId, number_in};
use crate::catalog::{self, CATALOG, is_reserved};
use crate::{IndexReport, Verification};

impl Engine {
    /// Brings the file up to date, and checks it as it then is on disk.
    pub(crate) fn verify(&self) -> Result<Verification> {
        self.check_open()?;
        let applied = self.apply_stalled();
        let mut checkpointer = self.checkpointer.lock();
        self.check_open()?;
        let updated = applied.and_then(|()| match self.has_changed(&checkpointer) {
            true => self.run_checkpoint(&mut checkpointer, true),
            false => Ok(()),
        });
        let mut problems = Vec::new();
        note_damage(updated, &mut problems)?;

        let mut indexes = Vec::new();
        let audit = self.pager().verify(|view, reached, problems| {
            let roots = Forest::new(view.clone(), 0).tree(checkpointer.durable.0.roots);
            let walked = walk(view, &roots, reached, problems, &mut indexes);
            note_damage(walked, problems)
        })?;
        problems.extend(audit.problems);
        Ok(Verification {
            problems,
            indexes,
            data_pages: audit.data_pages,
            bookkeeping_pages: audit.bookkeeping_pages,
            free_pages: audit.free_pages,
        })
    }
}

fn note_damage(outcome: Result<()>, problems: &mut Vec<Error>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Corrupt => problems.push(error),
        other => other?,
    }
    Ok(())
}

fn claim_trash(forest: &Forest, mut stack: Vec<PageId>, reached: &mut PageSet) -> Result<()> {
    while let Some(node) = stack.pop() {
        let (children, blobs) = forest.parts_of_node(node)?;
        if let Some(page) = blobs.iter().chain([node]).find(|&page| !reached.insert(page)) {
            return Err(forest.pager().corrupt(format_args!("page {page} is referred to twice")));
        }
        stack.extend(children);
    }
    Ok(())
}

fn walk(
    view: &Pager,
    roots: &Tree,
    reached: &mut PageSet,
    problems: &mut Vec<Error>,
    reports: &mut Vec<IndexReport>,
) -> Result<()> {
    roots.verify(reached, problems)?;
    if !problems.is_empty() {
        return Ok(());
    }
    let mut catalog: Option<Tree> = None;
    let mut cursor = roots.cursor();
    cursor.first()?;
    while let (Some(id), Some(root)) = (cursor.key(), cursor.value()?) {
        if is_trash_key(id) {
            let claimed = claim_trash(roots.forest(), decode_stack(&root), reached);
            note_damage(claimed.map_err(|it| it.context("in a cleared index")), problems)?;
            cursor.move_next()?;
            continue;
        }
        let (id, tree): (IndexId, Tree) =
            (number_in(view, id)?, roots.forest().tree(number_in(view, &root)?));
        let mut damage = Vec::new();
        let stats = tree.verify(reached, &mut damage)?;
        if id == CATALOG {
            catalog = damage.is_empty().then_some(tree);
            problems.extend(damage.iter().map(|error| error.context("in the list of indexes")));
        } else if is_reserved(id) {
            problems.extend(damage.iter().map(|error| error.context("in unfinished transactions")));
        } else {
            let name = catalog.as_ref().map(|catalog| catalog::name_in(catalog, id)).transpose()?;
            let name = name.flatten().unwrap_or_else(|| format!("#{id}").into_bytes());
            let place = format!("in index \"{}\"", name.escape_ascii());
            problems.extend(damage.iter().map(|error| error.context(&place)));
            reports.push(IndexReport::new(name, &stats, view.page_size()));
        }
        cursor.move_next()?;
    }
    Ok(())
}
