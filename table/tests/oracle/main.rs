//! Queries whose answers must be those of SQLite.

mod chinook;
mod compare;
mod expressions;
mod large;
mod random;
mod selects;
mod sources;
mod values;
mod world;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;
