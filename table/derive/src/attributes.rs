//! Reading the struct and its `#[row(...)]` attributes.

use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::{
    Attribute, Data, DeriveInput, Error, Expr, Fields, Ident, LitStr, Result, Token, Type,
    Visibility,
};

pub(crate) struct Table {
    pub(crate) ident: Ident,
    pub(crate) visibility: Visibility,
    pub(crate) name: String,
    pub(crate) primary_key: Option<LitStr>,
    pub(crate) alternate_keys: Vec<LitStr>,
    pub(crate) indexes: Vec<LitStr>,
    pub(crate) dropped: Vec<LitStr>,
    pub(crate) is_join: bool,
    pub(crate) columns: Vec<Column>,
}

pub(crate) struct Column {
    pub(crate) ident: Ident,
    pub(crate) visibility: Visibility,
    pub(crate) rust_type: Type,
    pub(crate) name: String,
    /// With its range, if it has one.
    pub(crate) automatic: Option<Option<Expr>>,
    pub(crate) default: Option<Expr>,
    pub(crate) former_names: Vec<LitStr>,
    pub(crate) is_serde: bool,
}

fn each_setting(
    attributes: &[Attribute],
    mut read: impl FnMut(&str, &ParseNestedMeta<'_>) -> Result<()>,
) -> Result<()> {
    attributes.iter().filter(|it| it.path().is_ident("row")).try_for_each(|attribute| {
        attribute.parse_nested_meta(|meta| {
            read(&meta.path.get_ident().map(Ident::to_string).unwrap_or_default(), &meta)
        })
    })
}

fn set_once<T>(setting: &mut Option<T>, value: T, meta: &ParseNestedMeta<'_>) -> Result<()> {
    setting.replace(value).map_or(Ok(()), |_| Err(meta.error("this is given twice")))
}

impl Table {
    pub(crate) fn read(input: &DeriveInput) -> Result<Self> {
        let fields = match &input.data {
            Data::Struct(data) if !matches!(data.fields, Fields::Unnamed(_)) => &data.fields,
            _ => {
                return Err(Error::new(
                    input.ident.span(),
                    "a row must be a struct with named fields",
                ));
            }
        };
        if !input.generics.params.is_empty() {
            return Err(Error::new_spanned(
                &input.generics,
                "a row cannot be generic or borrow: it owns columns of fixed types",
            ));
        }
        let (mut name, mut table) = (None::<LitStr>, Self::new(input));
        each_setting(&input.attrs, |setting, meta| {
            match setting {
                "name" => set_once(&mut name, meta.value()?.parse()?, meta)?,
                "primary_key" => set_once(&mut table.primary_key, meta.value()?.parse()?, meta)?,
                "alternate_key" => table.alternate_keys.push(meta.value()?.parse()?),
                "index" => table.indexes.push(meta.value()?.parse()?),
                "dropped" => table.dropped.push(meta.value()?.parse()?),
                "join" => table.is_join = true,
                _ => {
                    return Err(meta.error(
                        "expected name, primary_key, alternate_key, index, dropped or join",
                    ));
                }
            }
            Ok(())
        })?;
        table.name = name.map_or(table.name, |name| name.value());
        for field in fields {
            let column = Column::read(field, table.is_join)?;
            if table.columns.iter().any(|other| other.name == column.name) {
                return Err(Error::new(
                    column.ident.span(),
                    format!("two columns are named `{}`", column.name),
                ));
            }
            table.columns.push(column);
        }
        table.check().map(|()| table)
    }

    fn new(input: &DeriveInput) -> Self {
        Self {
            ident: input.ident.clone(),
            visibility: input.vis.clone(),
            name: input.ident.unraw().to_string(),
            primary_key: None,
            alternate_keys: Vec::new(),
            indexes: Vec::new(),
            dropped: Vec::new(),
            is_join: false,
            columns: Vec::new(),
        }
    }

    fn check(&self) -> Result<()> {
        let mut lists = self
            .primary_key
            .iter()
            .chain(&self.alternate_keys)
            .chain(&self.indexes)
            .chain(&self.dropped);
        if let (true, Some(list)) = (self.is_join, lists.next()) {
            return Err(Error::new(
                list.span(),
                "a join row is not stored, so it has no keys, indexes or dropped columns",
            ));
        }
        match self.dropped.iter().find(|name| self.columns.iter().any(|it| it.name == name.value()))
        {
            Some(name) => {
                Err(Error::new(name.span(), "this column is dropped, but a field still has it"))
            }
            None => Ok(()),
        }
    }
}

impl Column {
    fn read(field: &syn::Field, is_joined: bool) -> Result<Self> {
        let ident = field
            .ident
            .clone()
            .ok_or_else(|| Error::new_spanned(field, "a column needs a name"))?;
        let (mut name, mut automatic, mut default) = (None::<LitStr>, None, None);
        let (mut former_names, mut is_serde) = (Vec::new(), false);
        each_setting(&field.attrs, |setting, meta| {
            match setting {
                "name" => set_once(&mut name, meta.value()?.parse()?, meta)?,
                _ if is_joined => {
                    return Err(meta.error("a field of a join row can only be given a name"));
                }
                "automatic" => {
                    let range =
                        meta.input.peek(Token![=]).then(|| meta.value()?.parse()).transpose()?;
                    set_once(&mut automatic, range, meta)?;
                }
                "default" => set_once(&mut default, meta.value()?.parse()?, meta)?,
                "renamed_from" => former_names.push(meta.value()?.parse()?),
                "serde" => is_serde = true,
                "primary_key" | "alternate_key" | "index" => {
                    return Err(meta.error(format!(
                        "this goes on the struct: #[row({setting} = \"{}\")]",
                        ident.unraw()
                    )));
                }
                _ => {
                    return Err(
                        meta.error("expected name, automatic, default, renamed_from or serde")
                    );
                }
            }
            Ok(())
        })?;
        let name = name.map_or_else(|| ident.unraw().to_string(), |name| name.value());
        let (visibility, rust_type) = (field.vis.clone(), field.ty.clone());
        Ok(Self { ident, visibility, rust_type, name, automatic, default, former_names, is_serde })
    }

    /// Whether its type is written as an `Option`.
    pub(crate) fn is_option(&self) -> bool {
        let mut rust_type = &self.rust_type;
        // A macro passes a type on in invisible brackets.
        while let Type::Group(group) = rust_type {
            rust_type = &group.elem;
        }
        let Type::Path(path) = rust_type else { return false };
        path.path.segments.last().is_some_and(|segment| segment.ident == "Option")
    }
}
