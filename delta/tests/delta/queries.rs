//! A Delta table as a table, and as the source of a stored one.

use tamarack::prelude::*;
use tamarack::{Column, DataType, ErrorKind};

use crate::fixture::{Lake, fails, lines};

#[test]
fn it_sorts_groups_and_joins_as_a_stored_table_does() {
    let lake = Lake::sales();
    let (delta, scan) = (lake.open().table(&lake.db).unwrap(), lake.scan(""));
    scan.import(&lake.db, scan.schema()).unwrap();
    let stored = lake.db.find_records("sales").unwrap().unwrap();
    for query in ["{region; n = count(), top = max(id)}", "{; n = count()}", "{v = id * 2} v > 110"]
    {
        let [ours, theirs] =
            [&delta, &stored].map(|it| lines(it.project(None, query, &[]).unwrap()));
        assert!(ours == theirs && !ours.is_empty(), "{query}: {ours:?}");
    }
    let last = delta.projection("{-id}").unwrap().limit(1).rows(None, &[]).unwrap();
    assert_eq!(lines(last), ["59"]);

    let regions = lake.stored(
        "name text, boss text",
        [args!["south", "Ann"].to_vec(), args!["west", "Bo"].to_vec()],
    );
    for spec in ["s : r", "s >: r", "s :< r", "s >:< r", "s > r", "s < r"] {
        let [ours, theirs] = [&delta, &stored].map(|sales| {
            let joined = lake.db.join(spec, &[sales.clone(), regions.clone()]).unwrap();
            lines(
                joined
                    .project(None, "{s.id, r.boss} s.region == r.name && s.id > 30", &[])
                    .unwrap(),
            )
        });
        assert!(ours == theirs && !ours.is_empty(), "{spec}: {ours:?}");
    }
    let twice = lake.db.join("a : b", &[delta.clone(), delta]).unwrap();
    assert_eq!(
        lines(twice.project(None, "{b.name} a.id == 3 && b.id == a.id + 1", &[]).unwrap()),
        ["item 04"]
    );
}

#[test]
fn its_plan_shows_what_is_pushed_down_and_it_cannot_be_written() {
    let lake = Lake::sales();
    let table = lake.open().table(&lake.db).unwrap();
    let plan = table.projection("{name} id > ?").unwrap().explain(args![3]).unwrap();
    assert!(
        plan.contains("columns: id, name\n") && plan.contains("skip files by: id > ?1"),
        "{plan}"
    );
    fails(table.insert(None, &table.new_record()), ErrorKind::ReadOnly, "cannot be written");
}

#[test]
fn an_import_is_whole_or_absent() {
    let lake = Lake::sales();
    let scan = lake.open().scan().columns(["id", "name"]).filter("id >= 58", &[]).build().unwrap();
    let builder = scan.schema().to_builder().primary_key("id");
    let schema =
        builder.clone().column(Column::new("seen", DataType::I8).default_value(1)).build().unwrap();
    fails(lake.scan("").import(&lake.db, &schema), ErrorKind::Schema, "\"region\" is not a column");
    let narrow = builder.column(Column::new("name", DataType::I8)).build().unwrap();
    fails(scan.import(&lake.db, &narrow), ErrorKind::Conversion, "name");
    assert!(lake.db.find_records("sales").unwrap().is_none());

    assert_eq!(scan.import(&lake.db, &schema).unwrap(), 2);
    let table = lake.db.find_records("sales").unwrap().unwrap();
    let part =
        |filter| lake.open().scan().columns(["id", "name"]).filter(filter, &[]).build().unwrap();
    fails(part("id > 50").append_to(&table), ErrorKind::AlreadyExists, "58");
    assert_eq!(part("id == 0").append_to(&table).unwrap(), 1);
    assert_eq!(lines(table.scan(None).unwrap()), ["0|item 00|1", "58|item 58|1", "59|item 59|1"]);
}
