//! How a client tells the server which table or view it means.
//!
//! A recipe is a sequence of steps, each of which takes its inputs off a stack. The server keeps what
//! it has made of one, but needs nothing else, so a handle outlives any connection. A view with the
//! user's code in it has no recipe: its queries run in the client, over the server's indexes.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use tamarack_txn::internal::link::{Link, Message, Serving, malformed, put, take};
use tamarack_txn::{Database, Result};

use super::{Call, Sent, SentSchema};
use crate::relations::{self, Loss, Relation, Source};
use crate::stored::{Identity, Stored};

/// For each client.
const MOST_KEPT: usize = 256;
const LONGEST_KEPT: usize = 64 << 10;

#[derive(Serialize, Deserialize)]
pub(crate) enum Step<'a> {
    Stored(Identity),
    Derive { query: &'a str, arguments: Vec<Sent<'a>> },
    Distinct(Option<SentSchema>),
    Join { spec: &'a str, inputs: usize, target: Option<SentSchema> },
    Concat { inputs: usize, target: Option<SentSchema> },
    Convert { target: SentSchema, allows_loss: bool },
}

pub(crate) struct Recipe {
    steps: Vec<u8>,
    /// The stored tables in it, any of which may be closed.
    tables: Vec<Arc<dyn Relation>>,
}

impl Source {
    /// Gives a client's table or view its recipe, if its inputs have theirs.
    pub(crate) fn made_by<'a>(
        self: Arc<Self>,
        inputs: &[Arc<Self>],
        step: impl FnOnce() -> Step<'a>,
    ) -> Arc<Self> {
        let recipes: Option<Vec<&Recipe>> = inputs.iter().map(|input| input.recipe.get()).collect();
        if let Some(recipes) = recipes.filter(|_| self.db.is_remote()) {
            let mut steps: Vec<u8> =
                recipes.iter().flat_map(|recipe| &recipe.steps).copied().collect();
            let own = self.relation.stored().map(|_| &self.relation);
            let tables =
                recipes.iter().flat_map(|recipe| &recipe.tables).chain(own).cloned().collect();
            // With an argument that cannot be sent, it runs here.
            if put(&mut steps, &step()).is_ok() {
                self.recipe.get_or_init(|| Recipe { steps, tables });
            }
        }
        self
    }

    /// The server that is to run its queries, if any, and what to call it there.
    #[inline]
    pub(crate) fn on_server(&self) -> Result<Option<(&Arc<Link>, &Bytes)>> {
        let Some((recipe, link)) = self.recipe.get().zip(Link::of(&self.db)) else {
            return Ok(None);
        };
        recipe.tables.iter().filter_map(|table| table.stored()).try_for_each(Stored::check_open)?;
        Ok(Some((link, Bytes::new(&recipe.steps))))
    }
}

#[derive(Default)]
struct Made(Mutex<HashMap<Vec<u8>, Arc<Source>>>);

pub(super) fn source_of(serving: &Serving<'_, '_>, recipe: &[u8]) -> Result<Arc<Source>> {
    let made = serving.session().cache::<Made>(Call::LAYER);
    if let Some(source) = made.0.lock().get(recipe) {
        return Ok(Arc::clone(source));
    }
    let source = follow(serving.database(), recipe)?;
    let mut kept = made.0.lock();
    if kept.len() >= MOST_KEPT {
        kept.extract_if(|_, _| true).take(MOST_KEPT / 4).for_each(drop);
    }
    kept.extend((recipe.len() <= LONGEST_KEPT).then(|| (recipe.into(), Arc::clone(&source))));
    Ok(source)
}

/// What is kept of a table that has changed would only hold on to its old indexes.
pub(super) fn forget_sources(serving: &Serving<'_, '_>) {
    serving.session().cache::<Made>(Call::LAYER).0.lock().clear();
}

fn follow(db: &Database, mut recipe: &[u8]) -> Result<Arc<Source>> {
    let mut stack: Vec<Arc<Source>> = Vec::new();
    let schema = |sent: Option<SentSchema>| sent.map(SentSchema::schema).transpose();
    while !recipe.is_empty() {
        let is_short = stack.len() <= relations::MAX_VIEW_SIZE;
        let mut pop = |count: usize| {
            let start = stack.len().checked_sub(count).filter(|_| is_short);
            start
                .map(|start| stack.split_off(start))
                .ok_or_else(|| malformed("a view lacks an input, or has too many"))
        };
        let source = match take(&mut recipe)? {
            Step::Stored(identity) => {
                pop(0).and_then(|_| Stored::identified(db, &identity)).map(Source::stored)
            }
            Step::Derive { query, arguments } => {
                relations::derive(&pop(1)?[0], query, &Sent::into_row(arguments))
            }
            Step::Distinct(declared) => {
                relations::distinct(&pop(1)?[0], schema(declared)?.as_ref())
            }
            Step::Join { spec, inputs, target } => {
                relations::join(db, spec, &pop(inputs)?, schema(target)?.as_ref())
            }
            Step::Concat { inputs, target } => {
                relations::concat(db, &pop(inputs)?, schema(target)?.as_ref())
            }
            Step::Convert { target, allows_loss } => relations::convert(
                &pop(1)?[0],
                &target.schema()?,
                if allows_loss { Loss::Allowed } else { Loss::Refused },
            ),
        };
        stack.push(source?);
    }
    stack.pop().ok_or_else(|| malformed("it names no table"))
}
