//! `history`

use alloy_primitives::B256;
use tracing::level_filters::LevelFilter;

use super::{Failure, logging, output, settings::Settings};
use crate::{
    clock::rfc3339,
    did::DidUrl,
    events::Change,
    resolver::{HistoryEntry, Resolver, label},
    text::{excerpt, printable},
};

/// Longer values are cut in the table; `--json` has them whole.
const MAX_VALUE_CHARS: usize = 44;

#[derive(clap::Args)]
pub(super) struct History {
    /// A DID; with `?versionId=…`, events are judged as of that block
    did: String,
    /// Print every field as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: Settings,
}

impl History {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let did = self.did.trim();
        let config = self.settings.load(Some(DidUrl::parse(did)?.did.network())).await?;
        logging::start(config.log_format, LevelFilter::ERROR)?;
        let entries = Resolver::one_shot(config)?.history(did).await?;
        if self.json {
            return Ok(output::print_json(&entries)?);
        }
        if entries.is_empty() {
            return Ok(output::print("No events: the document is the default one, controlled by its own address.")?);
        }
        let header = ["BLOCK", "TIME", "EVENT", "DETAIL", "ID", "OUTCOME"].map(str::to_owned);
        let rows: Vec<[String; 6]> = [header].into_iter().chain(entries.iter().map(row)).collect();
        let widths: [usize; 6] =
            std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
        for row in rows {
            let line: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
            output::print(line.trim_end())?;
        }
        Ok(())
    }
}

fn row(HistoryEntry { event, fragment, outcome }: &HistoryEntry) -> [String; 6] {
    let (name, detail) = match &event.change {
        Change::Owner { owner } => ("DIDOwnerChanged", owner.to_string()),
        Change::Delegate { delegate_type, delegate, .. } => {
            ("DIDDelegateChanged", format!("{} {delegate}", word(delegate_type)))
        }
        Change::Attribute { name, value, .. } => ("DIDAttributeChanged", format!("{} {}", word(name), shown(value))),
        Change::Bootstrapped { sender, .. } => ("IdentityBootstrapped", format!("by {sender}")),
        Change::KeyAdded { key } => ("KeyAdded", shown(key.as_slice())),
        Change::KeyRemoved { key_hash } => ("KeyRemoved", format!("hash {}", shown(key_hash.as_slice()))),
        Change::Threshold { threshold } => ("ThresholdChanged", threshold.to_string()),
        Change::AudienceAdded { audience } => ("AudienceAdded", excerpt(audience)),
        Change::AudienceRemoved { audience } => ("AudienceRemoved", excerpt(audience)),
        Change::Executed { nonce, .. } => ("InstructionExecuted", format!("nonce {nonce}")),
    };
    let id = fragment.as_ref().map(|fragment| format!("#{fragment}")).unwrap_or_default();
    [event.block.number.to_string(), rfc3339(event.block.timestamp), name.to_owned(), detail, id, outcome.to_string()]
}

fn word(padded: &B256) -> String {
    label(padded).map_or_else(|| padded.to_string(), printable)
}

/// Text as text, anything else in hex.
fn shown(value: &[u8]) -> String {
    let start: String = match str::from_utf8(value) {
        Ok(text) => text.chars().take(MAX_VALUE_CHARS + 1).collect(),
        Err(_) => alloy_primitives::hex::encode_prefixed(&value[..value.len().min(MAX_VALUE_CHARS)]),
    };
    match start.char_indices().nth(MAX_VALUE_CHARS) {
        Some((end, _)) => printable(&start[..end]) + "…",
        None => printable(&start),
    }
}
