//! Checking keys and indexes against the fields, so that a mistake does not wait for run time.

use syn::{Error, LitStr, Result};

use crate::attributes::{Column, Table};

/// The longest tuple that can be a key.
const MAX_KEY_COLUMNS: usize = 8;

/// The columns of the primary key, once everything is checked.
pub(crate) fn primary_key(table: &Table) -> Result<Vec<&Column>> {
    let key = table
        .primary_key
        .as_ref()
        .map(|list| columns_in(table, list))
        .transpose()?
        .unwrap_or_default();
    if let Some(list) = table.primary_key.as_ref().filter(|_| key.len() > MAX_KEY_COLUMNS) {
        return Err(Error::new(
            list.span(),
            format!("a row type's primary key has at most {MAX_KEY_COLUMNS} columns"),
        ));
    }
    for list in &table.indexes {
        columns_in(table, list)?;
    }
    for list in &table.alternate_keys {
        let columns = columns_in(table, list)?;
        if !key.is_empty() && key.iter().all(|part| columns.iter().any(|it| it.name == part.name)) {
            return Err(Error::new(
                list.span(),
                "this has the whole primary key, so it is unique already",
            ));
        }
    }
    let mut automatic = table.columns.iter().filter(|column| column.automatic.is_some());
    match automatic.find(|column| key.last().is_none_or(|last| last.name != column.name)) {
        Some(column) => Err(Error::new(
            column.ident.span(),
            "an automatic column must be last in the primary key",
        )),
        None => Ok(key),
    }
}

fn columns_in<'a>(table: &'a Table, list: &LitStr) -> Result<Vec<&'a Column>> {
    let fail = |message: String| Error::new(list.span(), message);
    let names = names_in(&list.value())
        .ok_or_else(|| fail("expected a list of columns like \"shelf, -price\"".into()))?;
    let mut columns: Vec<&Column> = Vec::new();
    for name in names {
        let Some(column) = table.columns.iter().find(|column| column.name == name) else {
            let nearest =
                table.columns.iter().min_by_key(|column| strsim::osa_distance(&column.name, &name));
            let advice = nearest
                .map(|column| format!("; did you mean `{}`?", column.name))
                .unwrap_or_default();
            return Err(fail(format!("there is no column `{name}`{advice}")));
        };
        if column.is_serde {
            return Err(fail(format!(
                "`{name}` is a serde column, which has no order and cannot be in a key or an index"
            )));
        } else if columns.iter().any(|other| other.name == name) {
            return Err(fail(format!("`{name}` is in the list twice")));
        }
        columns.push(column);
    }
    Ok(columns)
}

/// The schema parses the list again at run time. Using that parser here would build the whole query
/// crate a second time, for the compiler.
fn names_in(list: &str) -> Option<Vec<String>> {
    let (mut rest, mut names) = (list.trim_start(), Vec::new());
    loop {
        if let Some(signed) = rest.strip_prefix(['+', '-']).map(str::trim_start) {
            rest = signed.strip_prefix('!').unwrap_or(signed).trim_start();
        }
        let mut name = String::new();
        while let Some(quoted) = rest.strip_prefix('`') {
            let (part, after) = quoted.split_once('`')?;
            name.extend([part, if after.starts_with('`') { "`" } else { "" }]);
            rest = after;
        }
        if name.is_empty() {
            let len = rest
                .find(|it: char| !it.is_alphanumeric() && it != '_' && it != '.')
                .unwrap_or(rest.len());
            (name, rest) = (rest[..len].into(), &rest[len..]);
        }
        names.push(Some(name).filter(|name| !name.is_empty())?);
        rest = match rest.trim_start() {
            "" => return Some(names),
            signed if signed.starts_with(['+', '-']) => signed,
            other => other.strip_prefix(',')?.trim_start(),
        };
    }
}
