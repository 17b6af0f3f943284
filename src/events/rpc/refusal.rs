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
const PAST_THE_HEAD: &[&str] = &["beyond current head", "unknown block", "header not found", "block not found"];
const PRUNED: &[&str] = &["pruned", "archive", "missing trie node", "historical state"];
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
    } else if mentions(RATE) || code == Some(-32016) {
        Fault::RateLimited(message)
    } else if text.contains("batch") {
        Fault::BatchTooLarge(message)
    } else if mentions(PAST_THE_HEAD) || text.contains("blockoutofrange") {
        Fault::Lagging(message)
    } else if mentions(PRUNED) || code == Some(4444) {
        Fault::Pruned(message)
    } else if mentions(TOO_MANY_RESULTS) {
        Fault::TooManyResults(message)
    } else if mentions(RANGE) {
        Fault::RangeTooLarge { hint: range_hint(&text), message }
    } else if matches!(status, 402 | 429) || code == Some(429) {
        Fault::RateLimited(message)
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
