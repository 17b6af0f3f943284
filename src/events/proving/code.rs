//! Knowing the contracts by their proved code. Under another storage layout, a true proof would show a false 0.

use alloy_primitives::{Address, B256, keccak256};

use crate::events::{
    builds::{REGISTRIES, RELEASED_CONTROLLERS, hash_without_address, is_our_build},
    fault::Fault,
};

pub(super) fn require_registry(address: Address, code_hash: B256, trusted: &[B256]) -> Result<(), Fault> {
    require(REGISTRIES.contains(&code_hash), address, code_hash, trusted)
}

pub(super) fn require_proxy(address: Address, code_hash: B256, trusted: &[B256]) -> Result<(), Fault> {
    require(is_our_build("ERC1967Proxy", code_hash), address, code_hash, trusted)
}

/// An implementation holds its own address, so its hash differs with each deployment.
pub(super) fn require_implementation(
    address: Address,
    code_hash: B256,
    code: &[u8],
    trusted: &[B256],
) -> Result<(), Fault> {
    if keccak256(code) != code_hash {
        return Err(Fault::Unproved(format!("the code that it gave for {address} does not have the proved hash")));
    }
    let build = hash_without_address(code, address);
    require(
        is_our_build("IdentityController", build) || RELEASED_CONTROLLERS.contains(&build),
        address,
        code_hash,
        trusted,
    )
}

fn require(is_known: bool, address: Address, code_hash: B256, trusted: &[B256]) -> Result<(), Fault> {
    match code_hash {
        alloy_trie::KECCAK_EMPTY => Err(Fault::NoCode(address)),
        _ if is_known || trusted.contains(&code_hash) => Ok(()),
        _ => Err(Fault::UnknownCode { address, code_hash }),
    }
}
