//! Logs, readers and the change feed through their public calls. `TAMARACK_SOAK=1` gives the tests
//! their full sizes.
#![cfg(test)]

mod appending;
mod blocking;
mod buffered;
mod callbacks;
mod copies;
mod coverage;
mod feed;
mod fixture;
mod following;
mod model;
mod scripted;
mod streams;
mod trimming;
