//! The flags of `import`.

use clap::{Args, ValueEnum};
use tamarack::DataType;

#[derive(Args)]
pub(crate) struct Options {
    /// The primary key: columns parted by commas, with - before a descending one [default: none,
    /// so that the rows keep the file's order]
    #[arg(long, value_name = "COLS", allow_hyphen_values = true)]
    pub(super) key: Option<String>,
    /// An index on these columns
    #[arg(long = "index", value_name = "COLS", allow_hyphen_values = true)]
    pub(super) indexes: Vec<String>,
    /// An index on these columns, in which no two rows may be the same
    #[arg(long = "unique", value_name = "COLS", allow_hyphen_values = true)]
    pub(super) uniques: Vec<String>,
    /// What to do with a row whose primary key is in the table, or earlier in the files
    #[arg(long, value_name = "CHOICE", default_value = "fail")]
    pub(super) on_conflict: OnConflict,

    /// The kind of file
    #[arg(long, help_heading = FORM)]
    pub(super) format: Option<FileKind>,
    /// Such as utf-8, utf-16le, windows-1252, macintosh or shift-jis. A byte-order mark overrides it
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, help_heading = FORM)]
    pub(super) encoding: Option<&'static encoding_rs::Encoding>,
    /// The character between cells, `tab`, or `none` for a single column
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter, help_heading = FORM)]
    pub(super) delimiter: Option<u8>,
    /// Take double quotes as data like any other
    #[arg(long, help_heading = FORM)]
    pub(super) no_quotes: bool,
    /// How many lines there are above the header
    #[arg(long, value_name = "N", help_heading = FORM)]
    pub(super) skip_lines: Option<u64>,
    /// How many rows at the end are no data, such as totals. Blank ones do not count
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=1000), help_heading = FORM)]
    pub(super) skip_footer: Option<u16>,
    /// The first row is data; name the columns `column_1` and so on
    #[arg(long, help_heading = FORM)]
    pub(super) no_header: bool,
    /// Whether spaces around unquoted cells are padding
    #[arg(long, value_name = "BOOL", help_heading = FORM)]
    pub(super) trim: Option<bool>,
    /// Keep rows whose cells are all empty, and rows that repeat the header
    #[arg(long, help_heading = FORM)]
    pub(super) keep_all_rows: bool,
    /// Fill rows that have too few cells with nulls
    #[arg(long, help_heading = FORM)]
    pub(super) pad_rows: bool,

    /// A column's type: text, i64, decimal, f64, bool, date, datetime, timestamp, uuid and others
    #[arg(long = "type", value_name = "COL=TYPE", value_parser = parse_type, help_heading = VALUES)]
    pub(super) types: Vec<(String, DataType)>,
    /// Make every column text, unless --type says otherwise
    #[arg(long, help_heading = VALUES)]
    pub(super) text: bool,
    /// What stands for null, in any column, in place of NA and its like in numbers and dates.
    /// With '', only an empty cell does, quoted or not
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true, help_heading = VALUES)]
    pub(super) nulls: Vec<String>,
    /// Take "" as empty text even in a file that has every cell in quotes
    #[arg(long, help_heading = VALUES)]
    pub(super) keep_empty_text: bool,
    /// The mark before a number's fraction
    #[arg(long, value_name = "MARK", help_heading = VALUES)]
    pub(super) decimal: Option<DecimalMark>,
    /// Whether the day or the month comes first in 03/04/2025
    #[arg(long, value_name = "ORDER", help_heading = VALUES)]
    pub(super) date_order: Option<DateOrder>,
    /// The form of dates, as for strptime: '%m/%d/%y' or '%Y%m%d %H%M'
    #[arg(long, value_name = "FORMAT", help_heading = VALUES)]
    pub(super) date_format: Option<String>,
    /// Keep the apostrophe in '=1+1, which guards text from spreadsheets
    #[arg(long, help_heading = VALUES)]
    pub(super) exact: bool,
}

const FORM: &str = "The file's form, which is otherwise guessed";
const VALUES: &str = "Its values, whose types are otherwise inferred";

/// No text has this byte, so it parts nothing.
pub(super) const NO_DELIMITER: u8 = 0xFF;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum OnConflict {
    /// Import nothing
    Fail,
    /// Keep the earlier row
    Skip,
    /// Keep the later row
    Replace,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum FileKind {
    Csv,
    Tsv,
    /// An array of objects, or one object after another
    #[value(alias = "jsonl")]
    Json,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum DecimalMark {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum DateOrder {
    /// 3 April
    Dmy,
    /// March 4
    Mdy,
}

impl Options {
    /// The first flag that was given and means nothing for a Delta table.
    pub(crate) fn flag_for_files(&self) -> Option<&'static str> {
        let flags = [
            (self.format.is_some(), "--format"),
            (self.encoding.is_some(), "--encoding"),
            (!self.nulls.is_empty(), "--null"),
            (self.date_order.is_some(), "--date-order"),
            (self.date_format.is_some(), "--date-format"),
        ];
        flags.into_iter().find(|flag| flag.0).map(|flag| flag.1).or(self.flag_for_csv())
    }

    /// The first flag that was given and means nothing for JSON.
    pub(super) fn flag_for_csv(&self) -> Option<&'static str> {
        let flags = [
            (self.delimiter.is_some(), "--delimiter"),
            (self.no_quotes, "--no-quotes"),
            (self.skip_lines.is_some(), "--skip-lines"),
            (self.skip_footer.is_some(), "--skip-footer"),
            (self.no_header, "--no-header"),
            (self.trim.is_some(), "--trim"),
            (self.keep_all_rows, "--keep-all-rows"),
            (self.pad_rows, "--pad-rows"),
            (self.decimal.is_some(), "--decimal"),
            (self.exact, "--exact"),
            (self.keep_empty_text, "--keep-empty-text"),
        ];
        flags.into_iter().find(|flag| flag.0).map(|flag| flag.1)
    }
}

fn parse_encoding(name: &str) -> Result<&'static encoding_rs::Encoding, &'static str> {
    encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("give a name such as utf-8, utf-16le, windows-1252, macintosh or shift_jis")
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match (text, text.as_bytes()) {
        ("tab" | "\\t", _) => Ok(b'\t'),
        ("none", _) => Ok(NO_DELIMITER),
        (_, &[byte]) if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("give one ASCII character other than a quote or a line end, or tab, or none"),
    }
}

fn parse_type(text: &str) -> Result<(String, DataType), String> {
    let (column, name) = text.rsplit_once('=').ok_or("give a column and a type, as in zip=text")?;
    Ok((column.into(), name.trim().parse().map_err(|error: tamarack::Error| error.to_string())?))
}
