//! One value, many times the size of the cache, streamed in and out.

use std::io::{Read, Write};

use fastrand::Rng;
use tamarack_txn::{Database, Index, View};

use crate::bystander::{Bystander, last_commit};
use crate::data::{scaled, verify};
use crate::process::{Folder, run};

const KEY: &str = "big";
/// No multiple of a page or of the accessor's buffer.
const PIECE_LEN: u64 = 100_003;

fn size() -> u64 {
    scaled(320 << 20, 2 << 30)
}

fn pieces() -> impl Iterator<Item = Vec<u8>> {
    (0..size()).step_by(PIECE_LEN as usize).map(|offset| {
        let mut piece = vec![0; PIECE_LEN.min(size() - offset) as usize];
        Rng::with_seed(offset).fill(&mut piece);
        piece
    })
}

fn stream_in(db: &Database, index: &Index, bystander: &Bystander) {
    let txn = db.begin();
    bystander.during("streaming in", || {
        let mut writer = index.accessor(&txn, KEY).writer(0);
        pieces().for_each(|piece| writer.write_all(&piece).unwrap());
        writer.flush().unwrap();
    });
    bystander.commit(txn, || index.exists(None, KEY).unwrap(), false);
}

fn stream_out(index: &Index) {
    let (mut reader, mut read) = (index.accessor(None, KEY).reader(0), Vec::new());
    for (number, piece) in pieces().enumerate() {
        read.resize(piece.len(), 0);
        reader.read_exact(&mut read).unwrap();
        assert!(read == piece, "piece {number} differs");
    }
    assert_eq!(reader.read(&mut read).unwrap(), 0);
}

#[test]
fn streamed_in_and_out() {
    run(&[("all", &|folder| {
        let (db, index) = folder.open();
        let bystander = Bystander::start(&index);
        stream_in(&db, &index, &bystander);
        bystander.during("streaming out", || stream_out(&index));
        bystander.stop();
        verify(&db);
    })]);
}

#[test]
fn recovered_from_the_log() {
    let commit = |folder: &Folder| {
        // With no checkpoint, only the log has the value.
        let db = Database::open(folder.config().checkpoint_rate(None)).unwrap();
        let index = db.open_index("test").unwrap();
        let (bystander, checkpoints) = (Bystander::start(&index), db.stats().unwrap().checkpoints);
        stream_in(&db, &index, &bystander);
        assert_eq!(db.stats().unwrap().checkpoints, checkpoints);
        folder.get_killed(bystander.commits());
    };
    let recover = |folder: &Folder| {
        assert!(folder.log_size() > size());
        let (db, index) = folder.open();
        assert!(last_commit(&index) >= folder.note());
        stream_out(&index);
        verify(&db);
    };
    run(&[("until the kill", &commit), ("recovery", &recover)]);
}
