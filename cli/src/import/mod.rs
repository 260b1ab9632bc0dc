//! Making tables of the files that people have.
//!
//! Each file is read twice. The [survey](survey) learns its form and what every column could be.
//! From the surveys comes a [plan](plan) for each table, and only then is anything [written](load).

mod csv;
mod encoding;
mod file;
mod infer;
mod json;
mod lakes;
mod load;
mod options;
mod plan;
mod row;
mod survey;
mod text;

pub(crate) use file::InputFile;
pub(crate) use infer::reads_as_text;
pub(crate) use load::load;
pub(crate) use options::Options;
pub(crate) use plan::{Plan, check_named_columns};
pub(crate) use survey::Survey;
