//! Structs that the derive must take without a warning.
#![deny(warnings)]

use tamarack_table::{Row, Tables};

use crate::fixture::database;

/// Stores the row, loads it, and returns the schema.
fn round_trip<R: Row + PartialEq + std::fmt::Debug>(row: &R) -> String {
    let table = database().open_table::<R>().unwrap();
    table.insert(None, row).unwrap();
    assert_eq!(&table.scan(None).unwrap().next().unwrap().unwrap(), row);
    table.schema().to_string()
}

#[test]
fn any_name_will_do() {
    #[derive(Row, Debug, PartialEq)]
    #[row(name = "odd", primary_key = "type", index = "`Unit Price`")]
    #[allow(non_snake_case, reason = "it is what is tested")]
    struct Names {
        r#type: u8,
        CamelCase: u8,
        #[row(name = "Unit Price")]
        r#fn: u8,
    }
    let schema = round_trip(&Names { r#type: 1, CamelCase: 2, r#fn: 3 });
    assert!(schema.starts_with("odd(type: u8, CamelCase: u8, "), "{schema}");
    assert_eq!(format!("{:?}", Names::patch().r#fn(1)), r#"NamesPatch{"Unit Price"}"#);

    #[derive(Row, Debug, PartialEq, Default)]
    #[row(primary_key = "values, place")]
    struct Clashing {
        values: u8,
        place: u8,
        value: u8,
        patch: u8,
        default: u8,
        f: u8,
        #[row(serde)]
        datum: (u8, u8),
        #[row(serde, default = Some(1))]
        error: Option<u8>,
    }
    round_trip(&Clashing { values: 1, place: 2, datum: (3, 4), ..Clashing::default() });
}

mod shadowed {
    #![allow(dead_code, reason = "the names only have to be in scope")]

    struct Result;
    struct Option;
    struct Ok;
    struct Some;
    struct None;
    struct Vec;
    trait Default {}

    #[derive(serde::Serialize, serde::Deserialize, Debug, PartialEq)]
    struct Secret(u8);

    #[derive(tamarack_table::Row, Debug, PartialEq)]
    #[row(primary_key = "id")]
    pub(crate) struct Public {
        #[row(automatic)]
        id: i32,
        #[row(serde)]
        secret: Secret,
    }

    #[test]
    fn the_prelude_may_be_shadowed_and_a_field_type_private() {
        super::round_trip(&Public { id: 1, secret: Secret(2) });
    }
}

#[test]
fn a_macro_may_declare_a_row() {
    macro_rules! row {
        ($name:ident, $field:ident, $type:ty) => {
            #[derive(Row, Debug, PartialEq)]
            struct $name {
                #[row(serde)]
                $field: $type,
            }
        };
    }
    row!(One, only, Option<(u8, u8)>);
    assert_eq!(round_trip(&One { only: None }), "One(only: opaque?)");
}
