//! The file format: whatever is written is read back, and files of earlier releases stay readable.

use std::{path::Path, sync::Arc};

use alloy_primitives::{Address, B256, B512, U256};
use proptest::{collection::vec, prelude::*};

use super::{
    codec, reader,
    sqlite::Sqlite,
    state::Gap,
    storage::{Storage, only},
    writer::Writer,
};
use crate::{
    config::{Config, Network},
    events::{Advance, Block, Chain, Change, Event},
    metrics::Metrics,
    testing::{CONTROLLER, IDENTITY, REGISTRY, attribute, block, linked, seeded},
};

/// With the identities that wait for repair.
fn open(path: &Path, chain: &Chain) -> (Writer, Vec<Address>) {
    let file = Arc::new(Sqlite::new(path.to_owned()));
    file.hold().unwrap();
    let (writer, commit) = Writer::open(file, chain).unwrap();
    (writer, commit.suspects)
}

fn stored(path: &Path, chain: &Chain, writer: &Writer, identity: Address) -> Vec<Event> {
    let read = Arc::new(Sqlite::new(path.to_owned())).read(only(codec::identity_key(identity)), 99);
    let rows = futures::executor::block_on(read).unwrap().rows;
    reader::decode(chain, &writer.state, identity, rows, u64::MAX).unwrap().unwrap().to_vec()
}

/// One change of each kind, with fields cut from `bytes`.
fn every_kind(bytes: [u8; 96], value: &[u8], text: &str) -> [Change; 10] {
    let (word, address) = (B256::from_slice(&bytes[..32]), Address::from_slice(&bytes[32..52]));
    let valid_to = U256::from_be_slice(&bytes[64..]);
    let [nonce, event_count, threshold, _] = valid_to.into_limbs();
    [
        Change::Owner { owner: address },
        Change::Delegate { delegate_type: word, delegate: address, valid_to },
        Change::Attribute { name: word, value: value.to_vec().into(), valid_to },
        Change::Bootstrapped { sender: address, salt: word, event_count },
        Change::KeyAdded { key: B512::from_slice(&bytes[..64]) },
        Change::KeyRemoved { key_hash: word },
        Change::Threshold { threshold },
        Change::AudienceAdded { audience: text.to_owned() },
        Change::AudienceRemoved { audience: text.to_owned() },
        Change::Executed { nonce, instruction_hash: word, event_count },
    ]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_kind_of_event_is_read_back_from_its_rows(
        (bytes, value, text) in (any::<[u8; 96]>(), vec(any::<u8>(), 0..2500), ".{0,400}"),
        (number, timestamp, previous_change, log_index, slot) in any::<(u64, u64, u64, u32, u8)>(),
        (identity, hash, transaction) in any::<([u8; 20], [u8; 32], [u8; 32])>(),
    ) {
        let (identity, transaction_hash) = (identity.into(), transaction.into());
        let block = Block { number, hash: hash.into(), timestamp };
        for change in every_kind(bytes, &value, &text) {
            let event = Event { identity, contract: REGISTRY, block, log_index, transaction_hash, previous_change, change };
            let (keys, parts): (Vec<_>, Vec<_>) = codec::event_rows(&event, slot).into_iter().unzip();
            prop_assert!(keys.is_sorted_by(|a, b| a < b));
            prop_assert!(keys.iter().all(|key| codec::slot_and_block(key) == Some((slot, number))));
            prop_assert_eq!(codec::event(identity, REGISTRY, &keys[0], &parts.concat()), Some(event));
        }
    }
}

#[test]
fn staged_events_survive_a_restart_amid_their_merge_and_have_their_links_checked() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("1.sqlite");
    let chain = Chain::new(Network::new(1).with_registry(REGISTRY), &Config::default(), &Metrics::default()).unwrap();
    let identities = Vec::from_iter((0..1100).map(|number| IDENTITY.create(number)));
    let history = |identity| {
        let events = linked((1..=4).map(|number| (number, attribute("name", &[number as u8; 1000], 9))));
        let is_omitted = |event: &Event| identity == identities[7] && event.block.number == 2;
        Vec::from_iter(events.into_iter().filter(|event| !is_omitted(event)).map(|event| Event { identity, ..event }))
    };
    let (mut writer, _) = open(&path, &chain);
    for number in 1..=4 {
        let events = identities.iter().copied().flat_map(history).filter(|event| event.block.number == number);
        let (through, tip, asked_at) = (block(number), block(99), std::time::Instant::now());
        writer.advance(&Advance { events: events.collect(), through, tip, final_through: number, asked_at }).unwrap();
    }
    writer.merge().unwrap();
    drop(writer);

    let (mut writer, _) = open(&path, &chain);
    assert!(writer.state.staged_batches == 4 && writer.state.lacks(REGISTRY));
    writer.merge().unwrap();
    drop(writer);
    let (writer, suspects) = open(&path, &chain);
    assert_eq!((writer.state.staged_batches, suspects), (0, vec![identities[7]]));
    for &identity in &identities {
        assert_eq!(stored(&path, &chain, &writer, identity), history(identity));
    }
}

/// The fixture is frozen: if this fails, the change needs a new format version and a migration.
#[test]
fn a_file_of_format_1_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("8453.sqlite");
    let dump = include_str!("../../../tests/fixtures/index-format-1.sql");
    rusqlite::Connection::open(&path).unwrap().execute_batch(dump).unwrap();
    let mut network = Network::new(8453).with_registry(REGISTRY).with_controller(CONTROLLER);
    network.from_block = 2;
    let chain = Chain::new(network, &Config::default(), &Metrics::default()).unwrap();
    let changes = every_kind(std::array::from_fn(|position| position as u8), &[0xab; 700], "https://verifier.example");
    let events = linked((11..).zip(changes.into_iter().chain([attribute("unsettled", b"", 0)])));

    let (mut writer, suspects) = open(&path, &chain);
    assert_eq!(stored(&path, &chain, &writer, IDENTITY), events);
    let state = &writer.state;
    assert_eq!((state.from_block, state.final_through, state.oldest_event), (2, 20, Some(11)));
    assert_eq!(state.checkpoints, [20, 21, 30].map(block));
    assert_eq!(state.gaps, [Gap { contracts: vec![REGISTRY, CONTROLLER], first: 2, last: 9 }]);
    assert_eq!(suspects, [IDENTITY]);
    writer.roll_back(21).unwrap();
    assert_eq!(stored(&path, &chain, &writer, IDENTITY), events[..10]);
}
