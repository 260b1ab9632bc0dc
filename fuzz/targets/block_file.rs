//! A block file with damage that the checksums miss.
#![no_main]

use std::sync::LazyLock;

use tamarack_base::sim::SimDisk;
use tamarack_blockfile::{Compression, Reader, Result, Salvage, Scanner, WriteOptions, Writer};
use tamarack_fuzz::{damage, store};

const PATH: &str = "rows.blk";

fn sample(compression: Compression) -> Result<Vec<u8>> {
    let options = WriteOptions::default().block_size(150).index_fan_out(3).compression(compression);
    let mut bytes = Vec::new();
    let mut writer = Writer::with_file_id(&mut bytes, 1, options)?;
    writer.set_metadata("source", "a fuzzer")?;
    (0..40).try_for_each(|number| match number % 7 {
        0 => writer.delete(format!("key {number:02}"), "2"),
        _ => writer.put(format!("key {number:02}"), "1", format!("{number:030}")),
    })?;
    writer.finish()?;
    Ok(bytes)
}

static SAMPLES: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    [Compression::None, Compression::Lz4].map(|it| sample(it).expect("it is written"))
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&which, input)) = input.split_first() else { return };
    let (disk, mut bytes) = (SimDisk::new(0), SAMPLES[usize::from(which % 2)].clone());
    damage(&mut bytes, input);
    store(&disk, PATH, &bytes);
    if let Ok(reader) = Reader::open_on(&disk, PATH) {
        _ = (reader.verify(), reader.scan().list(), reader.rows(7..30).list());
        _ = (reader.prefix("key 2").list(), reader.get("key 15"), reader.position("key 33"));
        _ = reader.row(39);
    }
    _ = Salvage::open_on(&disk, PATH).map(Scanner::list);
});
