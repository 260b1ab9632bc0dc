//! A scratch folder to run the binary in. The tests' database is `shop`, with the index `stock`.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};

use tamarack::{Config, Database, Datum, Tables};
use tempfile::TempDir;

pub(crate) type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With entries that the library stores, so they do not depend on `kv load`.
    pub(crate) fn with<K: AsRef<[u8]>, V: AsRef<[u8]>>(
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Self {
        let folder = Self::new();
        let db = Database::open(Config::at(folder.path("shop"))).unwrap();
        let (stock, txn) = (db.open_index("stock").unwrap(), db.begin());
        entries.into_iter().for_each(|(key, value)| stock.store(&txn, key, value).unwrap());
        txn.commit().unwrap();
        db.shutdown().unwrap();
        folder
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn is_empty(&self) -> bool {
        fs::read_dir(&self.0).unwrap().next().is_none()
    }

    /// The binary, with `arguments` split at spaces.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tamarack"));
        command
            .current_dir(&self.0)
            .env_remove("TAMARACK_TOKEN")
            .args(arguments.split_terminator(' '));
        command
    }

    /// Starts it with all three streams piped.
    pub(crate) fn spawn(&self, arguments: &str) -> Child {
        let mut command = self.command(arguments);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    pub(crate) fn run(&self, arguments: &str) -> Outcome {
        self.command(arguments).output().unwrap().into()
    }

    /// For arguments that have spaces.
    pub(crate) fn run_with(&self, arguments: &[&str]) -> Outcome {
        self.command("").args(arguments).output().unwrap().into()
    }

    /// With `input` on standard input. It must fit in a pipe.
    pub(crate) fn pipe(&self, arguments: &str, input: impl AsRef<[u8]>) -> Outcome {
        let mut child = self.spawn(arguments);
        // It may have refused its arguments and gone.
        _ = child.stdin.take().unwrap().write_all(input.as_ref());
        Outcome::of(child)
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Imports `input` into the table `items`.
    pub(crate) fn import(&self, input: impl AsRef<[u8]>, options: &str) -> Outcome {
        self.write("items.txt", input);
        self.run(&format!("import shop items.txt {options}"))
    }

    /// A table's columns, then its rows, as the library finds them after verifying the database.
    pub(crate) fn table(&self, name: &str) -> String {
        let db = Database::open(Config::at(self.path("shop")).create(false)).unwrap();
        assert!(db.verify().unwrap().is_ok());
        let rows = db.find_records(name).unwrap().unwrap().project(None, "", &[]).unwrap();
        let columns = rows.schema().columns().iter();
        let columns: Vec<_> =
            columns.map(|it| format!("{}: {}", it.name(), it.data_type())).collect();
        let shown = |value: &Datum| match value {
            Datum::Text(text) => format!("{text:?}"),
            value => value.to_string(),
        };
        let rows =
            rows.map(|row| row.unwrap().iter().map(|it| shown(it.1)).collect::<Vec<_>>().join(" "));
        [columns.join(", ")].into_iter().chain(rows).collect::<Vec<_>>().join("\n")
    }

    /// Runs `kv load` on a file that holds `input`.
    pub(crate) fn load(&self, input: impl AsRef<[u8]>, options: &str) -> Outcome {
        fs::write(self.path("input.tsv"), input).unwrap();
        self.run(&format!("kv load shop stock input.tsv {options}"))
    }

    pub(crate) fn scan(&self) -> String {
        self.run("kv scan shop stock").succeeds()
    }

    /// What the library finds, after verifying the database.
    pub(crate) fn entries(&self) -> Entries {
        let db = Database::open(Config::at(self.path("shop")).create(false)).unwrap();
        assert!(db.verify().unwrap().is_ok());
        let stock = db.find_index("stock").unwrap().unwrap();
        stock
            .scan(None)
            .map(Result::unwrap)
            .map(|it| (it.key().into(), it.value().into()))
            .collect()
    }
}

#[derive(Debug)]
#[must_use]
pub(crate) struct Outcome {
    pub(crate) status: Option<i32>,
    pub(crate) stdout: Vec<u8>,
    pub(crate) stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self { status: output.status.code(), stdout: output.stdout, stderr }
    }
}

impl Outcome {
    pub(crate) fn of(child: Child) -> Self {
        child.wait_with_output().unwrap().into()
    }

    /// Returns standard output.
    #[track_caller]
    pub(crate) fn succeeds(self) -> String {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        String::from_utf8(self.stdout).unwrap()
    }

    /// Checks that it succeeded, and said this on standard error.
    #[track_caller]
    pub(crate) fn notes(self, message: &str) {
        self.fails(0, message);
    }

    /// Checks the status and the message, and returns standard output.
    #[track_caller]
    pub(crate) fn fails(self, status: i32, message: &str) -> String {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        assert!(self.stderr.contains(message), "{message:?} is not in {:?}", self.stderr);
        String::from_utf8(self.stdout).unwrap()
    }
}

/// The table that `input` makes.
#[track_caller]
pub(crate) fn imported(input: impl AsRef<[u8]>, options: &str) -> String {
    let folder = Folder::new();
    folder.import(input, options).succeeds();
    folder.table("items")
}

/// Checks that an import fails with this message, and makes no database.
#[track_caller]
pub(crate) fn refused(input: impl AsRef<[u8]>, options: &str, message: &str) {
    let folder = Folder::new();
    folder.import(input, options).fails(1, message);
    assert!(!folder.path("shop.db").exists());
}

pub(crate) fn entries(pairs: &[(&str, &str)]) -> Entries {
    pairs.iter().map(|&(key, value)| (key.into(), value.into())).collect()
}

/// Entries made of the pieces that quoting finds hardest.
pub(crate) fn awkward_entries(seed: u64, count: usize) -> Entries {
    let pieces = "$'|$'|'|'|\\|\\n|\\x4|\t|\n|\r|\0| |\"|,|=|-|1|é|\u{feff}|\u{9b}|\x1b|\x7f";
    let pieces: Vec<_> = pieces.split('|').map(str::as_bytes).chain([&b"\xff"[..]]).collect();
    let mut random = fastrand::Rng::with_seed(seed);
    let mut field = || {
        (0..random.usize(..6)).flat_map(|_| pieces[random.usize(..pieces.len())].to_vec()).collect()
    };
    let single_bytes = (0..=u8::MAX).map(|byte| (vec![byte], vec![byte]));
    (0..count).map(|_| (field(), field())).chain(single_bytes).collect()
}

pub(crate) fn scaled<T>(quick: T, soak: T) -> T {
    if std::env::var_os("TAMARACK_SOAK").is_some() { soak } else { quick }
}

/// With the tables `items` and `shelves`.
pub(crate) fn shop() -> Folder {
    let folder = Folder::new();
    folder.write("items.csv", "id,name,shelf,Unit Price,added\n1,awl,10,4.50,2024-01-31\n2,bolt,20,0.25,2024-03-01\n3,clamp,10,12.00,\n");
    folder.write("shelves.csv", "id,room\n10,hall\n20,shed\n");
    folder.run("import shop items.csv shelves.csv --key id").succeeds();
    folder
}
