//! The kinds of file that are kept: how each is written, and checked.

use std::fs::File;
use std::path::Path;

use tamarack::{Config, Database, Prepared, Result};
use tamarack_blockfile::{Reader, Row, Scanner, WriteOptions, Writer};

use crate::contents::{check, fill, noise};

pub(crate) struct Kind {
    pub(crate) name: &'static str,
    pub(crate) write: fn(&Path) -> Result<()>,
    pub(crate) check: fn(&Path) -> Result<()>,
}

pub(crate) const KINDS: &[Kind] = &[
    Kind { name: "replay", write: |it| write(plain(it)), check: |it| reopen(plain(it)) },
    Kind {
        name: "sealed",
        write: |it| write(sealed(it).page_size(4096).compress_pages(true)),
        check: |it| reopen(sealed(it)),
    },
    Kind { name: "stripes", write: |it| write(striped(it)), check: |it| reopen(striped(it)) },
    Kind { name: "prepared", write: write_prepared, check: check_prepared },
    Kind { name: "backup", write: write_backup, check: check_backup },
    Kind { name: "block", write: write_block_file, check: check_block_file },
    #[cfg(all(unix, feature = "replicate"))]
    Kind { name: "member", write: |it| write(member(it)), check: |it| reopen(member(it)) },
];

fn plain(folder: &Path) -> Config {
    Config::at(folder.join("shop"))
}

fn sealed(folder: &Path) -> Config {
    plain(folder).encrypt([7; 32])
}

fn striped(folder: &Path) -> Config {
    plain(folder).stripes(["first", "second"].map(|name| folder.join(name)))
}

/// It keeps its address for life, but listens elsewhere, and alone it dials nobody.
#[cfg(all(unix, feature = "replicate"))]
fn member(folder: &Path) -> Config {
    use tamarack::replicate::{Replicate, ReplicatorConfig, Token};
    let socket = folder.join("socket").display().to_string();
    let token = Token::new("at least sixteen random bytes").unwrap();
    plain(folder).replicate(ReplicatorConfig::new("127.0.0.1:7101", token).listen(socket))
}

/// Closing makes no checkpoint, so it leaves a log to replay.
fn write(config: Config) -> Result<()> {
    let db = Database::open(config)?;
    fill(&db).and_then(|()| db.close())
}

fn reopen(config: Config) -> Result<()> {
    check(&Database::open(config.create(false))?)
}

fn write_prepared(folder: &Path) -> Result<()> {
    let db = Database::open(plain(folder).prepare_handler("bank", |_: Prepared| Ok(())))?;
    let (accounts, txn) = (db.open_index("accounts")?, db.begin());
    accounts.store(&txn, "ann", "10")?;
    db.prepare_writer("bank")?.prepare(&txn, b"transfer 1")?;
    db.close()
}

fn check_prepared(folder: &Path) -> Result<()> {
    let db = Database::open(plain(folder).prepare_handler("bank", |_: Prepared| Ok(())))?;
    let (accounts, mut in_doubt) = (db.open_index("accounts")?, db.take_prepared()?);
    let prepared = in_doubt.pop().expect("one is in doubt");
    assert_eq!(prepared.message(), b"transfer 1");
    assert!(!accounts.exists(None, "ann")?);
    prepared.into_transaction().commit()?;
    assert_eq!(accounts.load(None, "ann")?.unwrap(), "10");
    Ok(())
}

fn write_backup(folder: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let db = Database::open(plain(scratch.path()))?;
    fill(&db)?;
    db.begin_snapshot()?.write_to(File::create(folder.join("shop.backup"))?)
}

fn check_backup(folder: &Path) -> Result<()> {
    check(&Database::restore_from_snapshot(plain(folder), File::open(folder.join("shop.backup"))?)?)
}

fn block_rows() -> impl Iterator<Item = Row> {
    (0..2000).map(|number: u32| match number % 7 {
        0 => Row::delete(format!("key {number:04}"), "2"),
        _ => Row::put(format!("key {number:04}"), "1", noise(number % 10, 30)),
    })
}

fn write_block_file(folder: &Path) -> Result<()> {
    let mut writer = Writer::create(folder.join("rows.blk"), WriteOptions::default())?;
    block_rows().try_for_each(|row| writer.write(&row))?;
    writer.finish().map(drop)
}

fn check_block_file(folder: &Path) -> Result<()> {
    let reader = Reader::open(folder.join("rows.blk"))?;
    assert!(reader.rows(..).list()?.into_iter().eq(block_rows()));
    assert_eq!(reader.get("key 1234")?, Some(noise(4, 30)));
    Ok(())
}
