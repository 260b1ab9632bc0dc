//! Random calls, made on both file systems. The simulator follows Linux where platforms differ.
#![cfg(target_os = "linux")]

use std::io;

use fastrand::Rng;
use tamarack_base::fs::{File, OpenOptions};

use crate::{Folder, contents};

const FILES: [&str; 7] = ["a", "b", "c", "d/a", "d/b", "d/e/a", "a/x/y"];
const DIRS: [&str; 4] = ["", "d", "d/e", "a/x"];

/// Makes one call, and returns it and what came of it, in a form that can be compared.
fn step(folder: &Folder, handles: &mut Vec<Box<dyn File>>, rng: &mut Rng) -> String {
    let (name, other) = (rng.choice(FILES).unwrap(), rng.choice(FILES).unwrap());
    let dir = rng.choice(DIRS).unwrap();
    let (offset, call) = (rng.u64(..12_000), rng.u8(..if handles.is_empty() { 8 } else { 20 }));
    let mut bytes = vec![0; rng.usize(..6000)];
    rng.fill(&mut bytes);
    let (fs, slot) = (&folder.fs, rng.usize(..handles.len().max(1)));
    let nothing = |()| String::new();
    let outcome: io::Result<String> = match call {
        0..3 => {
            let options = OpenOptions::default().create(rng.bool()).read_only(rng.u8(..5) == 0);
            folder.open(name, options).map(|file| handles.push(file)).map(nothing)
        }
        3 => fs.remove(&folder.path(name)).map(nothing),
        // Which of two bad paths is blamed is not worth matching.
        4 => Ok(fs.rename(&folder.path(name), &folder.path(other)).is_ok().to_string()),
        5 => fs.exists(&folder.path(name)).map(|exists| exists.to_string()),
        6 => fs.list(&folder.path(dir)).map(|names| format!("{names:?}")),
        7 if dir.starts_with('d') => fs.create_dir_all(&folder.path(dir)).map(nothing),
        7 => fs.sync_dir(&folder.path(dir)).map(nothing),
        8..11 => handles[slot].write_at(offset, &bytes).map(nothing),
        11 => {
            let parts: Vec<_> = bytes.chunks(rng.usize(1..2000)).collect();
            handles[slot].write_vectored_at(offset, &parts).map(nothing)
        }
        12 | 13 => handles[slot].read_at(offset, &mut bytes).map(|()| digest(&bytes)),
        14 => handles[slot].set_size(offset).map(nothing),
        15 => handles[slot].allocate(offset).map(nothing),
        16 => handles[slot].try_lock().map(|locked| locked.to_string()),
        17 => Ok(digest(&contents(&*handles[slot]))),
        _ => Ok(digest(&contents(&*handles.swap_remove(slot)))),
    };
    format!("call {call} on {name}, {other}, {dir}: {:?}", outcome.map_err(|error| error.kind()))
}

fn digest(bytes: &[u8]) -> String {
    let mut hasher = std::hash::DefaultHasher::new();
    std::hash::Hash::hash(bytes, &mut hasher);
    format!("{} bytes, {:x}", bytes.len(), std::hash::Hasher::finish(&hasher))
}

#[test]
fn the_simulated_disk_answers_as_the_real_one_does() {
    for seed in 0..30 {
        let mut sides = [Folder::real(), Folder::simulated()]
            .map(|folder| (Vec::new(), folder, Rng::with_seed(seed)));
        for number in 0..500 {
            let [real, simulated] =
                sides.each_mut().map(|(handles, folder, rng)| step(folder, handles, rng));
            assert_eq!(real, simulated, "seed {seed}, step {number}");
        }
    }
}
