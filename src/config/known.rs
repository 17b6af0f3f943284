//! Chains that we know by name, and their published registries.

use alloy_primitives::{Address, address};

pub(super) struct KnownChain {
    pub(super) chain_id: u64,
    pub(super) name: &'static str,
    pub(super) registry: Option<Address>,
    /// They serve the chain when nothing is configured. None is tested, and one that is reported to refuse old logs
    /// is left out.
    pub(super) public_endpoints: &'static [&'static str],
}

/// The chain ids of RSK and its testnet.
pub(super) const RSK: [u64; 2] = [30, 31];

const ORIGINAL: Address = address!("0xdca7ef03e98e0dc2b855be647c39abe984fcf21b");
const REVISED: Address = address!("0x03d5003bf0e79C5F5223588F347ebA39AfbC3818");
const ENERGY_WEB: Address = address!("0xE29672f34e92b56C9169f9D485fFc8b9A136BCE4");
const VOLTA: Address = address!("0xC15D5A57A8Eb0e1dCBE5D88B8f9a82017e5Cc4AF");
const AURORA: Address = address!("0x63eD58B671EeD12Bc1652845ba5b2CDfBff198e0");

const fn deployed(
    chain_id: u64,
    name: &'static str,
    registry: Address,
    public_endpoints: &'static [&'static str],
) -> KnownChain {
    KnownChain { chain_id, name, registry: Some(registry), public_endpoints }
}

pub(super) const KNOWN_CHAINS: &[KnownChain] = &[
    deployed(
        1,
        "mainnet",
        ORIGINAL,
        &["https://mainnet.gateway.tenderly.co", "https://rpc.mevblocker.io", "https://eth.drpc.org"],
    ),
    deployed(137, "polygon", ORIGINAL, &["https://polygon.gateway.tenderly.co", "https://polygon.drpc.org"]),
    // RSK's public nodes have no `eth_getLogs`.
    deployed(30, "rsk", ORIGINAL, &[]),
    deployed(31, "rsk:testnet", ORIGINAL, &[]),
    deployed(
        11_155_111,
        "sepolia",
        REVISED,
        &["https://sepolia.gateway.tenderly.co", "https://rpc.sepolia.ethpandaops.io"],
    ),
    deployed(100, "gno", REVISED, &["https://rpc.gnosischain.com", "https://rpc.gnosis.gateway.fm"]),
    // Holesky is shut down.
    deployed(17_000, "holesky", REVISED, &[]),
    deployed(2442, "cardona", REVISED, &["https://rpc.cardona.zkevm-rpc.com"]),
    deployed(246, "ewc", ENERGY_WEB, &["https://rpc.energyweb.org"]),
    deployed(73_799, "volta", VOLTA, &["https://volta-rpc.energyweb.org"]),
    deployed(1_313_161_554, "aurora", AURORA, &["https://mainnet.aurora.dev"]),
    // No registry is published on Base: the operator deploys or names one.
    KnownChain { chain_id: 8453, name: "base", registry: None, public_endpoints: &[] },
    KnownChain { chain_id: 84_532, name: "base-sepolia", registry: None, public_endpoints: &[] },
];

pub(super) fn by_id(chain_id: u64) -> Option<&'static KnownChain> {
    KNOWN_CHAINS.iter().find(|chain| chain.chain_id == chain_id)
}
