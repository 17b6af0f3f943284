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

/// RFC 3339, or its start: a time without a zone is UTC, and a date is its first second. The result is whole seconds;
/// a time before 1970 is 0, which is before every block.
pub(crate) fn parse_time(text: &str) -> Option<u64> {
    let completed = |rest: &str| OffsetDateTime::parse(&format!("{text}{rest}"), &Rfc3339).ok();
    let time = ["", "Z", ":00Z", "T00:00:00Z"].into_iter().find_map(completed)?;
    Some(time.unix_timestamp().max(0).cast_unsigned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn the_start_of_a_time_is_read_as_utc_or_refused(seconds in 0..MAX_TIMESTAMP, length in 0..=20_usize) {
            let expected = match length {
                10 => Some(seconds - seconds % 86_400),
                16 => Some(seconds - seconds % 60),
                19 | 20 => Some(seconds),
                _ => None,
            };
            prop_assert_eq!(parse_time(&rfc3339(seconds)[..length]), expected);
        }
    }
}
