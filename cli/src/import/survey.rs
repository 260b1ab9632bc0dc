//! The first reading of a file: its form, its columns, and what each could be.

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_8};
use indicatif::ProgressBar;

use super::csv::{Csv, Dialect};
use super::encoding;
use super::file::InputFile;
use super::infer::{Evidence, Habits, Quoting, unguarded};
use super::json::{Json, is_json};
use super::options::{FileKind, Options};
use super::row::{Mark, Reader, Row};
use super::text::Text;
use crate::input::Undecodable;
use crate::quoting::{excerpt, head};

const SAMPLE_BYTES: usize = 256 << 10;
/// A table takes names of up to 1,000 bytes; this leaves room for a number.
const MAX_NAME_BYTES: usize = 990;

pub(crate) struct Survey {
    pub(super) file: InputFile,
    form: Form,
    /// For each of the file's columns. `None` for one that has no name and no values.
    pub(super) names: Vec<Option<String>>,
    pub(super) columns: Vec<Evidence>,
    pub(super) habits: Habits,
    pub(super) rows: u64,
    /// What was guessed, each with the flag that overrides it.
    pub(super) notes: Vec<String>,
}

#[derive(Clone, Copy)]
struct Form {
    encoding: &'static Encoding,
    /// `None` for JSON.
    dialect: Option<Dialect>,
}

impl Survey {
    pub(crate) fn new(file: InputFile, options: &Options) -> Result<Self> {
        let name = file.name.clone();
        Self::in_any_encoding(file, options).map_err(|error| place_in(&name, &error))
    }

    fn in_any_encoding(file: InputFile, options: &Options) -> Result<Self> {
        let (encoding, is_certain) =
            options.encoding.map_or_else(|| encoding::by_start(&file), |it| Ok((it, true)))?;
        let mut notes: Vec<String> = (!is_certain && encoding != UTF_8)
            .then(|| format!("read as {} (--encoding)", encoding.name()))
            .into_iter()
            .collect();
        let found = match Found::read(&file, encoding, options, &mut notes) {
            Err(error) if error.is::<Undecodable>() && !is_certain && encoding == UTF_8 => {
                let Some((encoding, word)) = encoding::guess_legacy(&file)? else {
                    return Err(error);
                };
                notes = vec![format!(
                    "not UTF-8, so read as {}, which gives {} (--encoding)",
                    encoding.name(),
                    excerpt(word.as_bytes())
                )];
                Found::read(&file, encoding, options, &mut notes)?
            }
            found => found?,
        };
        let Found { form, written_names, columns, rows, has_bare_value, has_bare_null } = found;
        let quoting = match form.dialect.map(|dialect| dialect.is_header_quoted) {
            None => Quoting::Json,
            Some(false) => Quoting::Sparing,
            Some(true) if has_bare_value => Quoting::Text,
            Some(true) if has_bare_null || options.keep_empty_text => Quoting::Values,
            Some(true) => Quoting::Everything,
        };
        if quoting == Quoting::Everything
            && options.nulls.is_empty()
            && columns.iter().any(Evidence::has_quoted_empty)
        {
            notes.push("every cell is in quotes, so took \"\" as null (--keep-empty-text)".into());
        }
        let habits = Habits::new(
            &columns,
            quoting,
            form.dialect.is_some_and(|it| it.delimiter() == b';'),
            options,
        );
        let names =
            tidy_names(&written_names, &columns, form.dialect.is_some(), options, &mut notes);
        Ok(Self { file, form, names, columns, habits, rows, notes })
    }

    pub(super) fn reader(
        &self,
        options: &Options,
        progress: &ProgressBar,
    ) -> Result<Box<dyn Reader>> {
        self.form.reader(&self.file, options, progress)
    }
}

/// Puts the file's name before an error, which may begin with a line.
pub(super) fn place_in(file: &str, error: &anyhow::Error) -> anyhow::Error {
    let message = format!("{error:#}");
    anyhow::anyhow!("{file}{} {message}", if message.starts_with("line ") { "," } else { ":" })
}

impl Form {
    fn guess(
        file: &InputFile,
        encoding: &'static Encoding,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut text = Text::new(file.reader()?, encoding);
        while !text.is_at_end && text.rest().len() < SAMPLE_BYTES {
            text.read_more()?;
        }
        // A row that the sample cuts short would count against its delimiter.
        let last_end = memchr::memrchr2(b'\n', b'\r', text.rest()).filter(|_| !text.is_at_end);
        let sample = str::from_utf8(&text.rest()[..last_end.unwrap_or(text.rest().len())])?;
        let by_name = ["json", "jsonl", "ndjson"].contains(&&*file.extension);
        if !options.format.map_or(by_name || is_json(sample), |kind| kind == FileKind::Json) {
            let dialect =
                Dialect::guess(sample, ["tsv", "tab"].contains(&&*file.extension), options, notes)?;
            return Ok(Self { encoding, dialect: Some(dialect) });
        }
        if let Some(flag) = options.flag_for_csv() {
            bail!("it is JSON, and {flag} is only for CSV; if it is not, pass --format csv");
        }
        Ok(Self { encoding, dialect: None })
    }

    fn reader(
        &self,
        file: &InputFile,
        options: &Options,
        progress: &ProgressBar,
    ) -> Result<Box<dyn Reader>> {
        let text = Text::new(progress.wrap_read(file.reader()?), self.encoding);
        Ok(match &self.dialect {
            Some(dialect) => Box::new(Csv::new(text, dialect, options)?),
            None => Box::new(Json::new(text)),
        })
    }
}

struct Found {
    form: Form,
    written_names: Vec<String>,
    columns: Vec<Evidence>,
    rows: u64,
    has_bare_value: bool,
    has_bare_null: bool,
}

impl Found {
    fn read(
        file: &InputFile,
        encoding: &'static Encoding,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let form = Form::guess(file, encoding, options, notes)?;
        let (mut reader, mut row) =
            (form.reader(file, options, &file.progress("surveying "))?, Row::default());
        let (mut columns, mut rows, mut bare) = (Vec::new(), 0, [false; 2]);
        let mut last_label = String::new();
        loop {
            let has_row = reader.next(&mut row)?;
            columns.resize_with(reader.columns().len(), || Evidence::new(options));
            if !has_row {
                break;
            }
            rows += 1;
            row.texts().find(|it| !it.is_empty()).unwrap_or_default().clone_into(&mut last_label);
            for cell in &row.cells {
                bare[usize::from(cell.span.is_empty())] |= cell.mark == Mark::Bare;
                columns[cell.column].add(row.text_of(cell), cell.mark, row.line, options);
            }
        }
        notes.extend(reader.notes());
        if form.dialect.is_some()
            && options.skip_footer.is_none()
            && rows > 1
            && is_total(&last_label)
        {
            notes.push(format!(
                "the last row begins with {}, and was taken as data (--skip-footer)",
                excerpt(last_label.as_bytes())
            ));
        }
        Ok(Self {
            form,
            written_names: reader.columns().into(),
            columns,
            rows,
            has_bare_value: bare[0],
            has_bare_null: bare[1],
        })
    }
}

fn is_total(label: &str) -> bool {
    let words = "total totals subtotal sum summe gesamt totaal totale razem итого 合計 合计";
    let label = label.trim().trim_end_matches(':').to_lowercase();
    words.split(' ').any(|word| label.trim_start_matches("grand ") == word)
}

/// Gives every column a name of its own, but leaves out those that have neither a name nor a value.
fn tidy_names(
    written: &[String],
    columns: &[Evidence],
    is_csv: bool,
    options: &Options,
    notes: &mut Vec<String>,
) -> Vec<Option<String>> {
    let tidy = |name: &str| {
        let name = if is_csv {
            name.trim_matches(|it: char| it.is_whitespace() || it == '\u{feff}')
        } else {
            name
        };
        let name = unguarded(name).filter(|_| is_csv && !options.exact).unwrap_or(name);
        String::from_utf8_lossy(head(name.as_bytes(), MAX_NAME_BYTES)).into_owned()
    };
    let tidied: Vec<String> = written.iter().map(|name| tidy(name)).collect();
    let mut names: Vec<Option<String>> = Vec::new();
    for (place, name) in tidied.iter().enumerate() {
        if name.is_empty() && columns[place].is_empty() && !options.no_header {
            names.push(None);
        } else if name.is_empty() || tidied[..place].contains(name) {
            let (stem, first) = if name.is_empty() { ("column", place + 1) } else { (&**name, 2) };
            let is_free = |it: &String| {
                !tidied.contains(it) && !names.iter().flatten().any(|name| name == it)
            };
            let new = (first..)
                .map(|number| format!("{stem}_{number}"))
                .find(is_free)
                .unwrap_or_default();
            let why =
                if name.is_empty() { "has no name" } else { "has the name of an earlier one" };
            notes.extend((!options.no_header).then(|| {
                format!("column {} {why}, and is now {}", place + 1, excerpt(new.as_bytes()))
            }));
            names.push(Some(new));
        } else {
            names.push(Some(name.clone()));
        }
    }
    names
}
