//! The calls of tables, their views and row scans, as a user makes them.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

#[cfg(feature = "reader")]
mod changes;
mod derived_rows;
mod fixture;
mod grouped_views;
mod keys;
mod mapped_views;
mod queries;
mod records;
mod row_scan;
mod row_scan_locks;
mod row_scan_model;
mod several_tables;
mod typed;
mod updater;
