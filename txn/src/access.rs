//! The first argument of every read and write.

use crate::write_set::WriteNumber;
use crate::{Database, Scope, Snapshot, Transaction};

/// What a read goes through: `&Transaction`, `&Scope`, `&Snapshot`, or `None`.
///
/// With `None` it takes no lock and sees the latest commits; a scan sees one state throughout.
pub trait ReadAccess<'t>: Copy + sealed::Reads<'t> {}

/// What a write goes through: `&Transaction`, `&Scope`, or `None` for a transaction of its own.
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

/// Any [`ReadAccess`] as one type, for code that cannot be generic.
#[derive(Clone, Copy, Debug)]
pub struct Access<'a, 't> {
    pub(crate) txn: Option<&'t Transaction>,
    /// Beside a transaction, it is what reads see if they take no locks.
    pub(crate) snapshot: Option<&'a Snapshot>,
    /// The transaction's last write that reads see, if not all. Whoever sets it keeps it pinned.
    pub(crate) as_of: Option<WriteNumber>,
}

impl<'a, 't> Access<'a, 't> {
    /// Reads as `access` does.
    pub fn of(access: &'a impl ReadAccess<'t>) -> Self {
        access.erased()
    }

    /// Runs `work` with an access whose reads of `db` all agree: by locks, or else by a snapshot.
    #[doc(hidden)]
    pub fn steady<T>(self, db: &Database, work: impl FnOnce(Access<'_, 't>) -> T) -> T {
        match self.is_steady() {
            true => work(self),
            false => work(Access { snapshot: Some(&db.begin_read()), ..self }),
        }
    }

    pub(crate) fn is_steady(self) -> bool {
        self.snapshot.is_some() || self.txn.is_some_and(|it| it.isolation().read_lock().is_some())
    }
}

mod sealed {
    use super::Access;
    use crate::Transaction;

    pub trait Reads<'t> {
        fn erased(&self) -> Access<'_, 't>;
    }

    pub trait Writes<'t> {
        fn transaction(&self) -> Option<&'t Transaction>;
    }
}

impl<'t> ReadAccess<'t> for Access<'_, 't> {}

impl<'t> sealed::Reads<'t> for Access<'_, 't> {
    #[inline]
    fn erased(&self) -> Access<'_, 't> {
        *self
    }
}

impl ReadAccess<'_> for &Snapshot {}

impl<'t> sealed::Reads<'t> for &Snapshot {
    #[inline]
    fn erased(&self) -> Access<'_, 't> {
        Access { txn: None, snapshot: Some(self), as_of: None }
    }
}

macro_rules! transactions {
    ($($argument:ty: |$it:ident| $transaction:expr;)*) => {$(
        impl<'t> ReadAccess<'t> for $argument {}
        impl<'t> WriteAccess<'t> for $argument {}

        impl<'t> sealed::Reads<'t> for $argument {
            #[inline]
            fn erased(&self) -> Access<'_, 't> {
                Access { txn: sealed::Writes::transaction(self), snapshot: None, as_of: None }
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
    &'t Scope<'_>: |it| Some(&**it);
}
