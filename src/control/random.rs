//! The system's random numbers.

use alloy_primitives::FixedBytes;
use p256::elliptic_curve::rand_core::{OsRng, RngCore};

pub(crate) fn random<const N: usize>() -> FixedBytes<N> {
    let mut bytes = FixedBytes::ZERO;
    OsRng.fill_bytes(&mut bytes.0);
    bytes
}
