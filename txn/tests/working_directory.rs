//! In a binary of its own, because the working directory belongs to the whole process.

use tamarack_txn::{Config, Database, Result};

#[test]
fn the_files_stay_together_when_the_working_directory_changes() -> Result<()> {
    let (home, elsewhere) = (tempfile::tempdir()?, tempfile::tempdir()?);
    std::env::set_current_dir(&home)?;
    let db = Database::open(Config::at("shop").checkpoint_size_threshold(16 << 10))?;
    let stock = db.open_index("stock")?;
    std::env::set_current_dir(&elsewhere)?;
    (0..20).try_for_each(|key| stock.store(None, [key], [1; 1000]))?;
    db.close()?;

    assert_eq!(std::fs::read_dir(&elsewhere)?.count(), 0);
    let db = Database::open(Config::at(home.path().join("shop")))?;
    assert_eq!(db.open_index("stock")?.scan(None).count(), 20);
    Ok(())
}
