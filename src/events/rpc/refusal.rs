//! Telling providers' refusals apart. Codes collide and any HTTP status may carry them, so the text decides.

use alloy_primitives::Bytes;
use serde_json::Value;

use crate::events::Fault;

const RATE: &[&str] = &[
    "rate limit",
    "rate-limit",
    "ratelimit",
    "request rate",
    "too many requests",
    "quota",
    "request count",
    "request limit",
    "compute units",
    "credits",
];
/// A balancer without a backend, as proxyd, eRPC and dRPC word it.
const OUTAGE: &[&str] = &[
    "no backend",
    "backend offline",
    "no healthy",
    "no available upstream",
    "no upstreams",
    "temporary internal error",
    "temporarily unavailable",
    "service unavailable",
];
const PAST_THE_HEAD: &[&str] = &[
    "beyond current head",
    "beyond head",
    "unknown block",
    "header not found",
    "header for hash not found",
    "block not found",
    "could not find block",
    "block is out of range",
    "blockoutofrange",
    "greater than latest",
    "after last accepted block",
    "cannot query unfinalized",
    "not currently canonical",
];
/// What clients say of dropped logs, receipts and state, and what providers say when a plan excludes them.
const PRUNED: &[&str] = &[
    "pruned",
    "pruning",
    "archive",
    "archival",
    "missing trie node",
    "historical state",
    "no historical rpc",
    "history is not available",
    "history unavailable",
    "state is not available",
    "no state available",
    "no state found",
    "state not found",
    "state already discarded",
    "world state unavailable",
    "receipt not available",
    "receipts not available",
    "receipts unavailable",
    "no receipts data",
    "but data before txnum",
    "failed to get logs for block",
    "earliest available",
    "lowest height is",
    "purged for block",
];
const TOO_MANY_RESULTS: &[&str] = &["results", "response size", "too many logs", "response is too"];
const RANGE: &[&str] = &["range", "narrow your filter", "too many blocks"];
/// Each is followed by the number of blocks allowed.
const RANGE_HINTS: &[&str] =
    &["limited to a ", "limit of ", "block range: ", "block range ", "filter: ", "up to a ", "ranges over "];

/// `message` is already safe to show; `status` is HTTP's, 200 on other transports.
pub(super) fn classify(status: u16, code: Option<i64>, message: String, data: Option<&Value>) -> Fault {
    let text = message.to_ascii_lowercase();
    let mentions = |phrases: &[&str]| phrases.iter().any(|phrase| text.contains(phrase));
    if code == Some(3) || text.contains("revert") {
        let data = data.and_then(Value::as_str).and_then(|hex| hex.parse::<Bytes>().ok()).unwrap_or_default();
        Fault::Reverted { message, data }
    } else if mentions(RATE) || (code == Some(-32016) && !text.contains("timeout")) {
        // Base's public endpoint gives this code to its rate limit, and Nethermind to a timeout.
        Fault::RateLimited(message)
    } else if code.is_some() && mentions(OUTAGE) {
        Fault::Unavailable(message)
    } else if text.contains("batch") {
        Fault::BatchTooLarge(message)
    } else if mentions(PRUNED) || code == Some(4444) {
        Fault::Pruned(message)
    } else if mentions(PAST_THE_HEAD) {
        Fault::Lagging(message)
    } else if mentions(TOO_MANY_RESULTS) {
        Fault::TooManyResults(message)
    } else if mentions(RANGE) {
        Fault::RangeTooLarge { hint: range_hint(&text), message }
    } else if matches!(status, 402 | 429) || code == Some(429) {
        Fault::RateLimited(message)
    } else if code.is_some() && matches!(status, 502 | 503) {
        Fault::Unavailable(message)
    } else if code.is_some() || status == 413 {
        Fault::Refused(message)
    } else {
        Fault::Unreachable(message)
    }
}

fn range_hint(text: &str) -> Option<u64> {
    let stated = RANGE_HINTS.iter().find_map(|phrase| leading_number(text.split_once(phrase)?.1));
    stated.or_else(|| suggested_span(text)).filter(|&blocks| blocks > 0)
}

/// Reads `500`, `10,000` and `2k`.
pub(super) fn leading_number(text: &str) -> Option<u64> {
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != ',').unwrap_or(text.len()));
    digits.replace(',', "").parse::<u64>().ok()?.checked_mul(if rest.starts_with('k') { 1000 } else { 1 })
}

/// The length of a range written as `[0x…, 0x…]`.
fn suggested_span(text: &str) -> Option<u64> {
    let (first, last) = text.split_once("[0x")?.1.split_once(']')?.0.split_once(',')?;
    let last = u64::from_str_radix(last.trim().strip_prefix("0x")?, 16).ok()?;
    last.checked_sub(u64::from_str_radix(first, 16).ok()?)?.checked_add(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_code_means_four_things() {
        let kind = |message: &str| classify(200, Some(-32005), message.to_owned(), None);
        assert!(matches!(kind("query returned more than 10000 results"), Fault::TooManyResults(_)));
        assert!(matches!(kind("project ID request rate exceeded"), Fault::RateLimited(_)));
        assert!(matches!(kind("batch too large"), Fault::BatchTooLarge(_)));
        assert!(matches!(kind("block range is too wide"), Fault::RangeTooLarge { hint: None, .. }));
        assert!(matches!(kind("block range extends beyond current head block"), Fault::Lagging(_)));
    }

    #[test]
    fn each_client_s_words_for_dropped_history_are_known() {
        for message in [
            "old data not available due to pruning: from tx: 1909646215, min tx: 3200000000",
            "seek with txNum=1962853355 but data before txNum=2662500000 is not available",
            "pruned history unavailable: requested 11849286, earliest available 15500000",
            "failed to get logs for block #0 (0xd4e567..cb8fa3)",
            "No state available for block 0x12",
            "height 5 is not available, lowest height is 900",
            "Access to archival, debug, or trace data is not included in your current plan",
            "block not found: it has been pruned",
        ] {
            assert!(matches!(classify(200, Some(-32000), message.to_owned(), None), Fault::Pruned(_)), "{message}");
        }
    }

    #[test]
    fn an_outage_a_lag_and_a_timeout_are_not_limits() {
        let kind = |status, code, message: &str| classify(status, Some(code), message.to_owned(), None);
        assert!(matches!(kind(503, -32011, "no backend is currently healthy to serve traffic"), Fault::Unavailable(_)));
        assert!(matches!(kind(400, -32019, "block is out of range"), Fault::Lagging(_)));
        assert!(matches!(kind(200, -32016, "request was canceled due to enabled timeout"), Fault::Refused(_)));
    }

    #[test]
    fn stated_limits_are_read() {
        let cases = [
            ("eth_getlogs is limited to a 10,000 range", 10_000),
            ("this block range should work: [0x10, 0x19]", 10),
            ("range 52000000 exceeds limit of 10000", 10_000),
            ("exceed maximum block range: 50000", 50_000),
            ("narrow your filter: 1000", 1000),
            ("requests with up to a 2k block range", 2000),
        ];
        for (text, blocks) in cases {
            assert_eq!(range_hint(text), Some(blocks), "{text}");
        }
    }
}
