//! Our documents as other implementations read and write them.

mod json_ld;
mod legacy;

use alloy_primitives::{Address, keccak256};
use k256::elliptic_curve::sec1::ToEncodedPoint;

/// A compressed secp256k1 key and its address.
fn secp256k1_key(seed: u8) -> (Vec<u8>, Address) {
    let key = k256::SecretKey::from_slice(&[seed; 32]).unwrap().public_key();
    let address = Address::from_word(keccak256(&key.to_encoded_point(false).as_bytes()[1..]));
    (key.to_encoded_point(true).as_bytes().to_vec(), address)
}
