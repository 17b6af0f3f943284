//! JSON-RPC calls and their answers.

use std::time::Duration;

use alloy_primitives::{Address, B256, Bloom, BloomInput, Bytes, U64};
use alloy_sol_types::SolCall;
use serde::{Deserialize, Serialize, Serializer, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};

use crate::{
    clock::MAX_TIMESTAMP,
    events::{Block, Fault},
};

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(super) method: &'static str,
    pub(super) params: Value,
}

/// There is no `pending`: on Base it holds unconfirmed flashblocks.
#[derive(Clone, Copy, Debug)]
pub(crate) enum BlockTag {
    Latest,
    Finalized,
    Number(u64),
    /// For `eth_call` only (EIP-1898).
    Hash(B256),
}

impl Serialize for BlockTag {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Latest => serializer.serialize_str("latest"),
            Self::Finalized => serializer.serialize_str("finalized"),
            Self::Number(number) => U64::from(*number).serialize(serializer),
            Self::Hash(hash) => json!({ "blockHash": hash }).serialize(serializer),
        }
    }
}

impl Call {
    pub(crate) fn new(method: &'static str, params: Value) -> Self {
        Self { method, params }
    }

    pub(crate) fn header(tag: BlockTag) -> Self {
        Self::new("eth_getBlockByNumber", json!([tag, false]))
    }

    pub(super) fn runs_code(&self) -> bool {
        matches!(self.method, "eth_call" | "eth_estimateGas" | "eth_sendRawTransaction")
    }

    /// Receipts shrink to a tenth. Other answers are too small to be worth the time.
    pub(super) fn is_worth_compressing(&self) -> bool {
        matches!(self.method, "eth_getBlockReceipts" | "eth_getTransactionReceipt")
    }

    pub(crate) fn view(contract: Address, function: &impl SolCall, tag: BlockTag) -> Self {
        Self::new("eth_call", json!([{ "to": contract, "data": Bytes::from(function.abi_encode()) }, tag]))
    }
}

/// The outcome of one call of a batch.
#[derive(Debug)]
pub(crate) struct Answer(pub(super) Result<Box<RawValue>, Fault>);

/// What one round trip brought back.
pub(super) struct Reply {
    /// One answer for each call, or the fault that hit them all.
    pub(super) answers: Result<Vec<Answer>, Fault>,
    pub(super) retry_after: Option<Duration>,
}

impl From<Result<Vec<Answer>, Fault>> for Reply {
    fn from(answers: Result<Vec<Answer>, Fault>) -> Self {
        Self { answers, retry_after: None }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(crate) block: Block,
    pub(crate) parent_hash: B256,
    /// `None` if it cannot be relied on: some chains leave it empty whatever their blocks hold.
    logs_bloom: Option<Bloom>,
}

impl Header {
    pub(crate) fn new(block: Block, parent_hash: B256, logs_bloom: Option<Bloom>, gas_used: Option<u64>) -> Self {
        Self { block, parent_hash, logs_bloom: logs_bloom.filter(|bloom| !bloom.is_zero() || gas_used == Some(0)) }
    }

    pub(crate) fn may_have_logs_of(&self, contracts: &[Address]) -> bool {
        let is_in = |bloom: Bloom| contracts.iter().any(|it| bloom.contains_input(BloomInput::Raw(it.as_slice())));
        self.logs_bloom.is_none_or(is_in)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawHeader {
    number: U64,
    hash: B256,
    parent_hash: B256,
    timestamp: U64,
    gas_used: Option<U64>,
    logs_bloom: Option<Bytes>,
}

impl Answer {
    /// In bytes of JSON.
    pub(crate) fn size(&self) -> usize {
        self.0.as_ref().map_or(0, |json| json.get().len())
    }

    pub(crate) fn parse<T: DeserializeOwned>(self) -> Result<T, Fault> {
        // serde's own message would repeat what the node sent.
        serde_json::from_str(self.0?.get())
            .map_err(|error| Fault::Malformed(format!("a result has an unexpected shape at column {}", error.column())))
    }

    /// The answer to [`Call::header`].
    pub(crate) fn header(self, asked: BlockTag) -> Result<Header, Fault> {
        let missing = || Fault::Lagging(format!("it does not have block {}", json!(asked)));
        let raw = self.parse::<Option<RawHeader>>()?.ok_or_else(missing)?;
        let block = Block { number: raw.number.to(), hash: raw.hash, timestamp: raw.timestamp.to() };
        let is_another = matches!(asked, BlockTag::Number(number) if number != block.number);
        if is_another || block.number > Block::MAX_NUMBER || block.timestamp > MAX_TIMESTAMP {
            return Err(Fault::Malformed("a block has the wrong number or an impossible time".to_owned()));
        }
        let logs_bloom = raw.logs_bloom.and_then(|bloom| Bloom::try_from(&bloom[..]).ok());
        Ok(Header::new(block, raw.parent_hash, logs_bloom, raw.gas_used.map(|gas| gas.to())))
    }

    /// The answer to [`Call::view`].
    pub(crate) fn returned<Function: SolCall>(self, contract: Address) -> Result<Function::Return, Fault> {
        let data: Bytes = self.parse()?;
        if data.is_empty() {
            return Err(Fault::NoCode(contract));
        }
        Function::abi_decode_returns(&data)
            .map_err(|_| Fault::Malformed(format!("{contract} does not answer {}", Function::SIGNATURE)))
    }
}
