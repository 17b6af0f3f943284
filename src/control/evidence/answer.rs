//! Finding the tokens in a wallet's answer.

use serde_json::Value;

use super::token::{MAX_TOKENS, Token};
use crate::control::error::{Error, invalid};

/// A form, its `vp_token`, a query's id, its list and the presentation, with room for JSON inside strings.
const MAX_WRAPPERS: usize = 8;

impl Token {
    /// Finds the tokens in a wallet's answer: a VP JWT, an SD-JWT presentation, or an OpenID4VP `vp_token` holding
    /// either, as JSON or as a form. Of an SD-JWT only the key-binding JWT is kept.
    pub fn extract(answer: &str) -> Result<Vec<Self>, Error> {
        let mut tokens = Vec::new();
        collect(&Value::from(answer), 0, &mut tokens)?;
        if tokens.is_empty() { Err(invalid("it holds no token")) } else { Ok(tokens) }
    }
}

fn collect(value: &Value, depth: usize, tokens: &mut Vec<Token>) -> Result<(), Error> {
    if depth > MAX_WRAPPERS {
        return Err(invalid(format!("the vp_token is nested deeper than the limit of {MAX_WRAPPERS}")));
    }
    let mut descend = |inner: &Value| collect(inner, depth + 1, tokens);
    let text = match value {
        Value::String(text) => text.trim(),
        Value::Array(items) => return items.iter().try_for_each(descend),
        Value::Object(members) if members.contains_key("@context") => {
            return Err(invalid("it is a JSON-LD presentation, and only one that is a JWT can approve"));
        }
        Value::Object(members) => {
            return match members.get("vp_token") {
                Some(inner) => descend(inner),
                None => members.values().try_for_each(descend),
            };
        }
        _ => return Err(invalid("the vp_token holds something that is not a presentation")),
    };
    if text.starts_with(['{', '[', '"']) {
        let json = serde_json::from_str(text);
        return descend(&json.map_err(|error| invalid(format!("it is not JSON at line {}", error.line())))?);
    }
    if let Some((_, inner)) = url::form_urlencoded::parse(text.as_bytes()).find(|(name, _)| name == "vp_token") {
        return descend(&inner.into());
    }
    // One token a line, or else one token that a mail program has wrapped.
    let lines = text.split_whitespace().take(MAX_TOKENS + 1).map(Token::parse).collect::<Result<Vec<_>, _>>();
    tokens.extend(lines.or_else(|_| Token::parse(&String::from_iter(text.split_whitespace())).map(|one| vec![one]))?);
    if tokens.len() > MAX_TOKENS {
        return Err(invalid(format!("there are more tokens than the limit of {MAX_TOKENS}")));
    }
    Ok(())
}
