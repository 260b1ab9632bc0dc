//! The calls of tables, their views and row scans, as a user makes them.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod fixture;
mod row_scan;
mod row_scan_locks;
mod row_scan_model;
