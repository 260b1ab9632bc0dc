//! What only a server and its clients have to get right. The suites of indexes, transactions, tables
//! and readers run against a client too; see `cargo xtask client`.
#![cfg(test)]

mod admission;
mod bank;
mod fixture;
mod limits;
mod losses;
mod pipelining;
mod protocol;
mod proxy;
