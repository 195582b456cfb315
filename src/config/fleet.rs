//! The values of `[fleet]`.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::read::{Node, Reader, Value};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ValkeyUrl(pub(crate) String);

impl Value for ValkeyUrl {
    fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
        String::read(node, reader).map(Self)
    }
}

impl JsonSchema for ValkeyUrl {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "ValkeyUrl".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        String::json_schema(generator)
    }
}
