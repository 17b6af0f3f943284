//! A node whose chain is computed, not stored, for what anvil is too slow to mine.

use std::fmt::Write;

use alloy_primitives::{Address, B256, Bytes, U64, U256, hex, keccak256};
use alloy_sol_types::SolValue;
use axum::{Json, Router, extract::State};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::support::{CHAIN_ID, Workspace, p256_point};

pub(crate) const REGISTRY: Address = Address::repeat_byte(0x22);

/// Every block is final.
#[derive(Clone, Copy)]
pub(crate) struct Generated {
    events: u64,
    events_a_block: u64,
    /// Only every so many blocks have events.
    spacing: u64,
    /// Each event adds a service to the identity asked for, or to the first. Otherwise event N gives identity N a key.
    one_history: bool,
}

pub(crate) fn workspace(url: &str, index: bool) -> Workspace {
    Workspace::new(&format!(
        "[[network]]\nchain_id = {CHAIN_ID}\nrpc = ['{url}']\nregistry = '{REGISTRY}'\nindex = {index}"
    ))
}

/// Scattered over the key space, as real addresses are. `wrk.lua` computes the same.
pub(crate) fn address(number: u64) -> Address {
    format!("{:08x}{number:032x}", number * 2_654_435_761 % (1 << 32)).parse().unwrap()
}

impl Generated {
    pub(crate) fn identities(events: u64) -> Self {
        Self { events, events_a_block: 10, spacing: 1, one_history: false }
    }

    pub(crate) fn history(events: u64, spacing: u64) -> Self {
        Self { events, events_a_block: 1, spacing, one_history: true }
    }

    pub(crate) fn head(self) -> u64 {
        self.block_of(self.events - 1)
    }

    fn block_of(self, event: u64) -> u64 {
        (event / self.events_a_block + 1) * self.spacing
    }

    /// Starts the node, and returns its URL.
    pub(crate) async fn start(self) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let handle = async |State(chain): State<Self>, Json(request): Json<Value>| match request.as_array() {
            Some(calls) => format!("[{}]", Vec::from_iter(calls.iter().map(|call| chain.answer(call))).join(",")),
            None => chain.answer(&request),
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(handle).with_state(self)).into_future());
        format!("http://{address}")
    }

    fn answer(self, call: &Value) -> String {
        let first = &call["params"][0];
        let number = |tag: &Value| serde_json::from_value::<U64>(tag.clone()).map_or(self.head(), |number| number.to());
        let result = match call["method"].as_str().unwrap() {
            "eth_chainId" => json!(U64::from(CHAIN_ID)).to_string(),
            "eth_getBlockByNumber" => {
                let block = number(first);
                let (hash, parent, time) =
                    (block_hash(block), block_hash(block.wrapping_sub(1)), U64::from(timestamp(block)));
                json!({
                    "number": U64::from(block), "hash": hash, "parentHash": parent, "timestamp": time,
                    "difficulty": "0x0", "gasLimit": "0x0", "gasUsed": "0x0", "extraData": "0x", "transactions": [],
                })
                .to_string()
            }
            "eth_call" => {
                let data = first.get("data").unwrap_or(&first["input"]).as_str().unwrap();
                let identity = u64::from_str_radix(&data[data.len() - 16..], 16).unwrap();
                let changed = match identity {
                    _ if identity >= self.events => 0,
                    _ if self.one_history => self.head(),
                    _ => self.block_of(identity),
                };
                json!(B256::from(U256::from(changed))).to_string()
            }
            "eth_getLogs" if first.get("fromBlock").is_some() => {
                let asked_for = serde_json::from_value(first["topics"][1].clone()).unwrap_or_default();
                self.logs(number(&first["fromBlock"]).max(1), number(&first["toBlock"]), asked_for)
            }
            _ => {
                return json!({ "id": call["id"], "error": { "code": -32601, "message": "not generated" } })
                    .to_string();
            }
        };
        format!(r#"{{"jsonrpc":"2.0","id":{},"result":{result}}}"#, call["id"])
    }

    fn logs(self, first: u64, last: u64, asked_for: B256) -> String {
        let signature = keccak256("DIDAttributeChanged(address,bytes32,bytes,uint256,uint256)");
        let data = |name: &str, value: Vec<u8>, previous: u64| {
            let fields =
                (B256::right_padding_from(name.as_bytes()), Bytes::from(value), U256::MAX, U256::from(previous));
            hex::encode(fields.abi_encode_params())
        };
        let key = data("did/pub/JsonWebKey2020/sigAuth", p256_point(1), 0);
        let mut logs = String::from("[");
        let events_through = |block: u64| block / self.spacing * self.events_a_block;
        for number in events_through(first - 1)..events_through(last) {
            let (block, index) = (self.block_of(number), number % self.events_a_block);
            let service = || data("did/svc/Hub", format!("https://{number}.example").into(), block - self.spacing);
            let (identity, data) =
                if self.one_history { (asked_for, &service()) } else { (address(number).into_word(), &key) };
            let (hash, time) = (block_hash(block), timestamp(block));
            write!(logs, r#"{{"address":"{REGISTRY:#x}","topics":["{signature}","{identity}"],"data":"0x{data}","#)
                .unwrap();
            write!(logs, r#""blockNumber":"{block:#x}","blockHash":"{hash}","blockTimestamp":"{time:#x}","#).unwrap();
            write!(
                logs,
                r#""transactionHash":"{}","transactionIndex":"0x0","logIndex":"{index:#x}","removed":false}},"#,
                block_hash(number)
            )
            .unwrap();
        }
        logs.truncate(logs.trim_end_matches(',').len());
        logs + "]"
    }
}

fn block_hash(number: u64) -> B256 {
    U256::from_limbs([number; 4]).into()
}

fn timestamp(block: u64) -> u64 {
    1_704_067_200 + 2 * block
}
