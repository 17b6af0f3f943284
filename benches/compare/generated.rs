//! A node whose chain is computed, not stored, for what anvil is too slow to mine.

use std::{fmt::Write, sync::Arc};

use alloy_primitives::{Address, B256, Bloom, Bytes, U64, U256, hex, keccak256};
use alloy_sol_types::SolValue;
use axum::{Json, Router, extract::State};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::support::{CHAIN_ID, Workspace, p256_point};

pub(crate) const REGISTRY: Address = Address::repeat_byte(0x22);

/// Every block is final.
#[derive(Clone)]
pub(crate) struct Generated {
    /// The blocks that have events, in order.
    blocks: Arc<[u64]>,
    events_a_block: u64,
    /// Each event adds a service to the identity asked for, or to the first. Otherwise event N gives identity N a key.
    one_history: bool,
    has_old_state: bool,
}

/// `keys` go into the network's section.
pub(crate) fn workspace(url: &str, keys: &str) -> Workspace {
    Workspace::new(&format!("[[network]]\nchain_id = {CHAIN_ID}\nrpc = ['{url}']\nregistry = '{REGISTRY}'\n{keys}"))
}

/// Scattered over the key space, as real addresses are. `wrk.lua` computes the same.
pub(crate) fn address(number: u64) -> Address {
    format!("{:08x}{number:032x}", number * 2_654_435_761 % (1 << 32)).parse().unwrap()
}

impl Generated {
    /// Ten to a block, in every `spacing`th block.
    pub(crate) fn identities(events: u64, spacing: u64) -> Self {
        let blocks = (1..=events / 10).map(|number| number * spacing).collect();
        Self { blocks, events_a_block: 10, one_history: false, has_old_state: false }
    }

    pub(crate) fn history(events: u64, spacing: u64) -> Self {
        let blocks = (1..=events).map(|number| number * spacing).collect();
        Self { blocks, events_a_block: 1, one_history: true, has_old_state: false }
    }

    /// Late in a long chain and in bursts: the gaps range from 600 to 150,000 blocks, evenly by their logarithm.
    pub(crate) fn bursty_history_with_old_state(events: u64) -> Self {
        let (mut random, mut block) = (fastrand::Rng::with_seed(1056), 50_000_000);
        let next = |_| {
            block += (600.0 * 250.0_f64.powf(random.f64())) as u64;
            block
        };
        Self { blocks: (0..events).map(next).collect(), events_a_block: 1, one_history: true, has_old_state: true }
    }

    pub(crate) fn head(&self) -> u64 {
        self.blocks[self.blocks.len() - 1]
    }

    /// How many of the blocks with events are at or before `block`.
    fn blocks_through(&self, block: u64) -> usize {
        self.blocks.partition_point(|&number| number <= block)
    }

    fn changed(&self, identity: &[u8], at: u64) -> u64 {
        let number = u64::from_be_bytes(*identity.last_chunk().unwrap());
        let position = match (number / self.events_a_block) as usize {
            position if position >= self.blocks.len() => None,
            _ if self.one_history => self.blocks_through(at).checked_sub(1),
            position => Some(position),
        };
        position.map_or(0, |position| self.blocks[position])
    }

    /// What the resolver's deployless call returns: the block, then each identity's `changed()` and owner.
    fn shared_call(&self, code: &[u8]) -> Vec<u8> {
        const END_OF_PROGRAM: [u8; 3] = [0x60, 0x40, 0xf3];
        let identities = &code[code.windows(3).position(|bytes| bytes == END_OF_PROGRAM).unwrap() + 3..];
        let head = self.head();
        let mut output = (head, timestamp(head), block_hash(head - 1)).abi_encode();
        for identity in identities.chunks(20) {
            output.extend(self.changed(identity, head).to_be_bytes());
            output.extend(identity);
        }
        output
    }

    /// Starts the node, and returns its URL.
    pub(crate) async fn start(&self) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let handle = async |State(chain): State<Self>, Json(request): Json<Value>| match request.as_array() {
            Some(calls) => format!("[{}]", Vec::from_iter(calls.iter().map(|call| chain.answer(call))).join(",")),
            None => chain.answer(&request),
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(handle).with_state(self.clone())).into_future());
        format!("http://{address}")
    }

    fn answer(&self, call: &Value) -> String {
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
                    "difficulty": "0x0", "gasLimit": "0x0", "gasUsed": "0x0", "extraData": "0x", "transactions": [hash],
                    "logsBloom": Bloom::repeat_byte(if self.blocks.binary_search(&block).is_ok() { 0xff } else { 0 }),
                })
                .to_string()
            }
            "eth_call" if !self.has_old_state && number(&call["params"][1]) < self.head() => {
                return json!({ "id": call["id"], "error": { "code": -32000, "message": "missing trie node" } })
                    .to_string();
            }
            "eth_call" => {
                let data: Bytes = serde_json::from_value(first.get("data").unwrap_or(&first["input"]).clone()).unwrap();
                let output = match first.get("to") {
                    Some(_) => self.changed(&data, number(&call["params"][1])).abi_encode(),
                    None => self.shared_call(&data),
                };
                json!(Bytes::from(output)).to_string()
            }
            "eth_getLogs" => {
                let asked_for = serde_json::from_value(first["topics"][1].clone()).unwrap_or_default();
                let by_hash =
                    serde_json::from_value::<U256>(first["blockHash"].clone()).ok().map(|hash| hash.as_limbs()[0]);
                let [first, last] = ["fromBlock", "toBlock"].map(|end| by_hash.unwrap_or_else(|| number(&first[end])));
                self.logs(first.max(1), last, asked_for)
            }
            _ => {
                return json!({ "id": call["id"], "error": { "code": -32601, "message": "not generated" } })
                    .to_string();
            }
        };
        format!(r#"{{"jsonrpc":"2.0","id":{},"result":{result}}}"#, call["id"])
    }

    fn logs(&self, first: u64, last: u64, asked_for: B256) -> String {
        let signature = keccak256("DIDAttributeChanged(address,bytes32,bytes,uint256,uint256)");
        let data = |name: &str, value: Vec<u8>, previous: u64| {
            let fields =
                (B256::right_padding_from(name.as_bytes()), Bytes::from(value), U256::MAX, U256::from(previous));
            hex::encode(fields.abi_encode_params())
        };
        let key = data("did/pub/JsonWebKey2020/sigAuth", p256_point(1), 0);
        let mut logs = String::from("[");
        let events_through = |block: u64| self.blocks_through(block) as u64 * self.events_a_block;
        for number in events_through(first - 1)..events_through(last) {
            let (position, index) = ((number / self.events_a_block) as usize, number % self.events_a_block);
            let (block, previous) = (self.blocks[position], position.checked_sub(1).map_or(0, |it| self.blocks[it]));
            let service = || data("did/svc/Hub", format!("https://{number}.example").into(), previous);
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
