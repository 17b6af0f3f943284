//! Checking headers, receipts and storage proofs against the hashes that commit to them. Plain functions, no I/O.

mod header;
mod receipts;
mod storage;

pub(crate) use header::{ProvedHeader, RawHeader};
pub(crate) use receipts::{RawReceipt, events_in};
pub(crate) use storage::{Account, RawProof, changed_in, changed_slot};

/// Why what a node sent proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Disproof {
    #[error(
        "the header of block {0} does not give its hash: it was altered, or this chain's headers cannot be verified"
    )]
    Header(u64),
    #[error("the receipts of block {0} do not give its receipts root")]
    Receipts(u64),
    #[error(
        "block {block} has receipts of the unknown type {kind:#x} that do not give its root, so this chain cannot be verified"
    )]
    ReceiptType { block: u64, kind: u8 },
    #[error("a log of block {0} cannot be decoded")]
    Log(u64),
    #[error("its proof of the account {0} does not lead to the state root")]
    Account(alloy_primitives::Address),
    #[error("there is no account {0}")]
    NoAccount(alloy_primitives::Address),
    #[error("its proof of a storage slot of {0} does not lead to the storage root")]
    Storage(alloy_primitives::Address),
}

/// Checks a real block, for trying the encoders on a new chain or fork. `json` has a `header` and all its `receipts`
/// as a node gives them, and may have an `eth_getProof` answer as `proof`. Gives a line for each check that passed.
#[doc(hidden)]
pub fn verify_block(json: &str) -> Result<Vec<String>, Box<dyn std::error::Error>> {
    #[derive(serde::Deserialize)]
    struct Sample {
        header: RawHeader,
        receipts: Vec<RawReceipt>,
        proof: Option<serde_json::Value>,
    }
    let sample: Sample = serde_json::from_str(json)?;
    let header = sample.header.verify()?;
    events_in(&header, &sample.receipts, &[])?;
    let mut lines = vec![
        format!("the header of block {} gives the hash {}", header.block.number, header.block.hash),
        format!("its {} receipts give the root {}", sample.receipts.len(), header.receipts_root),
    ];
    if let Some(proof) = sample.proof {
        let address = serde_json::from_value(proof["address"].clone())?;
        let key = |slot: &serde_json::Value| {
            serde_json::from_value::<alloy_primitives::U256>(slot["key"].clone()).map(Into::into)
        };
        let slots: Vec<_> =
            proof["storageProof"].as_array().into_iter().flatten().map(key).collect::<Result<_, _>>()?;
        let account = serde_json::from_value::<RawProof>(proof)?.verify(header.state_root, address, &slots)?;
        lines.push(format!("the account {address} has the storage root {}", account.storage_root));
        lines.extend(slots.iter().zip(account.values).map(|(slot, value)| format!("its slot {slot} holds {value:#x}")));
    }
    Ok(lines)
}
