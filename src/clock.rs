//! Unix time and its written form.

use std::time::{SystemTime, UNIX_EPOCH};

use time::{OffsetDateTime, format_description::well_known::Rfc3339};

/// The last second of the year 9999, beyond which RFC 3339 cannot write a time.
pub(crate) const MAX_TIMESTAMP: u64 = 253_402_300_799;

pub(crate) fn unix_now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_secs())
}

/// UTC to the second. Times past [`MAX_TIMESTAMP`] are written as that.
pub(crate) fn rfc3339(seconds: u64) -> String {
    OffsetDateTime::from_unix_timestamp(seconds.min(MAX_TIMESTAMP).cast_signed())
        .ok()
        .and_then(|time| time.format(&Rfc3339).ok())
        .unwrap_or_default()
}

/// Whole seconds; a time before 1970 is 0, which is before every block.
pub(crate) fn parse_rfc3339(text: &str) -> Option<u64> {
    OffsetDateTime::parse(text, &Rfc3339).ok().map(|time| time.unix_timestamp().max(0).cast_unsigned())
}
