//! The real binary, run as a user would.
#![cfg(test)]

#[cfg(target_os = "linux")]
mod cluster;
mod entries;
mod export;
mod fixture;
mod formats;
mod import_forms;
mod import_json;
mod import_tables;
mod import_values;
mod load;
mod logs;
mod maintenance;
#[cfg(target_os = "linux")]
mod memory;
mod operations;
mod processes;
mod query;
mod scan;
#[cfg(target_os = "linux")]
mod serve;
mod shell;
#[cfg(target_os = "linux")]
mod terminal;
mod usage;
#[cfg(not(feature = "delta"))]
mod without_delta;
