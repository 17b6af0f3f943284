//! Reading events from a block's receipts, once those give its receipts root.

use std::collections::HashSet;

use alloy_primitives::{Address, B256, Bloom, Bytes, Log, LogData, U8, U64};
use alloy_rlp::Encodable;
use serde::Deserialize;

use super::{Disproof, ProvedHeader};
use crate::events::{abi, event::Event};

/// Legacy, access list, dynamic fee, blob and set-code transactions have the same receipt.
const LAST_ETHEREUM_TYPE: u8 = 4;
const OP_DEPOSIT: u8 = 0x7e;
/// Polygon's state sync, which is in the trie from Madhugiri on.
const POLYGON_STATE_SYNC: u8 = 0x7f;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct RawReceipt {
    #[serde(rename = "type")]
    kind: Option<U8>,
    status: Option<U64>,
    /// In place of the status, before Byzantium.
    root: Option<Bytes>,
    cumulative_gas_used: U64,
    logs_bloom: Bloom,
    logs: Vec<RawLog>,
    deposit_nonce: Option<U64>,
    deposit_receipt_version: Option<U64>,
    /// The root does not cover it.
    transaction_hash: B256,
}

/// The root covers no more of a log than this.
#[derive(Deserialize)]
struct RawLog {
    address: Address,
    topics: Vec<B256>,
    data: Bytes,
}

impl RawReceipt {
    /// About how much memory it takes.
    pub(crate) fn weight(&self) -> usize {
        size_of::<Self>()
            + self.logs.iter().map(|log| size_of::<RawLog>() + 32 * log.topics.len() + log.data.len()).sum::<usize>()
    }

    fn kind(&self) -> u8 {
        self.kind.map_or(0, |kind| kind.to())
    }

    fn encode(&self) -> Vec<u8> {
        let log = |log: &RawLog| Log {
            address: log.address,
            data: LogData::new_unchecked(log.topics.clone(), log.data.clone()),
        };
        let logs = Vec::from_iter(self.logs.iter().map(log));
        let outcome: &dyn Encodable = match (&self.status, &self.root) {
            (Some(status), _) => status,
            (None, Some(root)) => root,
            (None, None) => &U64::ZERO,
        };
        let mut fields: Vec<&dyn Encodable> = vec![outcome, &self.cumulative_gas_used, &self.logs_bloom, &logs];
        // Before Canyon there is no version, and the nonce is shown but not hashed.
        if let (OP_DEPOSIT, Some(nonce), Some(version)) =
            (self.kind(), &self.deposit_nonce, &self.deposit_receipt_version)
        {
            fields.extend([nonce as &dyn Encodable, version]);
        }
        let mut encoded = Vec::from_iter((self.kind() != 0).then_some(self.kind()));
        alloy_rlp::encode_list::<_, dyn Encodable>(&fields, &mut encoded);
        encoded
    }
}

/// Every identity's events in the block. `contracts` is the registry, then the controllers.
pub(crate) fn events_in(
    header: &ProvedHeader,
    receipts: &[RawReceipt],
    contracts: &[Address],
) -> Result<Vec<Event>, Disproof> {
    let (block, proved) = (header.block, covered_by_root(header, receipts)?);
    let logs = proved.iter().flat_map(|receipt| receipt.logs.iter().map(|log| (receipt.transaction_hash, log)));
    let mut events = Vec::new();
    for (log_index, (transaction_hash, log)) in (0..).zip(logs) {
        let (&[signature, identity], true) = (&log.topics[..], contracts.contains(&log.address)) else { continue };
        let decoded = abi::decode(signature, &log.data).map_err(|_| Disproof::Log(block.number))?;
        // A controller has no say over documents, whatever it emits.
        let decoded =
            decoded.filter(|(change, _)| change.is_from_registry() == (contracts.first() == Some(&log.address)));
        events.extend(decoded.map(|(change, previous_change)| Event {
            identity: Address::from_word(identity),
            contract: log.address,
            block,
            log_index,
            transaction_hash,
            previous_change,
            change,
        }));
    }
    Ok(events)
}

fn covered_by_root<'a>(header: &ProvedHeader, receipts: &'a [RawReceipt]) -> Result<&'a [RawReceipt], Disproof> {
    let block = header.block.number;
    // A higher type byte could pass for the start of a legacy receipt. Repeated hashes would merge transactions.
    let mut hashes = HashSet::new();
    if !receipts.iter().all(|receipt| receipt.kind() <= 0x7f && hashes.insert(receipt.transaction_hash)) {
        return Err(Disproof::Receipts(block));
    }
    let encoded = Vec::from_iter(receipts.iter().map(RawReceipt::encode));
    let gives_root =
        |count: &usize| alloy_trie::root::ordered_trie_root_encoded(&encoded[..*count]) == header.receipts_root;
    // Polygon's nodes append a receipt for state sync, which before Madhugiri is not in the trie.
    if let Some(count) = [receipts.len(), receipts.len().saturating_sub(1)].into_iter().find(gives_root) {
        return Ok(&receipts[..count]);
    }
    let is_unknown = |kind: &u8| *kind > LAST_ETHEREUM_TYPE && ![OP_DEPOSIT, POLYGON_STATE_SYNC].contains(kind);
    let unknown = receipts.iter().map(RawReceipt::kind).find(is_unknown);
    Err(unknown.map_or(Disproof::Receipts(block), |kind| Disproof::ReceiptType { block, kind }))
}

#[cfg(test)]
mod tests {
    use alloy_primitives::hex;
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::block;

    /// The RLP of `cumulativeGasUsed` 9, an empty bloom and no logs.
    fn middle() -> String {
        format!("09b90100{}c0", "00".repeat(256))
    }

    fn receipt(mut fields: Value) -> RawReceipt {
        let common = json!({ "cumulativeGasUsed": "0x9", "logsBloom": Bloom::ZERO, "logs": [], "transactionHash": alloy_primitives::keccak256(fields.to_string()) });
        fields.as_object_mut().unwrap().extend(common.as_object().unwrap().clone());
        serde_json::from_value(fields).unwrap()
    }

    #[test]
    fn each_generation_of_receipt_has_its_own_encoding() {
        let (middle, root) = (middle(), "11".repeat(32));
        for (fields, expected) in [
            (json!({ "status": "0x0", "type": "0x0" }), format!("f9010680{middle}")),
            (json!({ "root": format!("0x{root}") }), format!("f90126a0{root}{middle}")),
            (json!({ "status": "0x1", "root": "0x", "type": "0x4" }), format!("04f9010601{middle}")),
            (json!({ "status": "0x1", "type": "0x7e", "depositNonce": "0x5" }), format!("7ef9010601{middle}")),
            (
                json!({ "status": "0x1", "type": "0x7E", "depositNonce": "0x5", "depositReceiptVersion": "0x1" }),
                format!("7ef9010801{middle}0501"),
            ),
        ] {
            assert_eq!(hex::encode(receipt(fields).encode()), expected);
        }
    }

    #[test]
    fn an_appended_state_sync_receipt_is_passed_over_and_an_unknown_type_is_named() {
        let [real, appended, foreign] =
            ["0x2", "0x0", "0x6a"].map(|kind| move || receipt(json!({ "status": "0x1", "type": kind })));
        let header = ProvedHeader {
            block: block(7),
            summary: crate::events::rpc::Header::new(block(7), B256::ZERO, None, None),
            state_root: B256::ZERO,
            gas_used: 9,
            transactions: Vec::new(),
            receipts_root: alloy_trie::root::ordered_trie_root_encoded(&[real().encode()]),
        };
        let covered = |receipts: &[RawReceipt]| covered_by_root(&header, receipts).map(<[_]>::len);
        assert_eq!(covered(&[real(), appended()]), Ok(1));
        assert_eq!(covered(&[appended(), real()]), Err(Disproof::Receipts(7)));
        assert_eq!(covered(&[]), Err(Disproof::Receipts(7)));
        assert_eq!(covered(&[foreign()]), Err(Disproof::ReceiptType { block: 7, kind: 0x6a }));
    }
}
