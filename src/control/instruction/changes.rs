//! From what a person wants changed to operations that the contract will run. No I/O.

use std::time::Duration;

use alloy_primitives::{Address, B256, Bytes};
use serde_json::Value;

use super::{
    Instruction, Operation,
    state::State,
    text::{Scope, check_new_audience},
};
use crate::{
    control::{
        error::{Error, invalid, refused},
        evidence::PublicKey,
    },
    events::Change,
    resolver::{HistoryEntry, Outcome, jwk, label},
    text::excerpt,
};

/// The name under which the contract publishes an identity's first key.
pub(crate) const KEY_ATTRIBUTE: &str = "did/pub/JsonWebKey2020/sigAuth";
const SERVICE_PREFIX: &str = "did/svc/";

/// What to change in one instruction. Everything combines, in an order that works.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Changes {
    /// Keys that will control the identity and be published in its document.
    pub add_keys: Vec<PublicKey>,
    /// The [hashes](PublicKey::hash) of keys that will do neither any longer.
    pub remove_keys: Vec<B256>,
    /// How many keys must approve later instructions.
    pub threshold: Option<u64>,
    /// Each service's type, and its endpoint as a URL or JSON.
    pub add_services: Vec<(String, String)>,
    /// Services to revoke, each as `TYPE=ENDPOINT`, as `TYPE` for all of that type, or by an id such as `#service-1`.
    pub remove_services: Vec<String>,
    /// Verifiers that may collect approvals.
    pub add_audiences: Vec<String>,
    /// Verifiers that may no longer.
    pub remove_audiences: Vec<String>,
    /// Further operations, such as those on attributes and delegates.
    pub operations: Vec<Operation>,
    /// Ends the identity for good.
    pub deactivate: bool,
    /// Leaves the controller for good, and hands the identity to this account.
    pub change_owner: Option<Address>,
    /// How long added keys and services stay published: 100 years by default.
    pub valid_for: Duration,
    /// How long the instruction can be approved and submitted: an hour by default.
    pub expires_in: Duration,
}

impl Default for Changes {
    fn default() -> Self {
        Self {
            add_keys: Vec::new(),
            remove_keys: Vec::new(),
            threshold: None,
            add_services: Vec::new(),
            remove_services: Vec::new(),
            add_audiences: Vec::new(),
            remove_audiences: Vec::new(),
            operations: Vec::new(),
            deactivate: false,
            change_owner: None,
            valid_for: Duration::from_secs(100 * 365 * 24 * 3600),
            expires_in: Duration::from_secs(3600),
        }
    }
}

/// An attribute that is in force.
struct Live<'a> {
    name: &'a str,
    value: &'a Bytes,
    fragment: Option<&'a str>,
}

impl Changes {
    pub(crate) fn instruction(
        &self,
        chain_id: u64,
        identity: Address,
        state: &State,
        history: &[HistoryEntry],
    ) -> Result<Instruction, Error> {
        self.check_consistent()?;
        let live: Vec<Live<'_>> = history.iter().filter_map(Live::of).collect();
        let mut wanted: Vec<Operation> = self.add_keys.iter().map(|key| Operation::AddKey(key.point())).collect();
        wanted.extend(self.threshold.map(Operation::SetThreshold));
        for hash in &self.remove_keys {
            wanted.extend(remove_key(*hash, state, &live)?);
        }
        wanted.extend(self.add_audiences.iter().cloned().map(Operation::AddAudience));
        wanted.extend(self.remove_audiences.iter().cloned().map(Operation::RemoveAudience));
        // Revocations come first, so that they cannot undo what the same instruction publishes.
        for service in &self.remove_services {
            wanted.extend(remove_service(service, &live)?);
        }
        for operation in &self.operations {
            check_raw(operation, history)?;
            wanted.push(operation.clone());
        }
        let validity = self.valid_for.as_secs();
        let publish = |name: String, value: Vec<u8>| Operation::SetAttr { name, value: value.into(), validity };
        wanted.extend(self.add_keys.iter().map(|key| publish(KEY_ATTRIBUTE.to_owned(), key.uncompressed())));
        for (service_type, endpoint) in &self.add_services {
            check_service(service_type, endpoint)?;
            wanted.push(publish(format!("{SERVICE_PREFIX}{service_type}"), endpoint.clone().into()));
        }
        let mut operations = schedule(wanted, state.clone())?;
        if let Some(leaving) = self.change_owner.map(Operation::ChangeOwner) {
            state.clone().apply(&leaving)?;
            operations.push(leaving);
        }
        operations.extend(self.deactivate.then_some(Operation::Deactivate));
        if operations.is_empty() {
            return Err(invalid("there is nothing to propose: name at least one change"));
        }
        let (controller, expires_at) = (state.controller, state.now.saturating_add(self.expires_in.as_secs()));
        Instruction::new(Scope { chain_id, controller, identity, nonce: state.nonce, expires_at }, &operations)
    }

    fn check_consistent(&self) -> Result<(), Error> {
        if self.add_keys.iter().any(|key| self.remove_keys.contains(&key.hash())) {
            return Err(invalid("one key is both added and removed"));
        }
        if self.add_audiences.iter().any(|audience| self.remove_audiences.contains(audience)) {
            return Err(invalid("one audience is both added and removed"));
        }
        if self.deactivate && self.change_owner.is_some() {
            return Err(invalid("an identity cannot both be deactivated and get a new owner"));
        }
        if self.valid_for.as_secs() == 0 || self.expires_in.as_secs() == 0 {
            return Err(invalid("the validity and the time to expiry must be at least a second"));
        }
        self.add_audiences.iter().try_for_each(|audience| check_new_audience(audience))
    }
}

impl<'a> Live<'a> {
    /// What we leave out of a document counts too, since another resolver may list it.
    fn of(entry: &'a HistoryEntry) -> Option<Self> {
        match (&entry.event.change, entry.outcome) {
            (Change::Attribute { name, value, .. }, Outcome::Listed | Outcome::LeftOut(_)) => {
                Some(Self { name: label(name)?, value, fragment: entry.fragment.as_deref() })
            }
            _ => None,
        }
    }

    fn revocation(&self) -> Operation {
        Operation::RevokeAttr { name: self.name.to_owned(), value: self.value.clone() }
    }
}

/// Takes each time the first operation that can run, so that a key is replaced even when the identity has its fill.
fn schedule(mut waiting: Vec<Operation>, mut state: State) -> Result<Vec<Operation>, Error> {
    let mut scheduled = Vec::new();
    while let Some(first) = waiting.first() {
        let position = match state.apply(first) {
            Ok(()) => 0,
            Err(refusal) => waiting.iter().position(|operation| state.apply(operation).is_ok()).ok_or(refusal)?,
        };
        scheduled.push(waiting.remove(position));
    }
    Ok(scheduled)
}

fn remove_key(hash: B256, state: &State, live: &[Live<'_>]) -> Result<Vec<Operation>, Error> {
    let is_it = |key: &PublicKey| key.hash() == hash;
    let publishes_it = |attribute: &&Live<'_>| {
        attribute.name.starts_with("did/pub/") && PublicKey::from_published(attribute.value).as_ref().is_some_and(is_it)
    };
    let removal = state.keys.iter().any(is_it).then_some(Operation::RemoveKey(hash));
    let operations = Vec::from_iter(removal.into_iter().chain(live.iter().filter(publishes_it).map(Live::revocation)));
    if operations.is_empty() {
        return Err(refused("the key to remove does not control this identity, and is not published in its document"));
    }
    Ok(operations)
}

fn remove_service(selector: &str, live: &[Live<'_>]) -> Result<Vec<Operation>, Error> {
    let is_selected = |attribute: &&Live<'_>| {
        let service_type = attribute.name.strip_prefix(SERVICE_PREFIX).and_then(|rest| rest.split('/').next());
        let Some(service_type) = service_type else { return false };
        match selector.split_once('=') {
            Some((wanted, endpoint)) => wanted == service_type && attribute.value[..] == *endpoint.as_bytes(),
            None => selector == service_type || selector.rsplit('#').next() == attribute.fragment,
        }
    };
    let revocations: Vec<Operation> = live.iter().filter(is_selected).map(Live::revocation).collect();
    if revocations.is_empty() {
        return Err(refused(format!("the document has no service `{}`", excerpt(selector))));
    }
    Ok(revocations)
}

/// The contract would take any of these, and resolvers would then leave the service out or show junk.
fn check_service(service_type: &str, endpoint: &str) -> Result<(), Error> {
    let is_word = service_type.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if !is_word || !(1..=24).contains(&service_type.len()) {
        let shown = excerpt(service_type);
        return Err(invalid(format!("the service type `{shown}` must be 1 to 24 letters, digits or underscores")));
    }
    let is_url = url::Url::parse(endpoint).is_ok() && !endpoint.contains(|c: char| c.is_whitespace() || c.is_control());
    if is_url || matches!(serde_json::from_str(endpoint), Ok(Value::Object(_) | Value::Array(_))) {
        return check_no_secret(endpoint.as_bytes());
    }
    Err(invalid(format!("the endpoint of the {service_type} service is not a URL, a JSON object or a JSON array")))
}

/// The registry accepts the revocation of something that was never set, so a typing mistake would go unnoticed.
fn check_raw(operation: &Operation, history: &[HistoryEntry]) -> Result<(), Error> {
    let is_its_target = |entry: &HistoryEntry| match (operation, &entry.event.change) {
        (Operation::RevokeAttr { value, .. }, Change::Attribute { name, value: set, .. }) => {
            label(name) == operation.text() && set == value
        }
        (Operation::RevokeDelegate { delegate, .. }, Change::Delegate { delegate_type, delegate: added, .. }) => {
            label(delegate_type) == operation.text() && added == delegate
        }
        _ => false,
    };
    match operation {
        Operation::SetAttr { value, .. } => check_no_secret(value),
        Operation::RevokeAttr { name, .. } | Operation::RevokeDelegate { delegate_type: name, .. }
            if !history.iter().any(is_its_target) =>
        {
            Err(refused(format!("there is nothing to revoke: `{}` was never set to that value", excerpt(name))))
        }
        _ => Ok(()),
    }
}

fn check_no_secret(value: &[u8]) -> Result<(), Error> {
    let json = serde_json::from_slice(value).unwrap_or_default();
    if holds_private_jwk(&json) || String::from_utf8_lossy(value).contains("PRIVATE KEY-----") {
        return Err(invalid("a value to publish is a private key"));
    }
    Ok(())
}

fn holds_private_jwk(json: &Value) -> bool {
    match json {
        Value::Array(items) => items.iter().any(holds_private_jwk),
        Value::Object(members) => {
            (members.contains_key("kty") && jwk::is_private(members)) || members.values().any(holds_private_jwk)
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        control::PrivateKey,
        testing::{CONTROLLER, IDENTITY},
    };

    #[test]
    fn a_private_key_is_refused_at_any_depth() {
        let key = PrivateKey::generate();
        let check = |jwk| check_no_secret(serde_json::json!({ "keys": [jwk] }).to_string().as_bytes());
        assert!(check(key.to_secret_jwk()).is_err() && check(key.public_key().to_jwk()).is_ok());
    }

    #[test]
    fn removing_a_key_revokes_each_form_and_only_the_usual_one_lifts_the_warning() {
        let keys = Vec::from_iter((0..2).map(|_| PrivateKey::generate().public_key()));
        let (key, audiences) = (keys[0], Vec::new());
        let state =
            State { identity: Address::ZERO, controller: CONTROLLER, nonce: 0, threshold: 1, keys, audiences, now: 0 };
        for (value, warns) in [(key.uncompressed(), false), (key.point().to_vec(), true)] {
            let live = Live { name: KEY_ATTRIBUTE, value: &value.into(), fragment: None };
            let operations = remove_key(key.hash(), &state, &[live]).unwrap();
            let scope = Scope { chain_id: 1, controller: CONTROLLER, identity: IDENTITY, nonce: 0, expires_at: 0 };
            let words = Instruction::new(scope, &operations).unwrap().explain();
            assert_eq!((operations.len(), words.contains("it stays so")), (2, warns), "{words}");
        }
    }

    #[test]
    fn a_key_is_replaced_at_the_limit_and_when_every_key_must_sign() {
        let keys = Vec::from_iter((0..33).map(|_| PrivateKey::generate().public_key()));
        let changes = Changes { add_keys: vec![keys[32]], remove_keys: vec![keys[0].hash()], ..Changes::default() };
        let (add, remove) = (Operation::AddKey(keys[32].point()), Operation::RemoveKey(keys[0].hash()));
        for (count, expected) in [(2, [add.clone(), remove.clone()]), (32, [remove, add])] {
            let keys = keys[..count].to_vec();
            let state = State {
                identity: Address::ZERO,
                controller: CONTROLLER,
                nonce: 0,
                threshold: 2,
                keys,
                audiences: Vec::new(),
                now: 0,
            };
            let instruction = changes.instruction(1, IDENTITY, &state, &[]).unwrap();
            assert_eq!(instruction.operations()[..2], expected);
        }
    }
}
