//! Splitting a DID URL into its parts.

use percent_encoding::percent_decode_str;

use super::{Did, Options, method_of};
use crate::{error::Error, text::excerpt};

/// Leaves room for a long `relativeRef`.
const MAX_URL_BYTES: usize = 4096;

#[derive(Clone, Debug)]
pub(crate) struct DidUrl {
    pub(crate) did: Did,
    pub(crate) path: String,
    pub(crate) options: Options,
    pub(crate) service: Option<String>,
    pub(crate) service_type: Option<String>,
    pub(crate) relative_ref: Option<String>,
    pub(crate) relationship: Option<String>,
    pub(crate) fragment: Option<String>,
}

impl DidUrl {
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        let (did, rest) = text.split_at(text.find(['/', '?', '#']).unwrap_or(text.len()));
        let did = did.parse()?;
        if text.len() > MAX_URL_BYTES {
            return Err(Error::InvalidDidUrl(format!("it is longer than {MAX_URL_BYTES} bytes")));
        }
        let (rest, fragment) = rest.split_once('#').map_or((rest, None), |(rest, fragment)| (rest, Some(fragment)));
        let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
        let is_stray = |character: char| {
            character.is_control() || character.is_whitespace() || r#"#<>"{}|\^`"#.contains(character)
        };
        if let Some(part) = [path, fragment.unwrap_or_default()].into_iter().find(|part| part.contains(is_stray)) {
            let reason =
                format!("`{}` holds a space, a second `#` or another character that no URL may", excerpt(part));
            return Err(Error::InvalidDidUrl(reason));
        }
        let mut url = Self {
            did,
            path: path.to_owned(),
            options: Options::default(),
            service: None,
            service_type: None,
            relative_ref: None,
            relationship: None,
            fragment: fragment.filter(|fragment| !fragment.is_empty()).map(decode).transpose()?,
        };
        for (name, value) in query_pairs(query)? {
            url.set(&name, value)?;
        }
        Ok(url)
    }

    /// When dereferencing, a text that is no DID of any method is an invalid DID URL.
    pub(crate) fn dereferencing_error(text: &str, error: Error) -> Error {
        match error {
            Error::InvalidDid(reason) if text.split(['/', '?', '#']).next().and_then(method_of).is_none() => {
                Error::InvalidDidUrl(reason)
            }
            other => other,
        }
    }

    /// Takes one parameter or option, wherever the request carried it. Unknown ones are ignored.
    pub(crate) fn set(&mut self, name: &str, value: String) -> Result<(), Error> {
        let slot = match name {
            "service" => &mut self.service,
            "serviceType" => &mut self.service_type,
            "relativeRef" => &mut self.relative_ref,
            "verificationRelationship" => &mut self.relationship,
            _ => return self.options.set(name, &value),
        };
        match slot.replace(value) {
            Some(_) => Err(Error::InvalidDidUrl(format!("`{name}` is given more than once"))),
            None => Ok(()),
        }
    }

    pub(crate) fn selects_services(&self) -> bool {
        self.service.is_some() || self.service_type.is_some()
    }

    /// Whether it names something other than the whole document.
    #[cfg(feature = "driver")]
    pub(crate) fn points_within(&self) -> bool {
        self.selects_services()
            || self.relative_ref.is_some()
            || self.relationship.is_some()
            || self.fragment.is_some()
            || !self.path.is_empty()
    }
}

/// A `+` stays a plus: this is no form, and time zone offsets hold one.
pub(crate) fn query_pairs(query: &str) -> Result<Vec<(String, String)>, Error> {
    query
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
        .map(|(name, value)| Ok((decode(name)?, decode(value)?)))
        .collect()
}

pub(super) fn has_whole_escapes(text: &str) -> bool {
    let is_escape = |rest: &str| rest.get(..2).is_some_and(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()));
    text.split('%').skip(1).all(is_escape)
}

fn decode(text: &str) -> Result<String, Error> {
    match percent_decode_str(text).decode_utf8() {
        Ok(decoded) if has_whole_escapes(text) => Ok(decoded.into_owned()),
        _ => Err(Error::InvalidDidUrl(format!("`{}` is not percent-encoded UTF-8", excerpt(text)))),
    }
}
