//! The code for a row of columns.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::Result;
use syn::ext::IdentExt;
use syn::spanned::Spanned;

use crate::attributes::{Column, Table};
use crate::keys;

pub(crate) fn expand(table: &Table, home: &TokenStream) -> Result<TokenStream> {
    let key = keys::primary_key(table)?;
    let Table { ident, name, alternate_keys, indexes, dropped, columns, .. } = table;
    let (patch, width, places) =
        (format_ident!("{}Patch", ident.unraw()), columns.len(), 0..columns.len());
    let fields: Vec<_> = columns.iter().map(|column| &column.ident).collect();
    let declarations = columns.iter().map(|column| declaration(column, home));
    let primary_key = table.primary_key.iter();
    let written = columns
        .iter()
        .zip(&fields)
        .map(|(column, field)| to_datum(column, &quote!(&self.#field), home));
    let read = columns.iter().map(|column| from_datum(column, home));

    let (mut key_types, mut key_values): (Vec<TokenStream>, Vec<TokenStream>) = key
        .iter()
        .map(|column @ Column { rust_type, .. }| (quote!(#rust_type), from_datum(column, home)))
        .unzip();
    if key.is_empty() {
        key_types.push(quote!(::core::primitive::i64));
        key_values.push(quote!(#home::derived::take(values, "_rowid")?));
    }
    let is_patched = |column: &Column| key.iter().all(|part| part.name != column.name);
    let patch_type =
        patch_type(table, &patch, &columns.iter().filter(|it| is_patched(it)).collect::<Vec<_>>());
    let patched = columns.iter().map(|column @ Column { ident, .. }| match is_patched(column) {
        true => {
            let datum = to_datum(column, &quote!(value), home);
            quote!(patch.#ident.as_ref().map(|value| #datum).transpose()?)
        }
        false => quote!(::core::option::Option::None),
    });

    Ok(quote! {
        #patch_type

        #[automatically_derived]
        #[allow(unused_parens, unused_variables, clippy::all, reason = "the same code serves any number of columns")]
        impl #home::Row for #ident {
            type Key = (#(#key_types),*);
            type KeyParts = (#(#key_types,)*);
            type Patch = #patch;
            const WIDTH: usize = #width;

            fn schema() -> #home::derived::Result<#home::Schema> {
                static SCHEMA: #home::derived::SchemaCell = #home::derived::SchemaCell::new();
                let build = || {
                    #home::Schema::builder(#name)
                        #(.column(#declarations))*
                        #(.primary_key(#primary_key))*
                        #(.alternate_key(#alternate_keys))*
                        #(.index(#indexes))*
                        #(.drop_column(#dropped))*
                        .build()
                };
                ::core::clone::Clone::clone(SCHEMA.get_or_init(build))
            }

            #[inline]
            fn column(&self, place: usize) -> #home::derived::Result<#home::Datum> {
                match place {
                    #(#places => #written,)*
                    _ => ::core::result::Result::Ok(#home::Datum::Null),
                }
            }

            #[inline]
            fn from_columns(
                values: &mut impl ::core::iter::Iterator<Item = #home::Datum>,
            ) -> #home::derived::Result<Self> {
                ::core::result::Result::Ok(Self { #(#fields: #read,)* })
            }

            #[inline]
            fn key_from_columns(
                values: &mut impl ::core::iter::Iterator<Item = #home::Datum>,
            ) -> #home::derived::Result<<Self as #home::Row>::Key> {
                ::core::result::Result::Ok((#(#key_values),*))
            }

            fn patch_cells(patch: #patch) -> #home::derived::Result<#home::derived::Cells> {
                ::core::result::Result::Ok(::std::vec![#(#patched),*])
            }
        }
    })
}

/// `home` with the span of the field's type, so that an unfit type is blamed and not the derive.
fn at_type(column: &Column, home: &TokenStream) -> TokenStream {
    let respan = |mut token: proc_macro2::TokenTree| {
        token.set_span(column.rust_type.span());
        token
    };
    home.clone().into_iter().map(respan).collect()
}

fn declaration(column: &Column, home: &TokenStream) -> TokenStream {
    let Column { name, rust_type, former_names, .. } = column;
    let (is_option, span) = (column.is_option(), rust_type.span());
    let mut code = match column.is_serde {
        true => quote!(#home::Column::new(#name, #home::DataType::Opaque).nullable(#is_option)),
        false => quote!(<#rust_type as #home::derived::Field>::column(#name)),
    };
    if let Some(range) = &column.automatic {
        let (home, call) = (
            at_type(column, home),
            range.as_ref().map_or(quote!(automatic()), |it| quote!(automatic_in(#it))),
        );
        code = quote_spanned! {span=> {
            const _: () = ::core::assert!(
                ::core::matches!(
                    <#rust_type as #home::ColumnValue>::TYPE,
                    #home::DataType::I32 | #home::DataType::I64 | #home::DataType::U32 | #home::DataType::U64
                ) && !<#rust_type as #home::ColumnValue>::IS_NULLABLE,
                "an automatic column must be an i32, i64, u32 or u64",
            );
            #code.#call
        }};
    }
    let default = column.default.iter().map(|value| match column.is_serde {
        true => {
            let datum = to_datum(column, &quote!(&{ let value: #rust_type = #value; value }), home);
            quote!(#datum?)
        }
        false => quote!(#value),
    });
    quote!(#code #(.default_value(#default))* #(.renamed_from(#former_names))*)
}

/// An expression of type `Result<Datum>`. `value` is a reference.
fn to_datum(column: &Column, value: &TokenStream, home: &TokenStream) -> TokenStream {
    let (home, Column { name, rust_type, .. }) = (at_type(column, home), column);
    let blame = quote!(map_err(|error| #home::derived::blame(&error, #name)));
    match (column.is_serde, column.is_option()) {
        (true, true) => quote_spanned! {rust_type.span()=>
            ::core::option::Option::as_ref(#value)
                .map_or(::core::result::Result::Ok(#home::Datum::Null), #home::Datum::serialize)
                .#blame
        },
        (true, false) => quote!(#home::Datum::serialize::<#rust_type>(#value).#blame),
        (false, _) => quote!(<#rust_type as #home::derived::Field>::put(#value)),
    }
}

fn from_datum(column: &Column, home: &TokenStream) -> TokenStream {
    let Column { name, rust_type, .. } = column;
    let read = match (column.is_serde, column.is_option()) {
        (false, _) => return quote!(<#rust_type as #home::derived::Field>::take(values, #name)?),
        (true, true) => {
            quote_spanned!(rust_type.span()=> (!datum.is_null()).then(|| datum.deserialize()).transpose())
        }
        (true, false) => quote_spanned!(rust_type.span()=> datum.deserialize::<#rust_type>()),
    };
    let datum = quote_spanned!(rust_type.span()=> datum);
    quote!({
        let #datum = values.next().unwrap_or_default();
        #read.map_err(|error| #home::derived::blame(&error, #name))?
    })
}

fn patch_type(table: &Table, patch: &syn::Ident, columns: &[&Column]) -> TokenStream {
    let (visibility, name) = (&table.visibility, patch.to_string());
    let summary = format!("Changes to some columns of a [`{}`].", table.ident.unraw());
    let fields: Vec<_> = columns.iter().map(|column| &column.ident).collect();
    let (types, names) =
        (columns.iter().map(|it| &it.rust_type), columns.iter().map(|it| &it.name));
    let setters = columns.iter().map(|Column { ident, visibility, rust_type, name, .. }| {
        let summary = format!("Sets `{name}`.");
        let is_string = quote!(#rust_type).to_string() == "String";
        let given = if is_string {
            quote!(impl ::core::convert::Into<#rust_type>)
        } else {
            quote!(#rust_type)
        };
        quote! {
            #[doc = #summary]
            #visibility fn #ident(mut self, value: #given) -> Self {
                self.#ident = ::core::option::Option::Some(::core::convert::Into::into(value));
                self
            }
        }
    });
    quote! {
        #[doc = #summary]
        #[must_use]
        #[allow(dead_code, non_snake_case, reason = "not every table is patched")]
        #visibility struct #patch {
            #(#fields: ::core::option::Option<#types>,)*
        }

        #[automatically_derived]
        impl ::core::default::Default for #patch {
            fn default() -> Self {
                Self { #(#fields: ::core::option::Option::None,)* }
            }
        }

        #[automatically_derived]
        impl ::core::fmt::Debug for #patch {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                let columns: &[(&str, bool)] = &[#((#names, self.#fields.is_some())),*];
                f.write_str(#name)?;
                f.debug_set().entries(columns.iter().filter(|it| it.1).map(|it| it.0)).finish()
            }
        }

        #[allow(dead_code, non_snake_case, clippy::all, reason = "the setters are named after the fields")]
        impl #patch {
            #(#setters)*
        }
    }
}
