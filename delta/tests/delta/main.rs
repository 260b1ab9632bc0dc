//! Delta tables that the tests make themselves, and for `cargo xtask conformance`, real ones.
#![cfg(test)]

mod conformance;
mod damage;
mod exports;
mod fixture;
mod queries;
mod scans;
mod skipping;
