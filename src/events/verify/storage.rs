//! Account and storage proofs, and where the contracts keep `changed`.

use alloy_primitives::{Address, B256, Bytes, U64, U256, keccak256, uint};
use alloy_rlp::{Decodable, Encodable};
use alloy_trie::{
    Nibbles,
    nodes::{RlpNode, TrieNode},
    proof::verify_proof,
};
use serde::Deserialize;

use super::Disproof;

/// The slot of the registry's `changed` mapping, in 0.0.3 and in 1.3.0.
const REGISTRY_CHANGED: U256 = uint!(2_U256);
/// The slot of the controller's `identities` mapping: its `STORAGE_LOCATION` and one.
const CONTROLLER_IDENTITIES: U256 = uint!(0x2f59c369a80613ce82586220718e44360c001aae5e2766d3ab971d9b08f57901_U256);
const KEY_NIBBLES: usize = 64;

/// The answer to `eth_getProof`, without the address and slots that it echoes: only those asked for count.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct RawProof {
    nonce: U64,
    balance: U256,
    storage_hash: B256,
    code_hash: B256,
    account_proof: Vec<Bytes>,
    storage_proof: Vec<RawSlot>,
}

#[derive(Deserialize)]
struct RawSlot {
    value: U256,
    proof: Vec<Bytes>,
}

pub(crate) struct Account {
    pub(crate) storage_root: B256,
    pub(crate) code_hash: B256,
    /// One for each slot that was asked for.
    pub(crate) values: Vec<U256>,
}

impl RawProof {
    /// The root that it claims to be under.
    pub(crate) fn state_root(&self) -> Option<B256> {
        self.account_proof.first().map(keccak256)
    }

    pub(crate) fn verify(self, state_root: B256, address: Address, slots: &[B256]) -> Result<Account, Disproof> {
        let mut account = Vec::new();
        let fields: [&dyn Encodable; 4] = [&self.nonce, &self.balance, &self.storage_hash, &self.code_hash];
        alloy_rlp::encode_list::<_, dyn Encodable>(&fields, &mut account);
        if !proves(state_root, address, Some(account), &self.account_proof) {
            let is_absent = proves(state_root, address, None, &self.account_proof);
            return Err(if is_absent { Disproof::NoAccount(address) } else { Disproof::Account(address) });
        }
        // anvil keeps a zero as a leaf, where other nodes prove its absence.
        let holds = |(slot, RawSlot { value, proof }): (&B256, &RawSlot)| {
            (value.is_zero() && proves(self.storage_hash, slot, None, proof))
                || proves(self.storage_hash, slot, Some(alloy_rlp::encode(value)), proof)
        };
        if self.storage_proof.len() != slots.len() || !slots.iter().zip(&self.storage_proof).all(holds) {
            return Err(Disproof::Storage(address));
        }
        let values = self.storage_proof.iter().map(|slot| slot.value).collect();
        Ok(Account { storage_root: self.storage_hash, code_hash: self.code_hash, values })
    }
}

pub(crate) fn changed_slot(is_registry: bool, identity: Address) -> B256 {
    let mapping = if is_registry { REGISTRY_CHANGED } else { CONTROLLER_IDENTITIES };
    keccak256(identity.into_word().concat_const::<32, 64>(mapping.into()))
}

/// The controller packs it into bits 64 to 127.
pub(crate) fn changed_in(is_registry: bool, value: U256) -> u64 {
    if is_registry { value.saturating_to() } else { value.as_limbs()[1] }
}

fn proves(root: B256, key: impl AsRef<[u8]>, value: Option<Vec<u8>>, proof: &[Bytes]) -> bool {
    stays_within_key(proof) && verify_proof(root, Nibbles::unpack(keccak256(key)), value, proof).is_ok()
}

/// alloy-trie panics on a path that is longer than a key. Without hash sources, a node can commit to one.
fn stays_within_key(proof: &[Bytes]) -> bool {
    let mut walked = 0;
    proof.iter().all(|node| {
        let (step, reach) = path_lengths(node);
        let fits = walked + reach <= KEY_NIBBLES;
        walked += step;
        fits
    })
}

/// The nibbles that a node takes by itself, and with the longest of the children that it holds in place.
fn path_lengths(mut node: &[u8]) -> (usize, usize) {
    let held = |child: &RlpNode| if child.is_hash() { 0 } else { path_lengths(child).1 };
    match TrieNode::decode(&mut node) {
        Ok(TrieNode::Branch(branch)) => (1, 1 + branch.stack.iter().map(held).max().unwrap_or(0)),
        Ok(TrieNode::Extension(extension)) => (extension.key.len(), extension.key.len() + held(&extension.child)),
        Ok(TrieNode::Leaf(leaf)) => (leaf.key.len(), leaf.key.len()),
        Ok(TrieNode::EmptyRoot) | Err(_) => (0, 0),
    }
}

#[cfg(test)]
mod tests {
    use alloy_trie::{HashBuilder, proof::ProofRetainer};
    use proptest::{collection::vec, prelude::*};

    use super::*;
    use crate::testing::seeded;

    /// The root of a trie in which each of 0 to 99 holds a 1, and the proof for `key`.
    fn trie_with_proof(key: u8) -> (B256, Vec<Bytes>) {
        let path = |key: u8| Nibbles::unpack(keccak256([key]));
        let mut paths = Vec::from_iter((0..100).map(path));
        paths.sort();
        let mut builder = HashBuilder::default().with_proof_retainer(ProofRetainer::new(vec![path(key)]));
        paths.into_iter().for_each(|path| builder.add_leaf(path, &[1]));
        (builder.root(), builder.take_proof_nodes().into_nodes_sorted().into_iter().map(|(_, node)| node).collect())
    }

    #[test]
    fn a_proof_that_is_cut_short_or_is_for_another_key_proves_no_absence() {
        let ((root, present), (_, absent)) = (trie_with_proof(7), trie_with_proof(200));
        assert!(proves(root, [7], Some(vec![1]), &present) && proves(root, [200], None, &absent));
        assert!((0..=present.len()).all(|length| !proves(root, [7], None, &present[..length])));
        assert!(!proves(root, [7], None, &absent));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_trie_of_the_node_s_own_making_causes_no_panic(paths in vec(vec(any::<u8>(), 0..40), 1..4), flag in 0_u8..4) {
            // Extensions above a leaf, each committing to the next.
            let mut proof: Vec<Bytes> = Vec::new();
            for path in paths {
                let prefix = if proof.is_empty() { flag << 4 } else { 0 };
                let child = proof.first().map_or(vec![1], |node| keccak256(node).to_vec());
                proof.insert(0, alloy_rlp::encode(vec![Bytes::from([&[prefix], &path[..]].concat()), child.into()]).into());
            }
            prop_assert!(!proves(keccak256(&proof[0]), [7], Some(vec![2]), &proof));
        }
    }
}
