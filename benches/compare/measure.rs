//! The instruments: the reference, load, memory, and the rows of the table.

use std::{fmt, ops::RangeBounds, time::Duration};

use alloy_primitives::{Address, U64};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::process::Command;

use crate::support::*;

/// `cache_ms` is how long ethers may reuse an answer; -1 for not at all.
pub(crate) async fn reference(rpc: &str, registry: Address, cache_ms: i32) -> Server {
    let mut node = Command::new("node");
    node.arg(repository("benches/reference.js")).args([rpc, &registry.to_string(), &cache_ms.to_string()]);
    Server::start(node.kill_on_drop(true)).await
}

/// One block for each change, shared by all `subjects`. Both resolvers write these entries alike.
pub(crate) async fn publish(anvil: &Anvil, subjects: &[Address], changes: u8) {
    for number in 0..changes {
        let change = |&subject: &Address| match number % 2 {
            0 => delegate(subject, "sigAuth", identity(number), FOREVER),
            _ => attribute(subject, "did/svc/Hub", format!("https://hub-{number}.example"), FOREVER),
        };
        anvil.mine(subjects.iter().map(change)).await;
    }
}

pub(crate) fn assert_equivalent(ours: &Reply, theirs: &Reply) {
    let essence = |reply: &Reply| {
        let mut document = reply.document().clone();
        document["@context"] = Value::Null;
        (document, reply.body["didDocumentMetadata"].clone())
    };
    assert_eq!(essence(ours), essence(theirs), "the two resolvers disagree");
}

pub(crate) struct Target<'a> {
    pub(crate) url: String,
    /// Requests are spread over this many generated identities.
    pub(crate) identities: Option<u64>,
    pub(crate) calls: Calls<'a>,
}

/// How a target's JSON-RPC calls are known.
#[derive(Clone, Copy)]
pub(crate) enum Calls<'a> {
    CountedBy(&'a Server),
    /// The reference makes the same for every request.
    Each(usize),
    Unknown,
}

impl<'a> Target<'a> {
    pub(crate) fn ours(server: &'a Server, identities: u64) -> Self {
        Self { url: server.url.clone(), identities: Some(identities), calls: Calls::CountedBy(server) }
    }

    pub(crate) fn one_did(server: &'a Server, did: &str) -> Self {
        Self { url: format!("{}/1.0/identifiers/{did}", server.url), identities: None, calls: Calls::CountedBy(server) }
    }

    async fn calls_so_far(&self) -> u64 {
        if let Calls::CountedBy(server) = self.calls { calls_made(server).await } else { 0 }
    }
}

/// What one request for `did` costs the reference.
pub(crate) async fn reference_calls(anvil: &Anvil, did: &str) -> Calls<'static> {
    let proxy = Proxy::start(&anvil.url).await;
    reference(&proxy.url, anvil.registry, -1).await.resolve(did).await.document();
    Calls::Each(proxy.take_round_trips().concat().len())
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Load {
    pub(crate) requests: u64,
    micros: f64,
    p99_micros: f64,
    /// Answers that were not 2xx.
    pub(crate) refused: u64,
    /// Connections that failed or timed out.
    pub(crate) broken: u64,
    #[serde(skip)]
    pub(crate) calls_an_answer: Option<f64>,
}

impl Load {
    /// With `identities`, requests are spread over that many generated ones.
    pub(crate) async fn apply(url: &str, connections: u32, seconds: u64, identities: Option<u64>) -> Self {
        let mut wrk = Command::new("wrk");
        wrk.args(["-t1", &format!("-c{connections}"), &format!("-d{seconds}s"), "--timeout", "15s", "-s"]);
        wrk.arg(repository("benches/wrk.lua")).args([url, "--"]).args(identities.map(|count| count.to_string()));
        let output = wrk.kill_on_drop(true).output().await.expect("wrk is missing");
        serde_json::from_str(String::from_utf8_lossy(&output.stdout).lines().last().expect("wrk failed")).unwrap()
    }

    /// The median of three runs for each target. They take turns, so that drift hits all alike.
    pub(crate) async fn compare<const N: usize>(connections: u32, targets: [Target<'_>; N]) -> [Self; N] {
        let mut runs = [const { Vec::new() }; N];
        for _ in 0..3 {
            for (target, runs) in targets.iter().zip(&mut runs) {
                let before = target.calls_so_far().await;
                let mut load = Self::apply(&target.url, connections, 5, target.identities).await;
                assert_eq!((load.refused, load.broken), (0, 0), "requests to {} failed", target.url);
                load.calls_an_answer = match target.calls {
                    Calls::Each(calls) => Some(calls as f64),
                    Calls::CountedBy(_) => Some((target.calls_so_far().await - before) as f64 / load.requests as f64),
                    Calls::Unknown => None,
                };
                runs.push(load);
                // The reference goes on with the requests that wrk has left, and would slow the next target.
                if matches!(target.calls, Calls::Each(_)) {
                    tokio::time::sleep(Duration::from_secs(2)).await;
                }
            }
        }
        runs.map(|runs| median(runs, Self::rate))
    }

    pub(crate) fn rate(&self) -> f64 {
        self.requests as f64 / self.micros * 1e6
    }
}

impl fmt::Display for Load {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.0}/s, p99 {:.1} ms", self.rate(), self.p99_micros / 1e3)?;
        self.calls_an_answer.map_or(Ok(()), |calls| write!(formatter, ", {calls:.3} calls an answer"))
    }
}

pub(crate) fn median<T>(mut runs: Vec<T>, figure: impl Fn(&T) -> f64) -> T {
    runs.sort_by(|a, b| figure(a).total_cmp(&figure(b)));
    runs.swap_remove(runs.len() / 2)
}

/// `field` is `VmRSS` for now, or `VmHWM` for the peak. `None` once the process has ended.
pub(crate) fn resident_mib(process: u32, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with(field))?;
    Some(line.split_whitespace().nth(1)?.parse::<f64>().ok()? / 1024.0)
}

pub(crate) fn memory(server: &Server, field: &str) -> f64 {
    server.process.id().and_then(|process| resident_mib(process, field)).expect("memory is read from Linux's /proc")
}

/// A row whose target is a range for `ratio`.
pub(crate) fn ratio_row(
    work: &str,
    ours: impl fmt::Display,
    other: impl fmt::Display,
    ratio: f64,
    target: &str,
    range: impl RangeBounds<f64>,
) {
    row(work, ours, other, &format!("{ratio:.2}"), target, range.contains(&ratio));
}

pub(crate) fn row(work: &str, ours: impl fmt::Display, other: impl fmt::Display, ratio: &str, target: &str, met: bool) {
    let verdict = match (target, met) {
        ("", _) => "",
        (_, true) => "yes",
        (_, false) => "**no**",
    };
    println!("| {work} | {ours} | {other} | {ratio} | {target} | {verdict} |");
}

/// Delays each answer, and refuses ranges of more than `range_cap` blocks.
pub(crate) fn act_as_provider(proxy: &Proxy, round_trip: Duration, range_cap: u64) {
    proxy.meddle(move |_, request, response| {
        response.delay = round_trip;
        let block = |end| {
            serde_json::from_value::<U64>(Value::clone(&request["params"][0][end]))
                .map_or(0, |number| number.to::<u64>())
        };
        if request["method"] == "eth_getLogs" && block("toBlock") - block("fromBlock") >= range_cap {
            let error = json!({ "code": -32614, "message": format!("eth_getLogs is limited to a {range_cap} range") });
            (response.status, response.body) = (413, json!({ "jsonrpc": "2.0", "id": request["id"], "error": error }));
        }
    });
}

/// The JSON-RPC calls that our server has made so far.
pub(crate) async fn calls_made(server: &Server) -> u64 {
    let page = server.get("/metrics").await.body;
    let lines = page.as_str().unwrap().lines().filter(|line| line.starts_with("ethr_resolver_rpc_calls_total"));
    lines.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap()).sum()
}
