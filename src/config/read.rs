//! From TOML to the typed tables of `file`.
//!
//! Serde stops at the first bad value. This reader notes the error, leaves that key without a
//! value and goes on.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use toml::Spanned;
use toml::de::DeValue;

use super::diagnostics::{Diagnostics, Invalid, nearest};
use super::source::Span;
use super::variables::Variables;

pub(super) type Node<'a> = Spanned<DeValue<'a>>;

/// How messages name a table, and the keys that it takes.
pub(super) type Place = (&'static str, Vec<&'static str>);

/// How messages name the table that has no header.
pub(super) const TOP_LEVEL: &str = "the top level";

pub(super) struct Reader<'a, 'source> {
    /// Every table, so that the hint for a misplaced key can say where it belongs.
    places: &'a [Place],
    variables: &'a Variables,
    diagnostics: &'a mut Diagnostics<'source>,
}

impl<'a, 'source> Reader<'a, 'source> {
    pub(super) fn new(
        places: &'a [Place],
        variables: &'a Variables,
        diagnostics: &'a mut Diagnostics<'source>,
    ) -> Self {
        Self {
            places,
            variables,
            diagnostics,
        }
    }

    /// Notes a bad value at its place in the file.
    pub(super) fn accept<T>(&mut self, node: &Node<'_>, value: Result<T, Invalid>) -> Option<T> {
        value
            .map_err(|invalid| self.diagnostics.error(node.span(), invalid))
            .ok()
    }

    /// Like [`Self::accept`], for a parser whose message may quote the value or a part of it. A
    /// value from the environment that does not parse could be anything, so it is left out.
    pub(super) fn accept_as<T>(
        &mut self,
        node: &Node<'_>,
        what: &str,
        example: &str,
        value: Result<T, Invalid>,
    ) -> Option<T> {
        let template = self.variables.at(&node.span());
        let Some(template) = template.filter(|template| !template.taken.is_empty()) else {
            return self.accept(node, value);
        };
        let reword = |invalid: Invalid| {
            let text = node.get_ref().as_str().unwrap_or_default().trim();
            let fault = if text.is_empty() {
                "is empty, and "
            } else {
                ""
            };
            let written = &template.written;
            let message = format!("the value of {written:?} {fault}cannot be used as {what}");
            match invalid.hint() {
                hint if hint.contains(text) => {
                    Invalid::new(message, format!("for example: {example}"))
                }
                hint => Invalid::new(message, hint),
            }
        };
        self.accept(node, value.map_err(reword))
    }

    /// The text of a string that names a variable. Only text can come that way, so it may also
    /// stand for a list or a boolean.
    pub(super) fn expanded<'n>(&self, node: &'n Node<'_>) -> Option<&'n str> {
        self.variables.at(&node.span())?;
        node.get_ref().as_str().map(str::trim)
    }

    pub(super) fn table<T: Table>(&mut self, node: &Node<'_>) -> Option<T> {
        let entries = node.get_ref().as_table().ok_or_else(|| {
            let hint = format!("write its keys under the header {}", T::PLACE);
            mismatch(node, "a table", hint)
        });
        let mut table = T::default();
        for (key, value) in self.accept(node, entries)? {
            if !table.set(key.get_ref(), value, self) {
                let invalid = unknown_key::<T>(key.get_ref(), self.places);
                self.diagnostics.error(key.span(), invalid);
            }
        }
        Some(table)
    }
}

pub(super) fn mismatch(node: &Node<'_>, expected: &str, hint: impl Into<String>) -> Invalid {
    let found = match node.get_ref() {
        DeValue::String(_) => "text",
        DeValue::Integer(_) | DeValue::Float(_) => "a number",
        DeValue::Boolean(true) => "true",
        DeValue::Boolean(false) => "false",
        DeValue::Datetime(_) => "a date or time",
        DeValue::Array(_) => "a list",
        DeValue::Table(_) => "a table",
    };
    Invalid::new(format!("expected {expected}, found {found}"), hint)
}

fn unknown_key<T: Table>(key: &str, places: &[Place]) -> Invalid {
    let homes = |key: &str| {
        let homes = places.iter().filter(|(_, keys)| keys.contains(&key));
        let homes: Vec<_> = homes.map(|(place, _)| *place).collect();
        homes.join(" or ").replace(TOP_LEVEL, TOP)
    };
    const TOP: &str = "the top level (above the first [table] header)";
    let everywhere: Vec<_> = places.iter().flat_map(|(_, keys)| keys.clone()).collect();

    let hint = if everywhere.contains(&key) {
        format!("`{key}` belongs in {}", homes(key))
    } else if let Some(near) = nearest(key, &T::keys()) {
        format!("did you mean `{near}`?")
    } else if let Some(near) = nearest(key, &everywhere) {
        format!("did you mean `{near}`? It belongs in {}", homes(near))
    } else {
        format!("the keys here are {}", T::keys().join(", "))
    };
    Invalid::new(format!("unknown key `{key}` in {}", T::PLACE), hint)
}

/// Something that a key can hold.
pub(super) trait Value: Sized {
    /// Gives `None` only after noting an error.
    fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self>;
}

pub(super) trait Table: Default {
    /// How messages name the table.
    const PLACE: &str;

    fn keys() -> Vec<&'static str>;

    /// Reads one key. False if the table has no such key.
    fn set(&mut self, key: &str, node: &Node<'_>, reader: &mut Reader<'_, '_>) -> bool;

    /// Where the file sets this key, if it does.
    fn span_of(&self, key: &str) -> Option<Span>;
}

/// Declares a table once for its struct, its schema, its list of keys and its reader.
/// `..field: Type` takes in the keys of another table.
macro_rules! table {
    (
        $(#[$meta:meta])*
        $name:ident($place:expr) {
            $($(#[$doc:meta])* $key:ident: $type:ty,)*
            $(..$rest:ident: $inner:ty)?
        }
    ) => {
        #[derive(Default, schemars::JsonSchema)]
        $(#[$meta])*
        #[schemars(default, deny_unknown_fields)]
        pub(super) struct $name {
            $($(#[$doc])* pub(super) $key: $crate::config::read::Key<$type>,)*
            $(#[schemars(flatten)] pub(super) $rest: $inner,)?
        }

        const _: () = {
            use $crate::config::read::{Key, Node, Reader, Table, Value};

            impl Table for $name {
                const PLACE: &str = $place;

                fn keys() -> Vec<&'static str> {
                    [vec![$(stringify!($key)),*] $(, <$inner>::keys())?].concat()
                }

                fn set(&mut self, key: &str, node: &Node<'_>, reader: &mut Reader<'_, '_>) -> bool {
                    match key {
                        $(stringify!($key) => self.$key = Key::read(node, reader),)*
                        _ => return false $(|| self.$rest.set(key, node, reader))?,
                    }
                    true
                }

                fn span_of(&self, key: &str) -> Option<$crate::config::source::Span> {
                    match key {
                        $(stringify!($key) => self.$key.span(),)*
                        _ => None $(.or(self.$rest.span_of(key)))?,
                    }
                }
            }

            impl Value for $name {
                fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
                    reader.table(node)
                }
            }
        };
    };
}
pub(super) use table;

/// A key that may be absent. One with a bad value has a span but no value, so that it is not
/// also reported as missing.
pub(super) struct Key<T> {
    value: Option<T>,
    span: Option<Span>,
}

impl<T> Default for Key<T> {
    fn default() -> Self {
        Self {
            value: None,
            span: None,
        }
    }
}

impl<T: Value> Key<T> {
    pub(super) fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Self {
        Self {
            value: T::read(node, reader),
            span: Some(node.span()),
        }
    }
}

impl<T> Key<T> {
    pub(super) fn get(&self) -> Option<&T> {
        self.value.as_ref()
    }

    pub(super) fn span(&self) -> Option<Span> {
        self.span.clone()
    }

    pub(super) fn is_set(&self) -> bool {
        self.span.is_some()
    }

    pub(super) fn spanned(&self) -> Option<(&T, Span)> {
        self.get().zip(self.span())
    }
}

impl<T> Key<List<T>> {
    /// The valid items; none if the key is absent.
    pub(super) fn items(&self) -> impl Iterator<Item = (&T, Span)> {
        let items = self.get().into_iter().flat_map(|list| &list.0);
        items.filter_map(Key::spanned)
    }
}

/// A list, or one item standing for a list of one.
pub(super) struct List<T>(Vec<Key<T>>);

impl<T> List<T> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn map<U>(&self, convert: impl Fn(&T) -> U) -> Vec<U> {
        self.0.iter().filter_map(Key::get).map(convert).collect()
    }
}

impl<T: Value> Value for List<T> {
    fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
        let nodes = match node.get_ref().as_array() {
            Some(nodes) => nodes,
            None => std::slice::from_ref(node),
        };
        let mut items = Vec::new();
        for node in nodes {
            let Some(text) = reader.expanded(node) else {
                items.push(Key::read(node, reader));
                continue;
            };
            for item in split_list(text) {
                let item = Spanned::new(node.span(), DeValue::String(item.into()));
                items.push(Key::read(&item, reader));
            }
        }
        Some(Self(items))
    }
}

/// A list in a variable has commas between its items, or is JSON, as pydantic-settings takes it.
fn split_list(text: &str) -> Vec<String> {
    serde_json::from_str(text).unwrap_or_else(|_| {
        let items = text.split(',').map(str::trim).filter(|it| !it.is_empty());
        items.map(str::to_owned).collect()
    })
}

/// A value that `false` or `"off"` switches off.
pub(super) struct Off<T>(pub(super) Option<T>);

impl<T: Value> Value for Off<T> {
    fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
        let is_false = |text: &str| text.eq_ignore_ascii_case("false");
        match node.get_ref() {
            _ if reader.expanded(node).is_some_and(is_false) => Some(Self(None)),
            DeValue::Boolean(false) => Some(Self(None)),
            DeValue::String(text) if text.trim().eq_ignore_ascii_case("off") => Some(Self(None)),
            _ => T::read(node, reader).map(|value| Self(Some(value))),
        }
    }
}

/// Lets a string with a variable stand for a value that cannot be just any string.
fn or_variable(schema: Schema) -> Schema {
    let kind = schema.get("type").and_then(|kind| kind.as_str());
    if schema.get("enum").is_none() && !matches!(kind, Some("boolean" | "integer")) {
        return schema;
    }
    json_schema!({ "anyOf": [schema, { "type": "string", "pattern": r"\$\{[A-Za-z_]" }] })
}

/// Describes a wrapper in the schema, given the schema of what it wraps.
macro_rules! wrapper_schema {
    ($wrapper:ident, |$inner:ident| $schema:expr) => {
        impl<T: JsonSchema> JsonSchema for $wrapper<T> {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                format!("{}_{}", stringify!($wrapper), T::schema_name()).into()
            }

            fn json_schema(generator: &mut SchemaGenerator) -> Schema {
                let $inner = or_variable(generator.subschema_for::<T>());
                $schema
            }
        }
    };
}

wrapper_schema!(Key, |value| value);
wrapper_schema!(List, |item| json_schema!({
    "anyOf": [{ "type": "array", "items": item }, item]
}));
wrapper_schema!(Off, |value| json_schema!({
    "anyOf": [value, { "enum": [false, "off"] }]
}));
