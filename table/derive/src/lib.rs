#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod attributes;
mod join;
mod keys;
mod row;

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::{DeriveInput, parse_macro_input};

/// Implements `Row` for a struct with named fields, and declares its patch type.
#[proc_macro_derive(Row, attributes(row))]
pub fn derive_row(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    let expanded = attributes::Table::read(&input).and_then(|table| match table.is_join {
        true => Ok(join::expand(&table, &home())),
        false => row::expand(&table, &home()),
    });
    expanded.unwrap_or_else(syn::Error::into_compile_error).into()
}

/// The path of the crate that has `Row`, under the name that the user depends on it by.
fn home() -> TokenStream {
    let found = ["tamarack", "tamarack-table"].into_iter().find_map(|package| {
        match crate_name(package).ok()? {
            FoundCrate::Name(name) => Some(name),
            FoundCrate::Itself => Some(package.replace('-', "_")),
        }
    });
    let name = format_ident!("{}", found.unwrap_or("tamarack".into()));
    quote!(::#name)
}
