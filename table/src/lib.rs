#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod views;

pub use views::{Combiner, Transformer, ViewExt, combiners};
