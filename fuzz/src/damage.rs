//! An input is a list of changes to good bytes, since few random files get past their first header.

use tamarack_base::fs::{FileSystem, OpenOptions};
use tamarack_base::sim::SimDisk;

/// Each four bytes of `input` are an offset (3) and the byte to put there. Two more that are left
/// over cut the end off.
pub fn damage(bytes: &mut Vec<u8>, input: &[u8]) {
    // Space that is only reserved would take most of the changes.
    let used = bytes.iter().rposition(|&byte| byte != 0).map_or(bytes.len(), |last| last + 1);
    let (changes, rest) = input.as_chunks();
    for &[low, middle, high, byte] in changes {
        bytes[u32::from_le_bytes([low, middle, high, 0]) as usize % used] = byte;
    }
    if let [low, high] = *rest {
        bytes.truncate(used.saturating_sub(u16::from_le_bytes([low, high]).into()));
    }
}

/// A copy of `disk`, with [`damage`] to one file.
pub fn damage_file(disk: &SimDisk, path: &str, input: &[u8]) -> SimDisk {
    let (copy, mut bytes) = (disk.fork(), load(disk, path));
    damage(&mut bytes, input);
    store(&copy, path, &bytes);
    copy
}

/// The bytes of a file.
pub fn load(disk: &SimDisk, path: &str) -> Vec<u8> {
    let file = disk.open(path.as_ref(), OpenOptions::default()).expect("the file is there");
    let mut bytes = vec![0; file.size().expect("a size") as usize];
    file.read_at(0, &mut bytes).expect("the disk has no faults");
    bytes
}

/// Makes or replaces a file.
pub fn store(disk: &SimDisk, path: &str, bytes: &[u8]) {
    let file = disk.open(path.as_ref(), OpenOptions::default().create(true));
    file.and_then(|file| file.set_size(0).and_then(|()| file.write_at(0, bytes)))
        .expect("the disk has no faults");
}
