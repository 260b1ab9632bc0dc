//! Tables to test with, and the ways to read them.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use delta_kernel::parquet::arrow::ArrowWriter;
use serde_json::{Value, json};
use tamarack::delta::arrow::array::RecordBatch;
use tamarack::delta::{DeltaTable, Export, Scan, ScanFile, ScanState};
use tamarack::{Column, Config, DataType, Database, Datum, ErrorKind, Record, Result, Schema};
use tamarack::{Table, Tables};
use tempfile::TempDir;

pub(crate) struct Lake {
    pub(crate) db: Database,
    /// Of the Delta table.
    pub(crate) path: PathBuf,
    _folder: TempDir,
}

impl Lake {
    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a lake 100%").join("sales");
        Self { db: Database::open(Config::in_memory()).unwrap(), path, _folder: folder }
    }

    /// Ids 0 to 59 in six files: ten each in order, with `region` north, south or null by twenties.
    pub(crate) fn sales() -> Self {
        let lake = Self::new();
        let row = |id: i64| {
            let region = [Some("north"), Some("south"), None][id as usize / 20];
            tamarack::args![id, region, format!("item {id:02}")].to_vec()
        };
        let table = lake.stored("id i64, region text, name text", (0..60).map(row));
        lake.export().partition_by(["region"]).rows_per_file(10).write(&table).unwrap();
        lake
    }

    /// A new stored table with nullable columns like `"id i64, name text"`.
    pub(crate) fn stored(
        &self,
        columns: &str,
        rows: impl IntoIterator<Item = Vec<Datum>>,
    ) -> Table {
        let name = format!("table{}", self.db.table_names().unwrap().len());
        let column = |text: &str| {
            let (name, data_type) = text.rsplit_once(' ').unwrap();
            Column::new(name, data_type.parse::<DataType>().unwrap()).nullable(true)
        };
        let builder =
            columns.split(", ").map(column).fold(Schema::builder(&name), |it, one| it.column(one));
        let mut loader = self.db.load_records(&builder.build().unwrap()).unwrap();
        rows.into_iter().for_each(|row| loader.push_values(&row).unwrap());
        loader.finish().unwrap();
        self.db.find_records(&name).unwrap().unwrap()
    }

    pub(crate) fn export(&self) -> Export {
        Export::to(&self.path)
    }

    pub(crate) fn open(&self) -> DeltaTable {
        DeltaTable::open(&self.path).unwrap()
    }

    pub(crate) fn scan(&self, filter: &str) -> Scan {
        self.open().scan().filter(filter, &[]).build().unwrap()
    }

    /// Every row, or the first error on the way to them.
    pub(crate) fn read(&self) -> Result<Vec<Record>> {
        DeltaTable::open(&self.path)?.scan().build()?.records()?.collect()
    }

    pub(crate) fn entry(&self, version: u64) -> PathBuf {
        self.path.join(format!("_delta_log/{version:020}.json"))
    }

    pub(crate) fn commit(&self, version: u64, actions: &[Value]) {
        fs::create_dir_all(self.path.join("_delta_log")).unwrap();
        let lines: String = actions.iter().map(|action| format!("{action}\n")).collect();
        fs::write(self.entry(version), lines).unwrap();
    }

    /// Writes version 0 of a table with no files. `fields` are names with Delta's types.
    pub(crate) fn declare(&self, fields: &[(&str, Value)], features: &[&str]) {
        let field = |it: &(&str, Value)| json!({"name": it.0, "type": it.1, "nullable": true, "metadata": {}});
        let schema =
            json!({"type": "struct", "fields": fields.iter().map(field).collect::<Vec<_>>()});
        let protocol = json!({"protocol": {
            "minReaderVersion": 3, "minWriterVersion": 7,
            "readerFeatures": features, "writerFeatures": features,
        }});
        let metadata = json!({"metaData": {
            "id": "1", "format": {"provider": "parquet", "options": {}},
            "schemaString": schema.to_string(), "partitionColumns": [], "configuration": {},
        }});
        self.commit(0, &[protocol, metadata]);
    }

    /// Writes a data file, and returns the action that adds it.
    pub(crate) fn data_file(&self, name: &str, batch: &RecordBatch) -> Value {
        let file = File::create(self.path.join(name)).unwrap();
        let mut writer = ArrowWriter::try_new(file, batch.schema(), None).unwrap();
        writer.write(batch).unwrap();
        writer.close().unwrap();
        self.add(name)
    }

    pub(crate) fn add(&self, name: &str) -> Value {
        let size = fs::metadata(self.path.join(name)).unwrap().len();
        json!({"add": {
            "path": name, "partitionValues": {}, "size": size, "modificationTime": 7, "dataChange": true,
        }})
    }
}

/// A line for each row, sorted.
pub(crate) fn lines(records: impl IntoIterator<Item = Result<Record>>) -> Vec<String> {
    let line = |record: Result<Record>| {
        record.unwrap().iter().map(|it| it.1.to_string()).collect::<Vec<_>>().join("|")
    };
    let mut lines: Vec<String> = records.into_iter().map(line).collect();
    lines.sort();
    lines
}

pub(crate) fn files(scan: &Scan) -> Vec<ScanFile> {
    scan.files().unwrap().collect::<Result<_>>().unwrap()
}

/// Reads each file on a thread of its own, which gets only text, as another process would.
pub(crate) fn file_by_file(scan: &Scan) -> Vec<RecordBatch> {
    let start = |file: &ScanFile| {
        let state = serde_json::to_string(scan.state()).unwrap();
        let file = serde_json::to_string(file).unwrap();
        std::thread::spawn(move || {
            let state: ScanState = serde_json::from_str(&state).unwrap();
            let file: ScanFile = serde_json::from_str(&file).unwrap();
            let physical = state.read_physical_data(&file).unwrap();
            let logical = state.transform_physical_data(&file, physical).unwrap();
            logical.map(|batch| state.select(&batch.unwrap()).unwrap()).collect::<Vec<_>>()
        })
    };
    let threads: Vec<_> = files(scan).iter().map(start).collect();
    threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
}

/// Every file and folder under `folder`, sorted.
pub(crate) fn tree(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut paths: Vec<PathBuf> =
        entries.flat_map(|path| tree(&path).into_iter().chain([path])).collect();
    paths.sort();
    paths
}

#[track_caller]
pub(crate) fn fails<T>(outcome: Result<T>, kind: ErrorKind, message: &str) {
    let Err(error) = outcome else { panic!("it should fail with {message:?}") };
    assert!(error.kind() == kind && error.to_string().contains(message), "{error:?}");
    assert!(!error.to_string().contains('\n'), "{error:?}");
}

/// A deletion vector in the log, of rows that are given in order.
pub(crate) fn inline_vector(rows: &[u16]) -> Value {
    const DIGITS: &[u8] =
        b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";
    // Delta's magic number, and then one roaring bitmap with one container.
    let header = [1_681_511_377, 1, 0, 0, 12_346, 1, (rows.len() as u32 - 1) << 16, 16];
    let mut bytes: Vec<u8> = header.into_iter().flat_map(u32::to_le_bytes).collect();
    bytes.extend(rows.iter().flat_map(|row| row.to_le_bytes()));
    let size = bytes.len();
    bytes.resize(size.next_multiple_of(4), 0);
    let words = bytes.chunks(4).map(|word| u32::from_be_bytes(word.try_into().unwrap()));
    let digits =
        words.flat_map(|word| (0..5).rev().map(move |place| word / 85_u32.pow(place) % 85));
    let text: String = digits.map(|digit| char::from(DIGITS[digit as usize])).collect();
    json!({"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": size, "cardinality": rows.len()})
}
