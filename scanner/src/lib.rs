#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod iter;
mod macros;
pub mod maps;
pub mod operators;
mod parallel;
mod scanner;
mod sources;
mod terminals;

pub use parallel::{Parallel, Threads};
#[doc(no_inline)]
pub use rayon::{ThreadPool, ThreadPoolBuilder};
pub use scanner::{BoxedScanner, Scanner};
pub use sources::{
    collate, collate_by, concat, empty, failed, from_fn, generate, iterate, of, of_nullable,
    of_results, once, paging,
};
