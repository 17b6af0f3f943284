//! The random values in links, cookies and codes.

use alloy_primitives::{B256, keccak256};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::control::random::random;

/// 192 bits, as 32 characters that are safe in a URL.
pub(super) fn new_secret() -> String {
    BASE64_URL_SAFE_NO_PAD.encode(random::<24>())
}

/// What is stored and compared in a secret's place.
pub(super) fn digest(secret: &str) -> B256 {
    keccak256(secret)
}
