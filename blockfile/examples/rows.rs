//! Makes, prints and salvages a block file.
//!
//! ```text
//! cargo run -p tamarack-blockfile --example rows -- write stock.blk pear=1 apple=3
//! cargo run -p tamarack-blockfile --example rows -- print stock.blk
//! cargo run -p tamarack-blockfile --example rows -- salvage stock.blk
//! ```

use std::env;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use tamarack_blockfile::{Error, Reader, Result, Row, Salvage, Scanner, WriteOptions, Writer};

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let outcome = match &arguments[..] {
        [command, path, pairs @ ..] if command == "write" => {
            let rows = pairs.iter().map(|pair| row_of(&pair.to_string_lossy())).collect();
            Writer::create(path, WriteOptions::default()).and_then(|writer| write(writer, rows))
        }
        [command, path] if command == "print" => Reader::open(path).and_then(|it| print(it.scan())),
        [command, path] if command == "salvage" => Salvage::open(path).and_then(salvage),
        _ => {
            eprintln!("usage: rows write FILE [KEY=VALUE | KEY]... | print FILE | salvage FILE");
            return ExitCode::from(2);
        }
    };
    if let Err(error) = outcome {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// A key alone is a delete.
fn row_of(pair: &str) -> Row {
    match pair.split_once('=') {
        Some((key, value)) => Row::put(key, "1", value),
        None => Row::delete(pair, "1"),
    }
}

fn write(mut writer: Writer, mut rows: Vec<Row>) -> Result<()> {
    rows.sort();
    rows.iter().try_for_each(|row| writer.write(row))?;
    let summary = writer.finish()?;
    eprintln!("wrote {} rows in {} bytes", summary.rows, summary.file_size);
    Ok(())
}

fn print(mut rows: impl Scanner<Item = Row, Error = Error>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    while let Some(row) = rows.next_ref()? {
        write!(out, "{}\t{}\t", row.key().escape_ascii(), row.version().escape_ascii())?;
        match row.value() {
            Some(value) => writeln!(out, "put\t{}", value.escape_ascii())?,
            None => writeln!(out, "delete")?,
        }
    }
    Ok(out.flush()?)
}

fn salvage(mut salvage: Salvage) -> Result<()> {
    print(&mut salvage)?;
    salvage.damage().iter().for_each(|damage| eprintln!("{damage}"));
    Ok(())
}
