//! Reading a DID URL and its options from the forms in which clients send them.

use std::fmt;

use percent_encoding::percent_decode_str;
use serde::{
    Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::Value;

use crate::{
    did::{DidUrl, query_pairs},
    error::Error,
    text::{self, excerpt},
};

/// `identifier` is the path after the route's prefix, raw or percent-encoded; `body` holds a POST's options.
pub(super) fn read(identifier: &str, query: &str, body: &[u8]) -> Result<DidUrl, Error> {
    let not_text = |_| Error::InvalidDid(format!("`{}` is not percent-encoded UTF-8", excerpt(identifier)));
    let mut url = DidUrl::parse(&percent_decode_str(identifier).decode_utf8().map_err(not_text)?)?;
    for (name, value) in query_options(query)?.into_iter().chain(body_options(body)?) {
        url.set(&name, value)?;
    }
    Ok(url)
}

fn query_options(query: &str) -> Result<Vec<(String, String)>, Error> {
    if !["{", "%7B", "%7b"].iter().any(|brace| query.starts_with(brace)) {
        return query_pairs(query).map_err(|error| match error {
            Error::InvalidDidUrl(reason) => Error::InvalidOptions(reason),
            other => other,
        });
    }
    let parse = |query: &str| json_options(&percent_decode_str(query).decode_utf8_lossy(), "query");
    // Java's encoder writes a space as `+`.
    parse(query).or_else(|_| parse(&query.replace('+', " ")))
}

fn body_options(body: &[u8]) -> Result<Vec<(String, String)>, Error> {
    if body.is_empty() {
        return Ok(Vec::new());
    }
    let text = text::read(body).map_err(|error| Error::InvalidOptions(format!("cannot read the body: {error}")))?;
    if text.trim().is_empty() { Ok(Vec::new()) } else { json_options(&text, "body") }
}

fn json_options(json: &str, place: &str) -> Result<Vec<(String, String)>, Error> {
    let mut reader = serde_json::Deserializer::from_str(json);
    reader.deserialize_map(Members).and_then(|members| reader.end().map(|()| members)).map_err(|error| {
        Error::InvalidOptions(format!("the {place} is not a JSON object: {}", excerpt(&error.to_string())))
    })
}

/// Keeps repeated members, which a map would drop silently.
struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, String)>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<Map: MapAccess<'de>>(self, mut map: Map) -> Result<Self::Value, Map::Error> {
        let mut members = Vec::new();
        while let Some((name, value)) = map.next_entry()? {
            members.push(match value {
                Value::String(text) => (name, text),
                other => (name, other.to_string()),
            });
        }
        Ok(members)
    }
}
