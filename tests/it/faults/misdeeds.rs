//! What providers do, acted out by the proxy.

use serde_json::{Value, json};

use super::rig::quantity;
use crate::support::Proxy;

/// An HTTP status, a JSON-RPC code and a message.
pub(crate) type Refusal = (u16, i64, &'static str);

pub(crate) const PRUNED: Refusal = (200, 4444, "pruned history unavailable");

pub(crate) const NO_BACKEND: Refusal = (503, -32011, "no backend is currently healthy to serve traffic");
pub(crate) const OUT_OF_RANGE: Refusal = (400, -32019, "block is out of range");

pub(crate) fn is_deployless(call: &Value) -> bool {
    call["method"] == "eth_call" && call["params"][0].get("to").is_none()
}

pub(crate) fn error(id: &Value, (_, code, message): Refusal) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "error": { "code": code, "message": message } })
}

/// The first and last block of an `eth_getLogs` by range.
pub(crate) fn range_of(call: &Value) -> Option<(u64, u64)> {
    let filter = &call["params"][0];
    Some((quantity(filter.get("fromBlock")?), quantity(filter.get("toBlock")?)))
}

impl Proxy {
    /// Refuses the calls that `applies` picks, also within a batch.
    pub(crate) fn refuse(&self, refusal: Refusal, mut applies: impl FnMut(&Value) -> bool + Send + 'static) {
        self.meddle(move |_, request, response| {
            let pairs = match (request, &mut response.body) {
                (Value::Array(calls), Value::Array(answers)) => calls.iter().zip(answers).collect(),
                (call, answer) => vec![(call, answer)],
            };
            for (call, answer) in pairs.into_iter().filter(|(call, _)| applies(call)) {
                (response.status, *answer) = (refusal.0, error(&call["id"], refusal));
            }
        });
    }

    pub(crate) fn limit_range(&self, refusal: Refusal, blocks: u64) {
        self.refuse(refusal, move |call| range_of(call).is_some_and(|(first, last)| last - first >= blocks));
    }

    /// Refuses a larger batch as a whole, with one error that has no id.
    pub(crate) fn limit_batch(&self, refusal: Refusal, calls: usize) {
        self.meddle(move |_, request, response| {
            if request.as_array().is_some_and(|batch| batch.len() > calls) {
                (response.status, response.body) = (refusal.0, error(&Value::Null, refusal));
            }
        });
    }

    /// Refuses the logs of the blocks before `oldest`.
    pub(crate) fn prune(&self, refusal: Refusal, oldest: u64) {
        self.refuse(refusal, move |call| range_of(call).is_some_and(|(first, _)| first < oldest));
    }

    pub(crate) fn cut_off(&self) {
        self.meddle(|_, _, response| (response.status, response.body) = (503, json!("no healthy upstream")));
    }

    /// Silently leaves out the logs of a block.
    pub(crate) fn omit_block(&self, block: u64) {
        self.edit_logs(move |logs| logs.retain(|log| quantity(&log["blockNumber"]) != block));
    }

    /// Has neither logs nor receipts before the block `oldest`, and does not say so.
    pub(crate) fn prune_silently(&self, oldest: u64) {
        self.edit_answers(move |call, answer| {
            let is_gone = |item: &Value| quantity(&item["blockNumber"]) < oldest;
            match (call["method"].as_str(), answer.get_mut("result")) {
                (Some("eth_getLogs"), Some(Value::Array(logs))) => logs.retain(|log| !is_gone(log)),
                (Some("eth_getTransactionReceipt"), Some(receipt @ Value::Object(_))) if is_gone(receipt) => {
                    *receipt = Value::Null;
                }
                _ => {}
            }
        });
    }

    /// Silently leaves out every log of a block's transactions but for the first one's.
    pub(crate) fn omit_later_transactions(&self, block: u64) {
        let is_later = move |log: &Value| quantity(&log["blockNumber"]) == block && log["transactionIndex"] != "0x0";
        self.edit_logs(move |logs| logs.retain(|log| !is_later(log)));
    }

    /// Infura's rate limit within a batch, for the calls that `applies` picks.
    pub(crate) fn limit_rate_with_bare_elements(&self, mut applies: impl FnMut() -> bool + Send + 'static) {
        self.meddle(move |_, _, response| {
            for answer in response.body.as_array_mut().into_iter().flatten().filter(|_| applies()) {
                *answer = json!({ "code": -32005, "message": "Too Many Requests", "data": { "see": "the dashboard" } });
            }
        });
    }

    pub(crate) fn refuse_deployless_calls(&self) {
        self.refuse((200, -32602, "missing value for required argument `to`"), is_deployless);
    }

    /// Gives every call of `method` the same result.
    pub(crate) fn answer_with(&self, method: &'static str, result: Value) {
        self.answer_if(move |call| call["method"] == method, result);
    }

    pub(crate) fn answer_if(&self, applies: impl Fn(&Value) -> bool + Send + 'static, result: Value) {
        self.edit_answers(move |call, answer| {
            if applies(call) {
                answer["result"] = result.clone();
            }
        });
    }
}
