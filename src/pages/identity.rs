//! An identity as a person reads it: who controls it, its keys and what each may do, and its services.

use alloy_primitives::B256;
use serde_json::{Value, json};

use super::timeline::{self, Step};
use crate::{
    did::Did,
    events::Change,
    resolver::{ControllerKey, Document, HistoryEntry, KeyMaterial, Outcome, Resolution, Service, VerificationMethod},
    text::printable,
};

/// What `identity_details.html` shows.
pub(crate) struct Details {
    pub(crate) did: String,
    pub(crate) is_deactivated: bool,
    /// The block of the first change that this version lacks.
    pub(crate) changed_in: Option<String>,
    /// Who can change it, in a sentence.
    pub(crate) control: String,
    pub(crate) owner: String,
    pub(crate) audiences: Vec<String>,
    pub(crate) keys: Vec<Key>,
    pub(crate) services: Vec<Endpoint>,
    pub(crate) timeline: Vec<Step>,
    /// How many older events the timeline leaves out.
    pub(crate) older_events: usize,
    pub(crate) document: String,
    pub(crate) block: u64,
    /// What the answer rests on, in a sentence.
    pub(crate) evidence: String,
}

pub(crate) struct Key {
    pub(crate) kind: String,
    /// Such as `#delegate-1`; `None` for a key that controls without being published.
    pub(crate) fragment: Option<String>,
    pub(crate) powers: Vec<&'static str>,
    pub(crate) material: String,
    /// Present if it approves changes.
    pub(crate) controlling_hash: Option<B256>,
    pub(crate) holder: Option<Named>,
}

/// A name means nothing by itself, so it never comes without its DID.
#[derive(Clone)]
pub(crate) struct Named {
    pub(crate) name: String,
    pub(crate) did: String,
}

pub(crate) struct Endpoint {
    pub(crate) kind: String,
    pub(crate) fragment: String,
    pub(crate) text: String,
    /// Only for `http` and `https`.
    pub(crate) link: Option<String>,
}

const APPROVES: &str = "Approves changes";

impl Details {
    pub(crate) fn new(did: &Did, resolution: &Resolution, history: &[HistoryEntry]) -> Self {
        let (document, metadata) = (resolution.document(), resolution.metadata());
        let managed = metadata.identity_controller.as_ref();
        let controlling = managed.map_or(&[][..], |managed| &managed.keys);
        let owner = history.iter().rev().find_map(|entry| match entry.event.change {
            Change::Owner { owner } if entry.outcome != Outcome::Later => Some(owner),
            _ => None,
        });
        let owner = owner.unwrap_or(did.address());
        let control = match managed.map(|managed| (managed.threshold, controlling.len())) {
            _ if metadata.deactivated => "Nobody can change it or act in its name any more.".to_owned(),
            Some((0, _)) => "It is frozen: no key controls it, so nobody can change it.".to_owned(),
            Some((1, 1)) => "Its one controlling key approves each change.".to_owned(),
            Some((threshold, keys)) => format!("Each change needs {threshold} of its {keys} controlling keys."),
            None if owner == did.address() => "The Ethereum account in its DID can change it.".to_owned(),
            None => "It has been handed to another Ethereum account, which alone can change it.".to_owned(),
        };

        let mut keys =
            Vec::from_iter(document.verification_method.iter().map(|it| published(it, document, controlling)));
        keys.extend(controlling.iter().filter(|key| key.verification_method.is_none()).map(unpublished));
        if managed.is_some() {
            // The contract's account is listed as every owner's is, and signs nothing.
            for key in keys.iter_mut().filter(|key| key.material.ends_with(&owner.to_string())) {
                (key.kind, key.powers) = ("Controller contract".to_owned(), vec!["Carries out approved changes"]);
            }
            keys.sort_by_key(|key| key.controlling_hash.is_none());
        }
        let timeline = timeline::newest_first(history);
        let json = json!({ "didDocument": document, "didDocumentMetadata": metadata });
        Self {
            did: did.to_string(),
            is_deactivated: metadata.deactivated,
            changed_in: metadata.next_version_id.clone(),
            control,
            owner: owner.to_string(),
            audiences: managed.iter().flat_map(|managed| &managed.audiences).map(|it| printable(it)).collect(),
            keys,
            services: document.service.iter().map(endpoint).collect(),
            older_events: history.len().saturating_sub(timeline::MAX_EVENTS),
            timeline,
            document: Vec::from_iter(format!("{json:#}").lines().map(printable)).join("\n"),
            block: resolution.block().number,
            evidence: match resolution.verification().map(|verification| verification.hash_sources) {
                None => "Not verified: the node’s answers agree with each other, and are believed.".to_owned(),
                Some(0) => "Verified: every event was proved against the node’s own block hashes.".to_owned(),
                Some(1) => "Verified: every event was proved against block hashes from 1 hash source.".to_owned(),
                Some(sources) => {
                    format!("Verified: every event was proved against block hashes on which {sources} sources agree.")
                }
            },
        }
    }
}

fn published(method: &VerificationMethod, document: &Document, controlling: &[ControllerKey]) -> Key {
    let controls = controlling.iter().find(|key| key.verification_method.as_ref() == Some(&method.id));
    let powers = [
        (controls.is_some(), APPROVES),
        (document.authentication.contains(&method.id), "Signs in"),
        (document.assertion_method.contains(&method.id), "Signs credentials"),
        (document.key_agreement.contains(&method.id), "Receives encrypted messages"),
    ];
    let (kind, material) = match &method.material {
        KeyMaterial::BlockchainAccountId(account) => ("Ethereum account".to_owned(), account.clone()),
        KeyMaterial::PublicKeyJwk(jwk) => {
            let family = jwk.get("crv").or(jwk.get("kty")).and_then(Value::as_str).unwrap_or("Public");
            (format!("{family} key"), json!(jwk).to_string())
        }
        other => (method.method_type.clone(), json!(other).to_string()),
    };
    Key {
        kind: printable(&kind),
        fragment: Some(fragment(&method.id)),
        powers: powers.into_iter().filter_map(|(has, power)| has.then_some(power)).collect(),
        material: printable(&material),
        controlling_hash: controls.map(|key| key.key_hash),
        holder: None,
    }
}

fn unpublished(key: &ControllerKey) -> Key {
    Key {
        kind: "P-256 key".to_owned(),
        fragment: None,
        powers: vec![APPROVES],
        material: json!(key.public_key_jwk).to_string(),
        controlling_hash: Some(key.key_hash),
        holder: None,
    }
}

fn endpoint(service: &Service) -> Endpoint {
    let text = service.service_endpoint.as_str().map_or_else(|| service.service_endpoint.to_string(), str::to_owned);
    let shown = printable(&text);
    let url = url::Url::parse(&text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && shown == text);
    Endpoint {
        kind: printable(&service.service_type),
        fragment: fragment(&service.id),
        text: shown,
        link: url.map(String::from),
    }
}

fn fragment(id: &str) -> String {
    format!("#{}", id.rsplit('#').next().unwrap_or_default())
}
