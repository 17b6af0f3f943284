//! A load balancer that gives each call, also within a batch, to a backend of its own height.

use std::sync::Arc;

use alloy_primitives::U64;
use axum::{Json, Router, extract::State};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::{net::TcpListener, task::JoinHandle};

use super::{
    misdeeds::{error, range_of},
    rig::quantity,
};
use crate::support::http;

/// How many blocks the backend that gets a call is behind.
type Routing = Box<dyn FnMut(&Value) -> u64 + Send>;

pub(crate) struct Balancer {
    pub(crate) url: String,
    pool: Arc<Pool>,
    server: JoinHandle<()>,
}

struct Pool {
    upstream: String,
    client: reqwest::Client,
    routing: Mutex<Routing>,
    /// How far `finalized` trails a backend's head, if not as far as on anvil.
    finality_depth: Mutex<Option<u64>>,
}

impl Balancer {
    pub(crate) async fn start(upstream: &str) -> Self {
        let routing: Mutex<Routing> = Mutex::new(Box::new(|_| 0));
        let pool =
            Arc::new(Pool { upstream: upstream.to_owned(), client: http(), routing, finality_depth: Mutex::default() });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let router = Router::new().fallback(distribute).with_state(pool.clone());
        Self { url, pool, server: tokio::spawn(async { axum::serve(listener, router).await.unwrap() }) }
    }

    pub(crate) fn route(&self, blocks_behind: impl FnMut(&Value) -> u64 + Send + 'static) {
        *self.pool.routing.lock() = Box::new(blocks_behind);
    }

    pub(crate) fn finalize_at_depth(&self, depth: u64) {
        *self.pool.finality_depth.lock() = Some(depth);
    }
}

impl Drop for Balancer {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn distribute(State(pool): State<Arc<Pool>>, Json(request): Json<Value>) -> Json<Value> {
    Json(match request {
        Value::Array(calls) => futures::future::join_all(calls.into_iter().map(|call| pool.answer(call))).await.into(),
        call => pool.answer(call).await,
    })
}

impl Pool {
    async fn answer(&self, mut call: Value) -> Value {
        let (behind, finality_depth) = ((self.routing.lock())(&call), *self.finality_depth.lock());
        let finality_depth = finality_depth.filter(|_| call["params"][0] == "finalized");
        if behind == 0 && finality_depth.is_none() {
            return self.forward(&call).await;
        }
        let head = quantity(&self.ask("eth_blockNumber", json!([])).await).saturating_sub(behind);
        let (id, method) = (call["id"].clone(), call["method"].as_str().unwrap().to_owned());
        let result = |result: Value| json!({ "jsonrpc": "2.0", "id": id, "result": result });
        if let Some(depth) = finality_depth {
            call["params"][0] = json!(U64::from(head.saturating_sub(depth)));
        } else if let Some((first, last)) = range_of(&call) {
            if first > head {
                return result(json!([]));
            }
            call["params"][0]["toBlock"] = json!(U64::from(last.min(head)));
        } else if let Some(block) = block_parameter(&method).map(|position| &mut call["params"][position]) {
            if *block == "latest" {
                *block = json!(U64::from(head));
            } else if self.height_of(block).await.is_some_and(|height| height > head) {
                let is_header = method == "eth_getBlockByNumber";
                return if is_header { result(Value::Null) } else { error(&id, (200, -32000, "unknown block")) };
            }
        }
        self.forward(&call).await
    }

    async fn height_of(&self, block: &Value) -> Option<u64> {
        let number = match block.get("blockHash") {
            Some(hash) => self.ask("eth_getBlockByHash", json!([hash, false])).await["number"].clone(),
            None => block.clone(),
        };
        serde_json::from_value::<U64>(number).ok().map(|number| number.to())
    }

    async fn ask(&self, method: &str, params: Value) -> Value {
        self.forward(&json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })).await["result"].clone()
    }

    async fn forward(&self, call: &Value) -> Value {
        self.client.post(&self.upstream).json(call).send().await.unwrap().json().await.unwrap()
    }
}

fn block_parameter(method: &str) -> Option<usize> {
    match method {
        "eth_getBlockByNumber" | "eth_getLogs" => Some(0),
        "eth_call" | "eth_estimateGas" | "eth_getCode" | "eth_getBalance" | "eth_getTransactionCount" => Some(1),
        _ => None,
    }
}
