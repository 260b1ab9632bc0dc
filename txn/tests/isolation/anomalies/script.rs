//! The notation of the files in `schedules`.
//!
//! A script starts from the table `1:10 2:20`. A step is a transaction's letter and one of:
//!
//! | Step | Does |
//! |---|---|
//! | `read 1 -> x` | Loads a row, and calls its value `x` |
//! | `write 1 = 11`, `write 1 = x + 1` | Stores a row |
//! | `scan ROWS -> x` | Scans the table, and calls the matching rows `x` |
//! | `delete ROWS -> x`, `add 10 to ROWS` | Changes the matching rows as it scans |
//! | `commit`, `rollback` | Ends the transaction |
//!
//! `ROWS` is `all`, `equal to 20` or `multiples of 3`. The other lines are:
//!
//! | Line | Says |
//! |---|---|
//! | `anomaly:` | The row of the manual's table that the script is a form of |
//! | `shown by:` | Facts that together are the anomaly: values, `table`, or a transaction's fate |
//! | `otherwise:` | The tables that a run without the anomaly may end with |
//! | `seen at:` | Exactly the levels that show it |

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// What a run gave each name.
pub(super) type Facts = BTreeMap<String, String>;

#[derive(Clone, Copy)]
pub(super) enum Rows {
    All,
    EqualTo(u32),
    MultiplesOf(u32),
}

impl Rows {
    fn parse(words: &[&str]) -> Self {
        match words {
            ["all"] => Self::All,
            ["equal", "to", value] => Self::EqualTo(value.parse().unwrap()),
            ["multiples", "of", value] => Self::MultiplesOf(value.parse().unwrap()),
            _ => panic!("unknown rows {words:?}"),
        }
    }

    pub(super) fn include(self, value: u32) -> bool {
        match self {
            Self::All => true,
            Self::EqualTo(wanted) => value == wanted,
            Self::MultiplesOf(factor) => value.is_multiple_of(factor),
        }
    }
}

#[derive(Clone)]
pub(super) enum Action {
    Read(String),
    /// The key, and the numbers and names whose sum it is given.
    Write(String, Vec<String>),
    Scan(Rows),
    Delete(Rows),
    Add(u32, Rows),
    Commit,
    Rollback,
}

#[derive(Clone)]
pub(super) struct Step {
    pub(super) party: char,
    pub(super) action: Action,
    pub(super) result_name: Option<String>,
}

impl Step {
    fn parse(line: &str) -> Self {
        let mut halves = line.split(" -> ");
        let words: Vec<&str> = halves.next().unwrap().split(' ').collect();
        let action = match &words[1..] {
            ["read", key] => Action::Read(key.to_string()),
            ["write", key, "=", sum @ ..] => {
                let terms = sum.split(|word| *word == "+").map(<[&str]>::concat);
                Action::Write(key.to_string(), terms.collect())
            }
            ["scan", rows @ ..] => Action::Scan(Rows::parse(rows)),
            ["delete", rows @ ..] => Action::Delete(Rows::parse(rows)),
            ["add", more, "to", rows @ ..] => Action::Add(more.parse().unwrap(), Rows::parse(rows)),
            ["commit"] => Action::Commit,
            ["rollback"] => Action::Rollback,
            _ => panic!("unknown step {line:?}"),
        };
        Self {
            party: words[0].parse().unwrap(),
            action,
            result_name: halves.next().map(Into::into),
        }
    }

    pub(super) fn writes(&self) -> bool {
        matches!(self.action, Action::Write(..) | Action::Delete(_) | Action::Add(..))
    }
}

#[derive(Default)]
pub(super) struct Script {
    pub(super) file: String,
    pub(super) anomaly: String,
    pub(super) steps: Vec<Step>,
    shown_by: Vec<Facts>,
    pub(super) other_endings: Vec<String>,
    pub(super) seen_at: Vec<String>,
}

impl Script {
    pub(super) fn all() -> Vec<Self> {
        let folder =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/isolation/anomalies/schedules");
        let paths: BTreeSet<_> =
            fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()).collect();
        paths.iter().map(|path| Self::read(path)).collect()
    }

    fn read(path: &Path) -> Self {
        let file = path.file_name().unwrap().display().to_string();
        let (mut script, text) =
            (Self { file, ..Self::default() }, fs::read_to_string(path).unwrap());
        let fact = |text: &str| text.split_once(" = ").map(|(a, b)| (a.into(), b.into())).unwrap();
        for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            match line.split_once(':').map(|(heading, rest)| (heading, rest.trim())) {
                None => script.steps.push(Step::parse(line)),
                Some(("anomaly", name)) => script.anomaly = name.into(),
                Some(("shown by", facts)) => {
                    script.shown_by.push(facts.split(", ").map(fact).collect())
                }
                Some(("otherwise", tables)) => {
                    script.other_endings.extend(tables.split(" | ").map(Into::into));
                }
                Some(("seen at", levels)) => {
                    script.seen_at.extend(levels.split_whitespace().map(Into::into));
                }
                Some(_) => panic!("unknown line {line:?}"),
            }
        }
        // A misspelt name would make the anomaly impossible to see.
        for name in script.shown_by.iter().flat_map(Facts::keys) {
            let gives = |step: &Step| {
                step.result_name.as_ref() == Some(name) || step.party.to_string() == *name
            };
            assert!(name == "table" || script.steps.iter().any(gives), "{path:?} has no {name}");
        }
        script
    }

    pub(super) fn is_shown_by(&self, facts: &Facts) -> bool {
        self.shown_by.iter().any(|all| all.iter().all(|(name, it)| facts.get(name) == Some(it)))
    }

    pub(super) fn parties(&self) -> BTreeSet<char> {
        self.steps.iter().map(|step| step.party).collect()
    }

    pub(super) fn writers(&self) -> BTreeSet<char> {
        self.steps.iter().filter(|step| step.writes()).map(|step| step.party).collect()
    }
}
