//! Builders shared by the unit tests.

use std::collections::HashMap;

use alloy_primitives::{Address, B256, U256};
use proptest::test_runner::{Config, RngSeed};

use crate::events::{Block, Change, Event};

pub(crate) const IDENTITY: Address = Address::repeat_byte(0x11);
pub(crate) const REGISTRY: Address = Address::repeat_byte(0x22);
pub(crate) const CONTROLLER: Address = Address::repeat_byte(0x33);

pub(crate) fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1056), failure_persistence: None, ..Config::default() }
}

pub(crate) fn attribute(name: &str, value: &[u8], valid_to: u64) -> Change {
    let name = B256::right_padding_from(name.as_bytes());
    Change::Attribute { name, value: value.to_vec().into(), valid_to: U256::from(valid_to) }
}

/// Block N has the timestamp 100 × N.
pub(crate) fn block(number: u64) -> Block {
    Block { number, hash: U256::from(number).into(), timestamp: 100 * number }
}

/// A history with correct links from changes and their block numbers.
pub(crate) fn linked(changes: impl IntoIterator<Item = (u64, Change)>) -> Vec<Event> {
    let mut newest = HashMap::new();
    let link = |((number, change), log_index): ((u64, Change), u32)| {
        let contract = if change.is_from_registry() { REGISTRY } else { CONTROLLER };
        let previous_change = newest.insert(contract, number).unwrap_or(0);
        let block = block(number);
        Event { identity: IDENTITY, contract, block, log_index, transaction_hash: block.hash, previous_change, change }
    };
    changes.into_iter().zip(0..).map(link).collect()
}
