//! From a history and a time to a document. A pure function: no I/O and no clock.

use std::collections::HashMap;

use alloy_primitives::{Address, B256};
use k256::elliptic_curve::sec1::ToEncodedPoint;
use serde_json::Value;

use super::{
    ControllerMetadata, Document, DocumentMetadata, KeyMaterial, Outcome, Service, VerificationMethod, controller,
    entry::{self, Entry, Purpose, Series},
    jwk, keys,
};
use crate::{
    clock::rfc3339,
    config::{ControllerMethod, KeyFormat},
    did::Did,
    error::Error,
    events::{Block, Change, Event},
};

/// Bounds the memory that the JSON in a document's services and keys can take once parsed.
const MAX_JSON_NODES: usize = 200_000;

/// All that a document depends on besides its history.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub(super) did: &'a Did,
    pub(super) chain_id: u64,
    pub(super) controllers: &'a [Address],
    pub(super) key_format: KeyFormat,
    pub(super) controller_method: ControllerMethod,
}

/// The point of the history to stop at.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    /// How many events apply.
    pub(super) events: usize,
    /// The Unix second at which entries must be valid.
    pub(super) now: u64,
}

pub(super) struct Replayed {
    pub(super) document: Document,
    pub(super) metadata: DocumentMetadata,
    /// The last second before a listed entry expires.
    pub(super) valid_through: u64,
    /// One for each event of the history.
    pub(super) verdicts: Vec<Verdict>,
}

#[derive(Clone, Copy)]
pub(super) struct Verdict {
    number: Option<(Series, usize)>,
    pub(super) outcome: Outcome,
}

impl Verdict {
    pub(super) fn fragment(&self) -> Option<String> {
        self.number.map(|(series, number)| match series {
            Series::Delegate => format!("delegate-{number}"),
            Series::Service => format!("service-{number}"),
        })
    }
}

/// What an event has the last word on, until another names the same.
#[derive(PartialEq, Eq, Hash)]
enum Slot<'a> {
    Owner,
    Delegate(&'a B256, &'a Address),
    Attribute(&'a B256, &'a [u8]),
}

pub(super) fn replay(subject: Subject<'_>, history: &[Event], moment: Moment) -> Result<Replayed, Error> {
    let Judged { mut verdicts, owner, mut metadata } = judge(history, moment);
    let mut document = Document {
        context: Value::Null,
        id: subject.did.to_string(),
        verification_method: Vec::new(),
        authentication: Vec::new(),
        assertion_method: Vec::new(),
        key_agreement: Vec::new(),
        service: Vec::new(),
    };
    let mut valid_through = u64::MAX;
    if !metadata.deactivated {
        let owner = owner.unwrap_or(subject.did.address());
        list_owner(&mut document, subject, owner);
        let mut published = controller::Published::default();
        let mut json_nodes = 0;
        for (event, verdict) in
            history.iter().zip(&mut verdicts).filter(|(_, verdict)| verdict.outcome == Outcome::Listed)
        {
            let text = |word| entry::label(word).unwrap_or_default();
            let (entry, valid_to) = match &event.change {
                Change::Delegate { delegate_type, delegate, valid_to } => {
                    (entry::delegate(subject.chain_id, text(delegate_type), *delegate), valid_to)
                }
                Change::Attribute { name, value, valid_to } => {
                    json_nodes += entry::json_nodes(value);
                    if json_nodes > MAX_JSON_NODES {
                        return Err(Error::TooLarge(format!("its JSON values hold over {MAX_JSON_NODES} members")));
                    }
                    (entry::attribute(text(name), value, subject.key_format), valid_to)
                }
                _ => continue,
            };
            match entry {
                Ok(entry) => {
                    let id = format!("{}#{}", document.id, verdict.fragment().unwrap_or_default());
                    published.note(&event.change, &id);
                    list(&mut document, id, entry);
                    valid_through = valid_through.min(valid_to.saturating_to());
                }
                Err(reason) => verdict.outcome = Outcome::LeftOut(reason),
            }
        }
        if subject.controllers.contains(&owner) {
            let managed = controller::replay(owner, &history[..moment.events], &published);
            if managed.threshold == 0 {
                mark_frozen(history, &mut verdicts);
            }
            if subject.controller_method == ControllerMethod::Key {
                show_key_as_controller(&mut document, &managed);
            }
            metadata.identity_controller = Some(managed);
        }
    }
    document.context = keys::context(&document.verification_method, subject.key_format);
    Ok(Replayed { document, metadata, valid_through, verdicts })
}

fn mark_frozen(history: &[Event], verdicts: &mut [Verdict]) {
    for (event, verdict) in history.iter().zip(verdicts) {
        if matches!(event.change, Change::Owner { .. }) && verdict.outcome == Outcome::Listed {
            verdict.outcome = Outcome::Frozen;
        }
    }
}

struct Judged {
    verdicts: Vec<Verdict>,
    /// `None` if it never changed.
    owner: Option<Address>,
    metadata: DocumentMetadata,
}

/// Numbers the events and finds those that are live, without reading any value.
fn judge(history: &[Event], moment: Moment) -> Judged {
    let mut verdicts: Vec<Verdict> = Vec::with_capacity(history.len());
    let mut deciding: HashMap<Slot<'_>, usize> = HashMap::with_capacity(history.len());
    let (mut delegates, mut services) = (0, 0);
    let (mut owner, mut version, mut next_version) = (None, None::<Block>, None::<Block>);
    for (position, event) in history.iter().enumerate() {
        let plain = |outcome| Verdict { number: None, outcome };
        let (slot, label, valid_to) = match &event.change {
            Change::Owner { .. } => (Some(Slot::Owner), Some(""), u64::MAX),
            Change::Delegate { delegate_type, delegate, valid_to } => {
                (Some(Slot::Delegate(delegate_type, delegate)), entry::label(delegate_type), valid_to.saturating_to())
            }
            Change::Attribute { name, value, valid_to } => {
                (Some(Slot::Attribute(name, value)), entry::label(name), valid_to.saturating_to())
            }
            _ => (None, None, 0),
        };
        let applies = position < moment.events;
        let verdict = match (slot, label) {
            (None, _) => plain(if applies { Outcome::Control } else { Outcome::Later }),
            _ if owner == Some(Address::ZERO) => plain(Outcome::Deactivated),
            (_, None) => plain(Outcome::LeftOut("its name or delegate type is not UTF-8")),
            _ if !applies => {
                next_version.get_or_insert(event.block);
                plain(Outcome::Later)
            }
            (Some(slot), Some(label)) => {
                version = Some(event.block);
                let replaced = deciding.insert(slot, position).map(|earlier| &mut verdicts[earlier].outcome);
                if let Some(outcome @ (Outcome::Listed | Outcome::Expired(_))) = replaced {
                    *outcome = Outcome::Superseded(event.block.number);
                }
                let number = entry::series(&event.change, label).map(|series| {
                    let count = if series == Series::Delegate { &mut delegates } else { &mut services };
                    *count += 1;
                    (series, *count)
                });
                if let Change::Owner { owner: new } = event.change {
                    owner = Some(new);
                }
                let outcome = match event.change {
                    Change::Owner { owner } if owner.is_zero() => Outcome::Deactivation,
                    Change::Owner { .. } => Outcome::Listed,
                    _ if number.is_none() => Outcome::LeftOut(entry::NO_ENTRY),
                    _ if valid_to <= event.block.timestamp => Outcome::Revocation,
                    _ if valid_to < moment.now => Outcome::Expired(valid_to),
                    _ => Outcome::Listed,
                };
                Verdict { number, outcome }
            }
        };
        verdicts.push(verdict);
    }
    let deactivated = owner == Some(Address::ZERO);
    for verdict in verdicts.iter_mut().filter(|verdict| deactivated && verdict.outcome == Outcome::Listed) {
        verdict.outcome = Outcome::Deactivated;
    }
    let metadata = DocumentMetadata {
        deactivated,
        version_id: version.map(|block| block.number.to_string()),
        updated: version.map(|block| rfc3339(block.timestamp)),
        next_version_id: next_version.map(|block| block.number.to_string()),
        next_update: next_version.map(|block| rfc3339(block.timestamp)),
        identity_controller: None,
    };
    Judged { verdicts, owner, metadata }
}

fn list_owner(document: &mut Document, subject: Subject<'_>, owner: Address) {
    let did = subject.did;
    list(document, format!("{did}#controller"), entry::account(subject.chain_id, owner, Purpose::Authentication));
    let Some(key) = did.public_key().filter(|_| owner == did.address()) else { return };
    let material = match subject.key_format {
        KeyFormat::Legacy => KeyMaterial::PublicKeyHex(did.as_str().rsplit("0x").next().unwrap_or_default().to_owned()),
        KeyFormat::Current => {
            KeyMaterial::PublicKeyJwk(jwk::from_coordinates("secp256k1", &key.to_encoded_point(false).as_bytes()[1..]))
        }
    };
    let entry =
        Entry::Method { method_type: keys::SECP256K1_KEY.to_owned(), material, purpose: Purpose::Authentication };
    list(document, format!("{did}#controllerKey"), entry);
}

/// Turns `#controller`, the first method, into the oldest key that both controls the identity and is published.
fn show_key_as_controller(document: &mut Document, managed: &ControllerMetadata) {
    let oldest = managed.keys.iter().find(|key| key.verification_method.is_some());
    if let (Some(key), Some(method)) = (oldest, document.verification_method.first_mut()) {
        method.method_type = "JsonWebKey2020".to_owned();
        method.material = KeyMaterial::PublicKeyJwk(key.public_key_jwk.clone());
    }
}

fn list(document: &mut Document, id: String, entry: Entry) {
    match entry {
        Entry::Service { service_type, endpoint } => {
            document.service.push(Service { id, service_type, service_endpoint: endpoint });
        }
        Entry::Method { method_type, material, purpose } => {
            match purpose {
                Purpose::KeyAgreement => document.key_agreement.push(id.clone()),
                Purpose::Assertion | Purpose::Authentication => document.assertion_method.push(id.clone()),
            }
            if purpose == Purpose::Authentication {
                document.authentication.push(id.clone());
            }
            let controller = document.id.clone();
            document.verification_method.push(VerificationMethod { id, method_type, controller, material });
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{IDENTITY, attribute, linked, seeded};

    const NAMES: [&str; 6] =
        ["did/pub/A/sigAuth", "did/pub/A/enc/base58", "did/pub/Secp256k1", "did/pub/a-b", "did/svc/S", "other"];

    fn at(history: &[Event], events: usize, now: u64) -> Result<Replayed, Error> {
        let subject = Subject {
            did: &Did::new(1, IDENTITY),
            chain_id: 1,
            controllers: &[],
            key_format: KeyFormat::Current,
            controller_method: ControllerMethod::Owner,
        };
        replay(subject, history, Moment { events, now })
    }

    /// One event a block, over few names and values, so that entries are often replaced and revoked.
    fn histories() -> impl Strategy<Value = Vec<Event>> {
        let change = (prop::sample::select(&NAMES[..]), 0..3u8, 0..5000u64)
            .prop_map(|(name, value, valid_to)| attribute(name, &[value], valid_to));
        prop::collection::vec(change, 0..30).prop_map(|changes| linked((1..).zip(changes)))
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_key_is_listed_exactly_when_its_newest_event_is_live(history in histories(), now in 0..5000u64) {
            let parts = |event: &Event| match &event.change {
                Change::Attribute { name, value, valid_to } => {
                    (entry::label(name).unwrap().to_owned(), value.clone(), valid_to.to::<u64>())
                }
                _ => unreachable!(),
            };
            let keys: Vec<_> = history.iter().map(|event| (parts(event), event.block.timestamp)).filter(|((name, ..), _)| name.starts_with("did/pub/")).collect();
            let mut expected = vec!["controller".to_owned()];
            for (position, ((name, value, valid_to), time)) in keys.iter().enumerate() {
                let is_newest = !keys[position + 1..].iter().any(|((other, same, _), _)| other == name && same == value);
                if name.starts_with("did/pub/A/") && is_newest && valid_to > time && *valid_to >= now {
                    expected.push(format!("delegate-{}", position + 1));
                }
            }
            let document = at(&history, history.len(), now).unwrap().document;
            let listed: Vec<_> = document.verification_method.iter().map(|method| method.id.split('#').nth(1).unwrap()).collect();
            prop_assert_eq!(listed, expected);
        }

        #[test]
        fn later_events_never_alter_a_past_version(history in histories(), cut: prop::sample::Index, now in 0..5000u64) {
            let events = cut.index(history.len() + 1);
            let (past, then) = (at(&history, events, now).unwrap(), at(&history[..events], events, now).unwrap());
            prop_assert_eq!(past.document, then.document);
            prop_assert_eq!(past.metadata.version_id, then.metadata.version_id);
            prop_assert_eq!(past.metadata.next_version_id, history.get(events).map(|event| event.block.number.to_string()));
        }

        #[test]
        fn a_document_holds_through_the_stated_second_and_no_longer(history in histories(), now in 0..5000u64) {
            let first = at(&history, history.len(), now).unwrap();
            prop_assert_eq!(&at(&history, history.len(), first.valid_through).unwrap().document, &first.document);
            if let Some(after) = first.valid_through.checked_add(1) {
                prop_assert_ne!(at(&history, history.len(), after).unwrap().document, first.document);
            }
        }

        #[test]
        fn no_value_fails_a_document(name in "did/(pub|svc)/(JsonWebKey2020|Secp256k1|Ed25519|Multikey|X)(/[a-z0-9]{0,4}){0,2}", value: Vec<u8>) {
            let history = linked([(1, attribute(&name[..name.len().min(32)], &value, 500))]);
            let replayed = at(&history, 1, 100).unwrap();
            let entries = replayed.document.verification_method.len() + replayed.document.service.len();
            prop_assert_eq!(entries, 1 + usize::from(replayed.verdicts[0].outcome == Outcome::Listed));
        }
    }

    #[test]
    fn an_empty_service_is_left_out_and_keeps_its_number() {
        let values = ["", "[]", " { } ", "\"\"", "https://a.example"];
        let history = linked((1..).zip(values.map(|value| attribute("did/svc/S", value.as_bytes(), 5000))));
        let services = at(&history, 5, 600).unwrap().document.service;
        assert!(services.len() == 1 && services[0].id.ends_with("#service-5"), "{services:?}");
    }

    #[test]
    fn service_values_are_json_only_where_did_core_allows_it() {
        let endpoint = |value: &str| {
            let replayed = at(&linked([(1, attribute("did/svc/S", value.as_bytes(), 500))]), 1, 100)?;
            Ok::<_, Error>(replayed.document.service.first().map(|service| service.service_endpoint.clone()))
        };
        assert_eq!(endpoint("\"a\"").unwrap(), Some("a".into()));
        for text in ["12", "true", "null", "{broken"] {
            assert_eq!(endpoint(text).unwrap(), Some(text.into()));
        }
        for depth in [65, 5000] {
            assert_eq!(endpoint(&("[".repeat(depth) + &"]".repeat(depth))).unwrap(), None);
        }
        assert!(matches!(endpoint(&format!("[{}0]", "0,".repeat(MAX_JSON_NODES))), Err(Error::TooLarge(_))));
    }
}
