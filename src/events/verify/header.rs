//! Hashing a header again.

use alloy_primitives::B256;
use serde::Deserialize;

use super::Disproof;
use crate::{
    clock::MAX_TIMESTAMP,
    events::{event::Block, rpc::Header},
};

/// As `eth_getBlockByNumber` gives it.
#[derive(Deserialize)]
pub(crate) struct RawHeader {
    hash: B256,
    #[serde(default)]
    transactions: Vec<B256>,
    #[serde(flatten)]
    fields: alloy_consensus::Header,
}

/// A header whose fields belong to its hash. Whether that hash is the chain's is for the hash sources to say.
#[derive(Clone, Debug)]
pub(crate) struct ProvedHeader {
    pub(crate) block: Block,
    pub(crate) summary: Header,
    pub(crate) state_root: B256,
    pub(crate) receipts_root: B256,
    pub(crate) gas_used: u64,
    /// Not proved: they only say which receipts to ask for.
    pub(crate) transactions: Vec<B256>,
}

impl RawHeader {
    pub(crate) fn verify(self) -> Result<ProvedHeader, Disproof> {
        let Self { hash, transactions, fields } = self;
        if fields.hash_slow() != hash || fields.timestamp > MAX_TIMESTAMP || fields.number > Block::MAX_NUMBER {
            return Err(Disproof::Header(fields.number));
        }
        let block = Block { number: fields.number, hash, timestamp: fields.timestamp };
        Ok(ProvedHeader {
            block,
            summary: Header::new(block, fields.parent_hash, Some(fields.logs_bloom), Some(fields.gas_used)),
            state_root: fields.state_root,
            receipts_root: fields.receipts_root,
            gas_used: fields.gas_used,
            transactions,
        })
    }
}
