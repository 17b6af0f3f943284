//! Chains that we know by name, and their published registries.

use alloy_primitives::{Address, address};

pub(super) struct KnownChain {
    pub(super) chain_id: u64,
    pub(super) name: &'static str,
    /// The registry, and the public endpoint that serves the chain when nothing is configured.
    pub(super) deployment: Option<(Address, &'static str)>,
}

const ORIGINAL: Address = address!("0xdca7ef03e98e0dc2b855be647c39abe984fcf21b");
const REVISED: Address = address!("0x03d5003bf0e79C5F5223588F347ebA39AfbC3818");

const fn deployed(chain_id: u64, name: &'static str, registry: Address, rpc: &'static str) -> KnownChain {
    KnownChain { chain_id, name, deployment: Some((registry, rpc)) }
}

pub(super) const KNOWN_CHAINS: &[KnownChain] = &[
    deployed(1, "mainnet", ORIGINAL, "https://ethereum-rpc.publicnode.com"),
    deployed(137, "polygon", ORIGINAL, "https://polygon-bor-rpc.publicnode.com"),
    deployed(30, "rsk", ORIGINAL, "https://public-node.rsk.co"),
    deployed(31, "rsk:testnet", ORIGINAL, "https://public-node.testnet.rsk.co"),
    deployed(11_155_111, "sepolia", REVISED, "https://ethereum-sepolia-rpc.publicnode.com"),
    deployed(100, "gno", REVISED, "https://rpc.gnosischain.com"),
    deployed(17_000, "holesky", REVISED, "https://ethereum-holesky-rpc.publicnode.com"),
    deployed(2442, "cardona", REVISED, "https://rpc.cardona.zkevm-rpc.com"),
    deployed(246, "ewc", address!("0xE29672f34e92b56C9169f9D485fFc8b9A136BCE4"), "https://rpc.energyweb.org"),
    deployed(
        73_799,
        "volta",
        address!("0xC15D5A57A8Eb0e1dCBE5D88B8f9a82017e5Cc4AF"),
        "https://volta-rpc.energyweb.org",
    ),
    deployed(
        1_313_161_554,
        "aurora",
        address!("0x63eD58B671EeD12Bc1652845ba5b2CDfBff198e0"),
        "https://mainnet.aurora.dev",
    ),
    // No registry is published on Base: the operator deploys or names one.
    KnownChain { chain_id: 8453, name: "base", deployment: None },
    KnownChain { chain_id: 84_532, name: "base-sepolia", deployment: None },
];

pub(super) fn by_id(chain_id: u64) -> Option<&'static KnownChain> {
    KNOWN_CHAINS.iter().find(|chain| chain.chain_id == chain_id)
}
