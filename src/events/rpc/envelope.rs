//! JSON-RPC's response objects. Parsed JSON takes many times the room of its text, so little of it is parsed here.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{Error, SeqAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

/// Any member but the result. It leaves room for a revert's data.
const MAX_MEMBER_BYTES: usize = 128 << 10;

#[derive(Deserialize)]
pub(super) struct Envelope {
    #[serde(default, deserialize_with = "small")]
    pub(super) id: Value,
    pub(super) result: Option<Box<RawValue>>,
    #[serde(default, deserialize_with = "small")]
    pub(super) error: Option<Value>,
    /// Within a batch, Infura sends an error's members by themselves, with no `id`.
    #[serde(default, deserialize_with = "small")]
    pub(super) code: Option<Value>,
    #[serde(default, deserialize_with = "small")]
    pub(super) message: Option<Value>,
}

/// `None` if `body` is no answer to that many calls.
pub(super) fn parse(body: &[u8], calls: usize) -> Option<Vec<Envelope>> {
    if !body.trim_ascii_start().starts_with(b"[") {
        return serde_json::from_slice(body).ok().map(|only| vec![only]);
    }
    let mut reader = serde_json::Deserializer::from_slice(body);
    reader.deserialize_seq(AtMost(calls + 1)).ok().filter(|_| reader.end().is_ok())
}

fn small<'de, Source: Deserializer<'de>, T: Deserialize<'de>>(source: Source) -> Result<T, Source::Error> {
    let json = <&RawValue>::deserialize(source)?.get();
    if json.len() > MAX_MEMBER_BYTES {
        return Err(Error::custom("a member is too large"));
    }
    serde_json::from_str(json).map_err(Error::custom)
}

struct AtMost(usize);

impl<'de> Visitor<'de> for AtMost {
    type Value = Vec<Envelope>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "at most {} answers", self.0)
    }

    fn visit_seq<Items: SeqAccess<'de>>(self, mut items: Items) -> Result<Self::Value, Items::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).take(self.0).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_answers_or_a_huge_error_is_not_parsed() {
        assert_eq!(parse(br#"[{"id":0,"result":1},{"error":null}] "#, 2).map(|all| all.len()), Some(2));
        assert!(parse(b"[{},{},{},{}]", 2).is_none());
        assert!(parse(format!(r#"{{"error":[{}0]}}"#, "0,".repeat(MAX_MEMBER_BYTES)).as_bytes(), 1).is_none());
    }
}
