//! Events through `tracing`. It caches who listens for the whole process, so this test is alone in its own.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tamarack_txn::{Config, Database, Durability, Result};

#[derive(Clone, Default)]
struct Lines(Arc<Mutex<Vec<u8>>>);

impl io::Write for Lines {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn recovery_tells_how_far_it_is() -> Result<()> {
    let (dir, lines) = (tempfile::tempdir()?, Lines::default());
    let writer = lines.clone();
    tracing_subscriber::fmt().with_writer(move || writer.clone()).init();

    let config =
        Config::at(dir.path().join("shop")).checkpoint_rate(None).durability(Durability::NoFlush);
    let db = Database::open(config.clone())?;
    let index = db.open_index("stock")?;
    (0..200).try_for_each(|_| index.store(None, "key", vec![1; 200_000]))?;
    db.close()?;
    Database::open(config)?;

    let text = String::from_utf8_lossy(&lines.0.lock()).into_owned();
    let steps: Vec<&str> = text.lines().filter(|line| line.contains("replaying the log")).collect();
    assert!(steps.len() == 3 && steps[0].contains("done_bytes=0 total_bytes=400"), "{text}");
    assert!(text.contains("replayed the log") && text.contains("commits=201"), "{text}");
    Ok(())
}
