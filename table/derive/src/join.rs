//! The code for a row of a join, whose fields are rows.

use proc_macro2::TokenStream;
use quote::quote;

use crate::attributes::Table;

pub(crate) fn expand(table: &Table, home: &TokenStream) -> TokenStream {
    let Table { ident, name, columns, .. } = table;
    let fields: Vec<_> = columns.iter().map(|column| &column.ident).collect();
    let aliases: Vec<_> = columns.iter().map(|column| &column.name).collect();
    let types = columns.iter().map(|column| &column.rust_type);
    let joined: Vec<TokenStream> =
        types.map(|it| quote!(<#it as #home::derived::Joined>)).collect();
    let rows: Vec<TokenStream> = joined.iter().map(|it| quote!(<#it::Row as #home::Row>)).collect();
    quote! {
        #[automatically_derived]
        #[allow(unused, clippy::all, reason = "the same code serves any number of fields")]
        impl #home::Row for #ident {
            type Key = ();
            type KeyParts = ();
            type Patch = ();
            const WIDTH: usize = 0 #(+ 1 + #rows::WIDTH)*;

            fn schema() -> #home::derived::Result<#home::Schema> {
                let sources = [#((#aliases, #rows::schema()?, #joined::IS_OPTIONAL)),*];
                ::core::result::Result::Ok(#home::derived::join_schema(#name, &sources))
            }

            fn joined() -> #home::derived::Result<::std::vec::Vec<(&'static str, #home::Schema)>> {
                ::core::result::Result::Ok(::std::vec![#((#aliases, #rows::schema()?)),*])
            }

            fn column(&self, mut place: usize) -> #home::derived::Result<#home::Datum> {
                #(
                    if place <= #rows::WIDTH {
                        return #joined::joined_column(&self.#fields, place);
                    }
                    place -= 1 + #rows::WIDTH;
                )*
                ::core::result::Result::Ok(#home::Datum::Null)
            }

            fn from_columns(
                values: &mut impl ::core::iter::Iterator<Item = #home::Datum>,
            ) -> #home::derived::Result<Self> {
                ::core::result::Result::Ok(Self { #(#fields: #joined::take_joined(values, #aliases)?,)* })
            }

            fn key_from_columns(_: &mut impl ::core::iter::Iterator<Item = #home::Datum>) -> #home::derived::Result<()> {
                ::core::result::Result::Ok(())
            }

            fn patch_cells((): ()) -> #home::derived::Result<#home::derived::Cells> {
                ::core::result::Result::Ok(::std::vec::Vec::new())
            }
        }
    }
}
