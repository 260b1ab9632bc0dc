//! The types that sources and operators return. Few programs need to name them.

mod collate;
mod concat;
mod filters;
mod gathering;
mod groups;
mod mapping;
mod order;
mod slicing;
mod split;

pub use collate::Collate;
pub use concat::{Append, Concat, ConcatIter};
pub use filters::{Deduplicate, Distinct, Each, Include, TryInclude};
pub use gathering::{Flush, Rearranged, Sort};
pub use groups::{Batch, Retain, Window};
pub use mapping::{Link, Map, MapErr, MapRef, TryMap};
pub use order::Natural;
pub use slicing::{Limit, Sample, Skip, While};
pub use split::{Run, SplitBy};

pub use crate::iter::{Items, Results};
pub use crate::parallel::{ParallelStep, Prefetch};
pub use crate::sources::iterators::{Iterate, Of, OfResults};
pub use crate::sources::paging::Paging;
