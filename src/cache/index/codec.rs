//! Format 1: the keys and values of the index's rows. Numbers are big-endian, so that keys sort as the chain does.
//!
//! | Key | Value |
//! | --- | --- |
//! | `C` block number | A checkpoint's hash and timestamp |
//! | `E` identity, contract's slot, block number, log index | An event |
//! | `P` first byte of the identities, batch | [Staged](super::staging) events, each as length, `E` key and value |
//! | An `E` or `P` key, then a part number | More of a long value |
//! | `R` identity | Nothing: its history waits for repair |
//! | `S` | The [`State`](super::state::State), as JSON |
//! | `U` block number, identity | Nothing: it has events in this block, which is not final |
//! | `V` identity, contract's slot, block number | The hash of its [proved](super::proofs) events there, and how final the block was |

use alloy_primitives::{Address, U256};

use super::storage::Key;
use crate::events::{Block, Change, Event};

pub(super) const CHECKPOINT: u8 = b'C';
const EVENT: u8 = b'E';
pub(super) const STAGED: u8 = b'P';
pub(super) const REPAIR: u8 = b'R';
pub(super) const STATE: u8 = b'S';
pub(super) const UNSETTLED: u8 = b'U';
const PROOF: u8 = b'V';

/// The length of the part of an event's key that ends with the contract's slot.
pub(super) const CONTRACT_PREFIX: usize = 22;
pub(super) const EVENT_KEY: usize = CONTRACT_PREFIX + 12;

/// Keeps a row within its page. Otherwise each comparison with its key, and each relinking, would load all of it.
pub(super) const MAX_VALUE: usize = 800;

pub(super) fn numbered(kind: u8, block: u64) -> Key {
    [&[kind][..], &block.to_be_bytes()].concat()
}

pub(super) fn repair_key(identity: Address) -> Key {
    [&[REPAIR], identity.as_slice()].concat()
}

pub(super) fn unsettled_key(block: u64, identity: Address) -> Key {
    [&numbered(UNSETTLED, block), identity.as_slice()].concat()
}

pub(super) fn proofs_key(identity: Address) -> Key {
    [&[PROOF], identity.as_slice()].concat()
}

pub(super) fn proof_key(identity: Address, slot: u8, block: u64) -> Key {
    [&proofs_key(identity)[..], &[slot], &block.to_be_bytes()].concat()
}

pub(super) fn identity_key(identity: Address) -> Key {
    [&[EVENT], identity.as_slice()].concat()
}

pub(super) fn event_key(identity: Address, slot: u8, (block, log_index): (u64, u32)) -> Key {
    [&[EVENT], identity.as_slice(), &[slot], &block.to_be_bytes(), &log_index.to_be_bytes()].concat()
}

/// The identity at the end of an `R` or `U` key.
pub(super) fn trailing_identity(key: &[u8]) -> Option<Address> {
    key.last_chunk().map(Address::from)
}

/// The slot and the block number in an `E` key.
pub(super) fn slot_and_block(key: &[u8]) -> Option<(u8, u64)> {
    let mut key = Reader(key.get(CONTRACT_PREFIX - 1..)?);
    Some((u8::from_be_bytes(key.take()?), key.number()?))
}

pub(super) fn checkpoint_row(block: &Block) -> (Key, Vec<u8>) {
    (numbered(CHECKPOINT, block.number), [block.hash.as_slice(), &block.timestamp.to_be_bytes()].concat())
}

pub(super) fn checkpoint(key: &[u8], value: &[u8]) -> Option<Block> {
    Reader(value).block(Reader(key.get(1..)?).number()?)
}

fn event_value(event: &Event) -> Vec<u8> {
    let word = U256::to_be_bytes::<32>;
    let (tag, fields): (u8, [&[u8]; 3]) = match &event.change {
        Change::Owner { owner } => (0, [owner.as_slice(), &[], &[]]),
        Change::Delegate { delegate_type, delegate, valid_to } => {
            (1, [delegate_type.as_slice(), delegate.as_slice(), &word(valid_to)])
        }
        Change::Attribute { name, value, valid_to } => (2, [name.as_slice(), &word(valid_to), value]),
        Change::Bootstrapped { sender, salt, event_count } => {
            (3, [sender.as_slice(), salt.as_slice(), &event_count.to_be_bytes()])
        }
        Change::KeyAdded { key } => (4, [key.as_slice(), &[], &[]]),
        Change::KeyRemoved { key_hash } => (5, [key_hash.as_slice(), &[], &[]]),
        Change::Threshold { threshold } => (6, [&threshold.to_be_bytes(), &[], &[]]),
        Change::AudienceAdded { audience } => (7, [audience.as_bytes(), &[], &[]]),
        Change::AudienceRemoved { audience } => (8, [audience.as_bytes(), &[], &[]]),
        Change::Executed { nonce, instruction_hash, event_count } => {
            (9, [&nonce.to_be_bytes(), instruction_hash.as_slice(), &event_count.to_be_bytes()])
        }
    };
    [
        event.block.hash.as_slice(),
        &event.block.timestamp.to_be_bytes(),
        event.transaction_hash.as_slice(),
        &event.previous_change.to_be_bytes(),
        &[tag],
        fields[0],
        fields[1],
        fields[2],
    ]
    .concat()
}

pub(super) fn event_rows(event: &Event, slot: u8) -> Vec<(Key, Vec<u8>)> {
    parts(&event_key(event.identity, slot, event.position()), &event_value(event))
}

/// One row, and further ones with a part number if the value is long.
pub(super) fn parts(key: &[u8], value: &[u8]) -> Vec<(Key, Vec<u8>)> {
    let row = |(part, chunk): (u32, &[u8])| {
        (if part == 0 { key.to_vec() } else { [key, &part.to_be_bytes()].concat() }, chunk.to_vec())
    };
    (0..).zip(value.chunks(MAX_VALUE)).map(row).collect()
}

pub(super) fn pack(packed: &mut Vec<u8>, event: &Event, slot: u8) {
    let value = event_value(event);
    packed.extend((value.len() as u64).to_be_bytes());
    packed.extend(event_key(event.identity, slot, event.position()));
    packed.extend(value);
}

pub(super) fn unpack(packed: &[u8], contracts: &[Address]) -> Option<Vec<Event>> {
    let (mut packed, mut events) = (Reader(packed), Vec::new());
    while !packed.0.is_empty() {
        let (length, key) = (packed.number()?, packed.take::<EVENT_KEY>()?);
        let value = packed.0.split_off(..usize::try_from(length).ok()?)?;
        let contract = contracts.get(usize::from(slot_and_block(&key)?.0))?;
        events.push(event(Reader(&key[1..]).take()?.into(), *contract, &key, value)?);
    }
    Some(events)
}

/// `value` is the parts joined.
pub(super) fn event(identity: Address, contract: Address, key: &[u8], value: &[u8]) -> Option<Event> {
    let (mut key, mut value) = (Reader(key.get(CONTRACT_PREFIX..)?), Reader(value));
    Some(Event {
        identity,
        contract,
        block: value.block(key.number()?)?,
        log_index: u32::from_be_bytes(key.take()?),
        transaction_hash: value.take()?.into(),
        previous_change: value.number()?,
        change: value.change()?,
    })
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*taken)
    }

    fn number(&mut self) -> Option<u64> {
        self.take().map(u64::from_be_bytes)
    }

    fn word(&mut self) -> Option<U256> {
        self.take::<32>().map(U256::from_be_bytes)
    }

    fn block(&mut self, number: u64) -> Option<Block> {
        Some(Block { number, hash: self.take()?.into(), timestamp: self.number()? })
    }

    fn change(mut self) -> Option<Change> {
        Some(match u8::from_be_bytes(self.take()?) {
            0 => Change::Owner { owner: self.take()?.into() },
            1 => Change::Delegate {
                delegate_type: self.take()?.into(),
                delegate: self.take()?.into(),
                valid_to: self.word()?,
            },
            2 => Change::Attribute { name: self.take()?.into(), valid_to: self.word()?, value: self.0.to_vec().into() },
            3 => Change::Bootstrapped {
                sender: self.take()?.into(),
                salt: self.take()?.into(),
                event_count: self.number()?,
            },
            4 => Change::KeyAdded { key: self.take()?.into() },
            5 => Change::KeyRemoved { key_hash: self.take()?.into() },
            6 => Change::Threshold { threshold: self.number()? },
            7 => Change::AudienceAdded { audience: String::from_utf8(self.0.to_vec()).ok()? },
            8 => Change::AudienceRemoved { audience: String::from_utf8(self.0.to_vec()).ok()? },
            9 => Change::Executed {
                nonce: self.number()?,
                instruction_hash: self.take()?.into(),
                event_count: self.number()?,
            },
            _ => return None,
        })
    }
}
