//! The first argument of every read and write.

use crate::{Snapshot, Transaction};

/// What a read goes through: `&Transaction`, `&Snapshot`, or `None`.
///
/// With `None` it takes no lock and sees the latest commits; a scan sees one state throughout.
pub trait ReadAccess<'t>: Copy + sealed::Reads<'t> {}

/// What a write goes through: `&Transaction`, or `None` for a transaction of its own.
///
/// ```compile_fail,E0277
/// # let db = tamarack_txn::Database::open(tamarack_txn::Config::in_memory())?;
/// db.open_index("stock")?.store(&db.begin_read(), "apple", "3")?; // a snapshot cannot write
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "cannot write through `{Self}`",
    label = "pass `&transaction`, or `None` to commit this write on its own"
)]
pub trait WriteAccess<'t>: ReadAccess<'t> + sealed::Writes<'t> {}

pub(crate) use sealed::Reader;

mod sealed {
    use crate::{Snapshot, Transaction};

    #[derive(Clone, Copy, Debug)]
    pub enum Reader<'a, 't> {
        Latest,
        Snapshot(&'a Snapshot),
        Transaction(&'t Transaction),
    }

    pub trait Reads<'t> {
        fn reader(&self) -> Reader<'_, 't>;
    }

    pub trait Writes<'t> {
        fn transaction(&self) -> Option<&'t Transaction>;
    }
}

impl ReadAccess<'_> for &Snapshot {}

impl<'t> sealed::Reads<'t> for &Snapshot {
    #[inline]
    fn reader(&self) -> Reader<'_, 't> {
        Reader::Snapshot(self)
    }
}

macro_rules! transactions {
    ($($argument:ty: |$it:ident| $transaction:expr;)*) => {$(
        impl<'t> ReadAccess<'t> for $argument {}
        impl<'t> WriteAccess<'t> for $argument {}

        impl<'t> sealed::Reads<'t> for $argument {
            #[inline]
            fn reader(&self) -> Reader<'_, 't> {
                sealed::Writes::transaction(self).map_or(Reader::Latest, Reader::Transaction)
            }
        }

        impl<'t> sealed::Writes<'t> for $argument {
            #[inline]
            fn transaction(&self) -> Option<&'t Transaction> {
                let $it = *self;
                $transaction
            }
        }
    )*};
}

// A bare `None` infers only while there is exactly one `Option` here.
transactions! {
    Option<&'t Transaction>: |it| it;
    &'t Transaction: |it| Some(it);
    &&'t Transaction: |it| Some(*it);
}
