//! A node whose chain is computed, not stored, since anvil would be the bottleneck and cannot hold a million identities.

use std::fmt::Write;

use alloy_primitives::{Address, B256, Bytes, U64, U256, hex, keccak256};
use alloy_sol_types::SolValue;
use axum::{Json, Router, extract::State};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::support::{CHAIN_ID, p256_point};

const REGISTRY: Address = Address::repeat_byte(0x22);
const EVENTS_A_BLOCK: u64 = 10;

/// Event N adds a key to identity N, or with one identity, a service to it. Every block is final.
#[derive(Clone, Copy)]
pub(crate) struct Generated {
    pub(crate) events: u64,
    pub(crate) one_identity: bool,
}

/// Scattered over the key space, as real addresses are. `wrk.lua` computes the same.
pub(crate) fn address(number: u64) -> Address {
    format!("{:08x}{number:032x}", number * 2_654_435_761 % (1 << 32)).parse().unwrap()
}

impl Generated {
    pub(crate) fn head(self) -> u64 {
        self.events / EVENTS_A_BLOCK
    }

    /// Starts the node, and returns a configuration that indexes it.
    pub(crate) async fn start(self) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let handle = async |State(chain): State<Self>, Json(request): Json<Value>| match request.as_array() {
            Some(calls) => format!("[{}]", Vec::from_iter(calls.iter().map(|call| chain.answer(call))).join(",")),
            None => chain.answer(&request),
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(handle).with_state(self)).into_future());
        format!(
            "[[network]]\nchain_id = {CHAIN_ID}\nrpc = ['http://{address}']\nregistry = '{REGISTRY}'\nindex = true\n"
        )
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
                json!({ "number": U64::from(block), "hash": hash, "parentHash": parent, "timestamp": time }).to_string()
            }
            "eth_call" => {
                let data = first.get("data").unwrap_or(&first["input"]).as_str().unwrap();
                let identity = u64::from_str_radix(&data[data.len() - 16..], 16).unwrap();
                let changed = match identity {
                    _ if identity >= self.events => 0,
                    _ if self.one_identity => self.head(),
                    _ => identity / EVENTS_A_BLOCK + 1,
                };
                json!(B256::from(U256::from(changed))).to_string()
            }
            "eth_getLogs" if first.get("fromBlock").is_some() && first.get("topics").is_none() => {
                self.logs(number(&first["fromBlock"]).max(1), number(&first["toBlock"]))
            }
            _ => {
                return json!({ "id": call["id"], "error": { "code": -32601, "message": "not generated" } })
                    .to_string();
            }
        };
        format!(r#"{{"jsonrpc":"2.0","id":{},"result":{result}}}"#, call["id"])
    }

    fn logs(self, first: u64, last: u64) -> String {
        let signature = keccak256("DIDAttributeChanged(address,bytes32,bytes,uint256,uint256)");
        let data = |name: &str, value: Vec<u8>, previous: u64| {
            let fields =
                (B256::right_padding_from(name.as_bytes()), Bytes::from(value), U256::MAX, U256::from(previous));
            hex::encode(fields.abi_encode_params())
        };
        let key = data("did/pub/JsonWebKey2020/sigAuth", p256_point(1), 0);
        let mut logs = String::from("[");
        for number in (first - 1) * EVENTS_A_BLOCK..last * EVENTS_A_BLOCK {
            let (block, index) = (number / EVENTS_A_BLOCK + 1, number % EVENTS_A_BLOCK);
            let service =
                || data("did/svc/Hub", format!("https://{number}.example").into(), block - u64::from(index == 0));
            let (identity, data) = if self.one_identity { (0, &service()) } else { (number, &key) };
            let (identity, hash, time) = (address(identity).into_word(), block_hash(block), timestamp(block));
            write!(logs, r#"{{"address":"{REGISTRY:#x}","topics":["{signature}","{identity}"],"data":"0x{data}","#)
                .unwrap();
            write!(logs, r#""blockNumber":"{block:#x}","blockHash":"{hash}","blockTimestamp":"{time:#x}","#).unwrap();
            write!(logs, r#""transactionHash":"{}","logIndex":"{index:#x}","removed":false}},"#, block_hash(number))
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
