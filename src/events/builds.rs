//! Knowing a contract by its code.

use std::{collections::HashMap, sync::LazyLock};

use alloy_primitives::{Address, B256, b256, keccak256};

/// Where an ERC-1967 proxy keeps the address of its code.
pub(crate) const IMPLEMENTATION_SLOT: B256 =
    b256!("0x360894a13ba1a3210667c828492db98dca3e2076cc3735a920a3ca505d382bbc");

/// The deployed code of npm's ethr-did-registry 0.0.3 and 1.3.0.
pub(crate) const REGISTRIES: [B256; 2] = [
    b256!("0x91b1a9cab324a2f48a806a7a5da7ec7dfeef76effb6f0cfd5ad436d570ea87ec"),
    b256!("0x13c5fbf71b05bbc6c985c8f8bdf24489f86c0330caea90e7fbf8749087db9057"),
];
/// The IdentityController of each earlier release, by [`hash_without_address`]. All have storage layout 1.
pub(crate) const RELEASED_CONTROLLERS: [B256; 1] =
    [b256!("0x29e1736c7f8d16b1c5339b33488523b599bdadce3d8aae6427ff1591ed6a1881")];

static CODE_HASHES: LazyLock<HashMap<String, B256>> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../contracts/artifacts/code-hashes.json")).unwrap_or_default()
});

/// Whether `code_hash` is that of this release's build of `contract`.
pub(crate) fn is_our_build(contract: &str, code_hash: B256) -> bool {
    CODE_HASHES.get(contract) == Some(&code_hash)
}

/// Whether a transaction's input creates a timelock as `deploy` does. Another constructor could leave the same code
/// with an operation that is ready, and that no log shows.
pub(crate) fn creates_our_timelock(input: &[u8]) -> bool {
    let artifact: serde_json::Value =
        serde_json::from_str(include_str!("../../contracts/artifacts/TimelockController.json")).unwrap_or_default();
    artifact["bytecode"]
        .as_str()
        .and_then(|code| alloy_primitives::hex::decode(code).ok())
        .is_some_and(|code| input.starts_with(&code))
}

/// The hash of `code` with zeros wherever it holds its own address, as a UUPS implementation does.
pub(crate) fn hash_without_address(code: &[u8], address: Address) -> B256 {
    let (mut masked, word) = (code.to_vec(), address.into_word());
    for start in 0..code.len() {
        if code[start..].starts_with(word.as_slice()) {
            masked[start..start + word.len()].fill(0);
        }
    }
    keccak256(masked)
}
