//! A history in plain words, block by block.

use alloy_primitives::{B256, U256, hex};

use super::minute;
use crate::{
    events::Change,
    resolver::{HistoryEntry, Outcome, label},
    text::excerpt,
};

/// A page shows this many of the newest events.
pub(super) const MAX_EVENTS: usize = 200;
/// Of a binary value, a page shows this many bytes.
const MAX_SHOWN_BYTES: usize = 100;

/// The events of one block, which make one version of the document.
pub(crate) struct Step {
    pub(crate) block: u64,
    pub(crate) time: String,
    pub(crate) events: Vec<Line>,
}

pub(crate) struct Line {
    pub(crate) what: String,
    /// The value, key or account that it is about.
    pub(crate) detail: String,
    pub(crate) outcome: String,
    pub(crate) transaction: B256,
}

pub(super) fn newest_first(history: &[HistoryEntry]) -> Vec<Step> {
    let shown = &history[history.len().saturating_sub(MAX_EVENTS)..];
    let step = |entries: &[HistoryEntry]| {
        let block = entries.first()?.event.block;
        Some(Step { block: block.number, time: minute(block.timestamp), events: entries.iter().map(line).collect() })
    };
    shown.chunk_by(|one, next| one.event.block == next.event.block).rev().filter_map(step).collect()
}

fn line(HistoryEntry { event, fragment, outcome }: &HistoryEntry) -> Line {
    let verb = match event.change {
        Change::Delegate { valid_to, .. } | Change::Attribute { valid_to, .. }
            if valid_to <= U256::from(event.block.timestamp) =>
        {
            "revoked"
        }
        _ => "published",
    };
    let (what, detail) = match &event.change {
        Change::Owner { owner } if owner.is_zero() => ("Deactivated".to_owned(), owner.to_string()),
        Change::Owner { owner } => ("New owner".to_owned(), owner.to_string()),
        Change::Delegate { delegate_type, delegate, .. } => {
            (format!("Delegate {verb}"), format!("{} {delegate}", word(delegate_type)))
        }
        Change::Attribute { name, value, .. } => {
            let name = word(name);
            let noun = match name.strip_prefix("did/svc/") {
                Some(service_type) => format!("{service_type} service"),
                None if name.starts_with("did/pub/") => "Key".to_owned(),
                None => "Attribute".to_owned(),
            };
            (format!("{noun} {verb}"), format!("{name} {}", shown(value)))
        }
        Change::Bootstrapped { sender, .. } => ("Identity created".to_owned(), format!("paid for by {sender}")),
        Change::KeyAdded { key } => ("Controlling key added".to_owned(), key.to_string()),
        Change::KeyRemoved { key_hash } => ("Controlling key removed".to_owned(), format!("hash {key_hash}")),
        Change::Threshold { threshold } => (format!("Approvals needed: {threshold}"), String::new()),
        Change::AudienceAdded { audience } => ("Audience added".to_owned(), excerpt(audience)),
        Change::AudienceRemoved { audience } => ("Audience removed".to_owned(), excerpt(audience)),
        Change::Executed { nonce, instruction_hash, .. } => {
            ("Approved change carried out".to_owned(), format!("nonce {nonce}, instruction {instruction_hash}"))
        }
    };
    let outcome = match fragment.as_ref().filter(|_| *outcome == Outcome::Listed) {
        Some(fragment) => format!("{outcome} as #{fragment}"),
        None => outcome.to_string(),
    };
    Line { what, detail, outcome, transaction: event.transaction_hash }
}

fn word(padded: &B256) -> String {
    label(padded).map_or_else(|| padded.to_string(), excerpt)
}

/// Text as text, anything else in hex.
fn shown(value: &[u8]) -> String {
    match str::from_utf8(value) {
        Ok(text) => excerpt(text),
        Err(_) if value.len() > MAX_SHOWN_BYTES => hex::encode_prefixed(&value[..MAX_SHOWN_BYTES]) + "…",
        Err(_) => hex::encode_prefixed(value),
    }
}
