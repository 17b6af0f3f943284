//! Keeping an RPC URL's secrets out of messages, even when the node repeats them.

use std::{cmp::Reverse, error::Error};

use percent_encoding::percent_decode_str;
use url::{Position, Url};

use crate::text::excerpt;

/// Shorter parts, such as `v2` and `rpc`, are no secrets, and hiding them would garble messages.
const MIN_SECRET_BYTES: usize = 6;

#[derive(Clone, Default)]
pub(super) struct Redactor {
    secrets: Vec<String>,
}

impl Redactor {
    pub(super) fn new(url: &Url) -> Self {
        let parts = url[Position::BeforePath..].split(['/', '?', '&', '=', '#']);
        let mut secrets: Vec<String> = parts
            .filter(|part| part.len() >= MIN_SECRET_BYTES)
            .chain([url.username(), url.password().unwrap_or_default()].into_iter().filter(|part| !part.is_empty()))
            .flat_map(|part| [part.to_owned(), percent_decode_str(part).decode_utf8_lossy().into_owned()])
            .collect();
        secrets.sort_by_key(|secret| Reverse(secret.len()));
        Self { secrets }
    }

    /// A printable excerpt without the known secrets, and without any URL: a provider's own is not known to us.
    pub(super) fn clean(&self, text: &str) -> String {
        let words = text.split_whitespace().take(100).map(|word| if word.contains("://") { "<url>" } else { word });
        let text = words.collect::<Vec<_>>().join(" ");
        excerpt(&self.secrets.iter().fold(text, |text, secret| text.replace(secret, "<secret>")))
    }

    /// The innermost cause, which is the one that says what happened.
    pub(super) fn cause(&self, mut error: &dyn Error) -> String {
        while let Some(source) = error.source() {
            error = source;
        }
        self.clean(&error.to_string())
    }
}
