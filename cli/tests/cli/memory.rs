//! Resident memory, with data 20 times the cache.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::Child;
use std::time::Duration;
use std::{fs, thread};

use crate::fixture::{Folder, Outcome};

const CACHE_MIB: u64 = 16;
const LIMIT_MIB: u64 = CACHE_MIB + 64;
const LINE_BYTES: u64 = 512;
const LINES: u64 = 20 * (CACHE_MIB << 20) / LINE_BYTES;

fn line(number: u64) -> String {
    format!("{number:014}\t{}", format!("{number:016}").repeat(31))
}

/// Runs `work` beside a process, and returns the most memory that the process had, in MiB.
fn peak_mib(mut child: Child, work: impl FnOnce(&mut Child)) -> u64 {
    let status = format!("/proc/{}/status", child.id());
    // The kernel keeps the high-water mark, and drops the line when the process ends.
    let read_kib = move || {
        thread::sleep(Duration::from_millis(2));
        let text = fs::read_to_string(&status).ok()?;
        text.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<u64>().ok()
    };
    let watcher = thread::spawn(|| std::iter::from_fn(read_kib).last().unwrap());
    work(&mut child);
    let peak = watcher.join().unwrap().div_ceil(1024);
    Outcome::of(child).succeeds();
    peak
}

fn peak_of_scan(folder: &Folder, cache_mib: u64) -> u64 {
    peak_mib(folder.spawn(&format!("kv scan shop stock --cache-size {cache_mib}MiB")), |child| {
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        assert!(lines.map(Result::unwrap).eq((0..LINES).map(line)));
    })
}

#[test]
fn import_sort_and_export_stay_within_the_cache_and_128_mib() {
    let (folder, cache) = (Folder::new(), format!("--cache-size {CACHE_MIB}MiB"));
    let child =
        folder.spawn(&format!("import shop - --table items --key id --index -text {cache}"));
    let import = peak_mib(child, |child| {
        let mut stdin = BufWriter::new(child.stdin.take().unwrap());
        writeln!(stdin, "id\ttext").unwrap();
        (0..LINES / 2)
            .for_each(|step| writeln!(stdin, "{}", line(step * 7_919 % (LINES / 2))).unwrap());
        stdin.flush().unwrap();
    });
    let export = peak_mib(folder.spawn(&format!("export shop items - {cache}")), |child| {
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().skip(1);
        assert!(lines.map(Result::unwrap).eq((0..LINES / 2).map(|it| line(it).replace('\t', ","))));
    });
    println!("peaks: import {import} MiB, export {export} MiB");
    assert!(import <= CACHE_MIB + 128 && export <= LIMIT_MIB);
}

#[test]
fn load_and_scan_stay_within_the_cache_and_64_mib() {
    let folder = Folder::new();
    let child = folder.spawn(&format!("kv load shop stock - --cache-size {CACHE_MIB}MiB"));
    let load = peak_mib(child, |child| {
        let mut stdin = BufWriter::new(child.stdin.take().unwrap());
        // A prime stride visits every line once, far from in order.
        (0..LINES).for_each(|step| writeln!(stdin, "{}", line(step * 7_919 % LINES)).unwrap());
        stdin.flush().unwrap();
    });
    let scan = peak_of_scan(&folder, CACHE_MIB);
    println!("peaks: load {load} MiB, scan {scan} MiB");
    assert!(load <= LIMIT_MIB && scan <= LIMIT_MIB);
    assert!(peak_of_scan(&folder, 2 * LIMIT_MIB) > LIMIT_MIB, "the measure misses a large cache");
}
