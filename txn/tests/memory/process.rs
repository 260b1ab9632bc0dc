//! Running the steps of a test in child processes, each of which runs the same test again.

use std::io::{self, BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use tamarack_txn::{Config, Database, Index};

const CACHE_SIZE: usize = 32 << 20;
const MOST_RESIDENT: u64 = 128 << 20;
const SIGKILL: i32 = 9;

const STEP: &str = "TAMARACK_TEST_STEP";
const FOLDER: &str = "TAMARACK_TEST_FOLDER";
/// A child says one of these, and then waits to be measured.
const DONE: &str = "@done";
const KILL_ME: &str = "@kill me";

/// A name for the report, and what a child does.
pub(crate) type Step<'a> = (&'a str, &'a dyn Fn(&Folder));

/// What the steps of a test share.
pub(crate) struct Folder(PathBuf);

impl Folder {
    pub(crate) fn config(&self) -> Config {
        Config::at(self.0.join("test")).cache_size(CACHE_SIZE)
    }

    pub(crate) fn open(&self) -> (Database, Index) {
        let db = Database::open(self.config()).unwrap();
        (db.clone(), db.open_index("test").unwrap())
    }

    /// The bytes in the log's files.
    pub(crate) fn log_size(&self) -> u64 {
        let files = fs::read_dir(&self.0).unwrap().map(Result::unwrap);
        let logs = files.filter(|file| file.file_name().to_string_lossy().contains(".redo."));
        logs.map(|file| file.metadata().unwrap().len()).sum()
    }

    /// Has the parent kill this process, while its other threads go on. The next step gets `note`.
    pub(crate) fn get_killed(&self, note: u64) -> ! {
        fs::write(self.0.join("note"), note.to_string()).unwrap();
        tell_parent(KILL_ME);
        panic!("the parent has gone");
    }

    pub(crate) fn note(&self) -> u64 {
        fs::read_to_string(self.0.join("note")).unwrap().parse().unwrap()
    }
}

fn tell_parent(message: &str) {
    println!("{message}");
    io::stdin().read_line(&mut String::new()).unwrap();
}

/// Runs each step in a process of its own, which must stay within the bound.
pub(crate) fn run(steps: &[Step<'_>]) {
    if let (Ok(step), Some(folder)) = (env::var(STEP), env::var_os(FOLDER)) {
        // A failed thread must not leave the others waiting for it.
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |info| {
            report(info);
            std::process::exit(1);
        }));
        steps[step.parse::<usize>().unwrap()].1(&Folder(folder.into()));
        return tell_parent(DONE);
    }
    // The system's temporary folder may be in memory.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let test = thread::current().name().unwrap().to_owned();
    for (number, (name, _)) in steps.iter().enumerate() {
        let (peak, time) = run_child(&test, number, folder.path());
        println!("{test}, {name}: {} MiB resident, {time:.1?}", peak >> 20);
        assert!(peak < MOST_RESIDENT, "{name} took {} MiB", peak >> 20);
    }
}

fn run_child(test: &str, step: usize, folder: &Path) -> (u64, Duration) {
    let start = Instant::now();
    let mut child = Command::new(env::current_exe().unwrap())
        .args([test, "--exact", "--include-ignored", "--nocapture", "--quiet"])
        .env(STEP, step.to_string())
        .env(FOLDER, folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut peak = None;
    let mut is_killed = false;
    for line in BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap) {
        match line.as_str() {
            DONE | KILL_ME if peak.is_none() => {
                (peak, is_killed) = (Some(peak_resident(child.id())), line == KILL_ME);
                if is_killed { child.kill().unwrap() } else { drop(child.stdin.take()) }
            }
            // Figures are indented, unlike what the test harness prints.
            _ if line.starts_with(' ') => println!("{line}"),
            _ => {}
        }
    }
    let status = child.wait().unwrap();
    let is_as_asked = if is_killed { status.signal() == Some(SIGKILL) } else { status.success() };
    assert!(is_as_asked, "step {step} ended with {status}");
    (peak.expect("the child ran no step"), start.elapsed())
}

fn peak_resident(process: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let (_, rest) = status.split_once("VmHWM:").expect("the child has ended");
    rest.split_whitespace().next().unwrap().parse::<u64>().unwrap() << 10
}

/// Waits for another thread to get somewhere. Only a test that has failed runs out of patience.
pub(crate) fn wait_until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < Duration::from_secs(1200), "waited in vain until {what}");
        thread::sleep(Duration::from_millis(2));
    }
}
