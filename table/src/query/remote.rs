//! Running a client's query on the server: both sides.

use std::any::TypeId;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use tamarack_query::Datum;
use tamarack_txn::internal::link::{Batch, Link, Serving, Sight, Stream, Streamed, take};
use tamarack_txn::{Access, Result, Transaction};

use super::{Outputs, Query, Rows, Settings};
use crate::relations::Source;
use crate::remote::{Call, Sent, SentSchema};
use crate::row::Cells;
use crate::{Record, RowType};

/// Rows that have been found are not held back for longer, once another has.
const LONGEST_BATCH: Duration = Duration::from_millis(20);

#[derive(Serialize, Deserialize)]
pub(crate) struct SentQuery<'a> {
    text: &'a str,
    arguments: Vec<Sent<'a>>,
    outputs: SentOutputs,
    settings: Settings,
    wish: Wish,
}

#[derive(Serialize, Deserialize)]
enum SentOutputs {
    Nothing,
    All,
    Listed,
    Projected,
    Typed(SentSchema),
}

#[derive(Serialize, Deserialize)]
enum Wish {
    /// Opens a stream of rows. Returns their schema if they are projected.
    Rows {
        stream: u64,
        sight: Sight,
    },
    Explain,
    /// With a handle to interrupt it by. Returns how many they were.
    DeleteAll(u64),
}

/// A server, and what it calls the query's table.
pub(super) type Place<'a> = (&'a Arc<Link>, &'a Bytes);

impl<R: RowType> Query<R> {
    fn sent<'a>(
        &'a self,
        table: &'a Bytes,
        arguments: &'a [Datum],
        (outputs, settings): (&Outputs, Settings),
        wish: Wish,
    ) -> Call<'a> {
        let outputs = match outputs {
            Outputs::Nothing => SentOutputs::Nothing,
            Outputs::All => SentOutputs::All,
            Outputs::Listed => SentOutputs::Listed,
            Outputs::Projected => SentOutputs::Projected,
            Outputs::Typed(_, schema) => SentOutputs::Typed(SentSchema::of(schema)),
        };
        Call::Query(
            table,
            SentQuery {
                text: self.statement.parsed.text(),
                arguments: Sent::row(arguments),
                outputs,
                settings,
                wish,
            },
        )
    }

    pub(super) fn run_remotely<'t, T>(
        &self,
        (link, table): Place<'_>,
        access: Access<'_, 't>,
        arguments: &[Datum],
        (outputs, settings): (Outputs, Settings),
    ) -> Result<Rows<'t, T>> {
        let (db, txn) = (&self.source.db, tamarack_txn::internal::transaction_of(access));
        let mut stream: Stream<'t, Cells> = Stream::new(db, txn, |body, rows| {
            take(body).map(|it| rows.push_back(Sent::into_cells(it)))
        })?;
        stream.stop_on(self.stop.0.clone());
        let wish = Wish::Rows { stream: stream.handle(), sight: link.sight(access, db)? };
        let projected: Option<SentSchema> =
            link.ask(txn, &self.sent(table, arguments, (&outputs, settings), wish))?;
        let schema = match (projected, outputs) {
            (Some(schema), _) => schema.schema()?,
            (None, Outputs::Typed(_, schema)) => schema,
            (None, _) => self.source.schema.clone(),
        };
        Ok(Rows::of_stream(schema, stream, self.stop.clone()))
    }

    pub(super) fn explain_remotely(
        &self,
        (link, table): Place<'_>,
        arguments: &[Datum],
    ) -> Result<String> {
        link.ask(None, &self.sent(table, arguments, (&self.outputs, self.settings), Wish::Explain))
    }

    pub(super) fn delete_remotely(
        &self,
        (link, table): Place<'_>,
        txn: &Transaction,
        arguments: &[Datum],
    ) -> Result<u64> {
        self.stop.check()?;
        let handle = link.new_handle();
        let call =
            self.sent(table, arguments, (&self.outputs, self.settings), Wish::DeleteAll(handle));
        link.stoppable(Some(txn), (&call, true), (handle, self.stop.0.as_deref()))
    }
}

pub(crate) fn serve(
    serving: &mut Serving<'_, '_>,
    source: &Arc<Source>,
    sent: SentQuery<'_>,
) -> Result<()> {
    let (stop, arguments) = (Arc::default(), Sent::into_row(sent.arguments));
    let mut query: Query =
        Query::projection(source, sent.text)?.stop_on(&stop).giving(match sent.outputs {
            SentOutputs::Nothing => Outputs::Nothing,
            SentOutputs::All => Outputs::All,
            SentOutputs::Listed => Outputs::Listed,
            SentOutputs::Projected => Outputs::Projected,
            SentOutputs::Typed(schema) => Outputs::Typed(TypeId::of::<Record>(), schema.schema()?),
        });
    query.settings = Settings {
        memory: sent.settings.memory.map(|bytes| bytes.min(source.db.sort_memory())),
        ..sent.settings
    };
    match sent.wish {
        Wish::Rows { stream, sight } => {
            let mut projected = None;
            serving.open_stream(stream, sight, |access| {
                let rows = query.rows(access, &arguments)?;
                projected =
                    (query.outputs == Outputs::Projected).then(|| SentSchema::of(rows.schema()));
                Ok(Box::new(Served { rows, stop }))
            })?;
            serving.reply(&projected)
        }
        Wish::Explain => serving.reply(&query.explain(&arguments)?),
        Wish::DeleteAll(handle) => {
            serving.stop_on(handle, &stop);
            serving.reply(&query.delete_all(serving.needed_transaction()?, &arguments)?)
        }
    }
}

struct Served<'t> {
    rows: Rows<'t>,
    stop: Arc<AtomicBool>,
}

impl Streamed for Served<'_> {
    fn fill(&mut self, _: bool, batch: &mut Batch<'_>) -> Result<bool> {
        let start = Instant::now();
        while self.rows.advance()? {
            let cells: Vec<Option<Sent<'_>>> =
                self.rows.lent_cells().map(|cell| cell.map(Sent::of)).collect();
            if batch.push(&cells)? || start.elapsed() > LONGEST_BATCH {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn count(self: Box<Self>) -> Result<u64> {
        self.rows.try_count()
    }

    fn stop_flag(&self) -> Option<&Arc<AtomicBool>> {
        Some(&self.stop)
    }
}
