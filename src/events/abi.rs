//! The parts of the contracts' ABIs that resolving needs, and decoding a log's data by them.

use alloy_primitives::{B256, B512, U256};
use alloy_sol_types::{SolEvent, sol};

use super::Change;

sol! {
    function changed(address identity) external view returns (uint256);
    function identityOwner(address identity) external view returns (address);
    function nonces(address identity) external view returns (uint256);

    event DIDOwnerChanged(address indexed identity, address owner, uint256 previousChange);
    event DIDDelegateChanged(address indexed identity, bytes32 delegateType, address delegate, uint256 validTo, uint256 previousChange);
    event DIDAttributeChanged(address indexed identity, bytes32 name, bytes value, uint256 validTo, uint256 previousChange);

    event IdentityBootstrapped(address indexed identity, address sender, bytes32 salt, uint256 eventCount, uint256 previousChange);
    event KeyAdded(address indexed identity, bytes32 qx, bytes32 qy, uint256 previousChange);
    event KeyRemoved(address indexed identity, bytes32 keyHash, uint256 previousChange);
    event ThresholdChanged(address indexed identity, uint256 threshold, uint256 previousChange);
    event AudienceAdded(address indexed identity, string audience, uint256 previousChange);
    event AudienceRemoved(address indexed identity, string audience, uint256 previousChange);
    event InstructionExecuted(address indexed identity, uint256 nonce, bytes32 instructionHash, uint256 eventCount, uint256 previousChange);
}

/// Data that does not fit its event's signature.
pub(super) struct Undecodable;

impl From<alloy_sol_types::Error> for Undecodable {
    fn from(_: alloy_sol_types::Error) -> Self {
        Self
    }
}

/// The change and its `previousChange`; `None` for an event that is not about identities, such as `Upgraded`.
pub(super) fn decode(signature: B256, data: &[u8]) -> Result<Option<(Change, u64)>, Undecodable> {
    let small = |number: U256| u64::try_from(number).map_err(|_| Undecodable);
    let (change, previous) = match signature {
        DIDOwnerChanged::SIGNATURE_HASH => {
            let (owner, previous) = DIDOwnerChanged::abi_decode_data(data)?;
            (Change::Owner { owner }, previous)
        }
        DIDDelegateChanged::SIGNATURE_HASH => {
            let (delegate_type, delegate, valid_to, previous) = DIDDelegateChanged::abi_decode_data(data)?;
            (Change::Delegate { delegate_type, delegate, valid_to }, previous)
        }
        DIDAttributeChanged::SIGNATURE_HASH => {
            let (name, value, valid_to, previous) = DIDAttributeChanged::abi_decode_data(data)?;
            (Change::Attribute { name, value, valid_to }, previous)
        }
        IdentityBootstrapped::SIGNATURE_HASH => {
            let (sender, salt, count, previous) = IdentityBootstrapped::abi_decode_data(data)?;
            (Change::Bootstrapped { sender, salt, event_count: small(count)? }, previous)
        }
        KeyAdded::SIGNATURE_HASH => {
            let (x, y, previous) = KeyAdded::abi_decode_data(data)?;
            let key: B512 = x.concat_const(y);
            (Change::KeyAdded { key }, previous)
        }
        KeyRemoved::SIGNATURE_HASH => {
            let (key_hash, previous) = KeyRemoved::abi_decode_data(data)?;
            (Change::KeyRemoved { key_hash }, previous)
        }
        ThresholdChanged::SIGNATURE_HASH => {
            let (threshold, previous) = ThresholdChanged::abi_decode_data(data)?;
            (Change::Threshold { threshold: small(threshold)? }, previous)
        }
        AudienceAdded::SIGNATURE_HASH => {
            let (audience, previous) = AudienceAdded::abi_decode_data(data)?;
            (Change::AudienceAdded { audience }, previous)
        }
        AudienceRemoved::SIGNATURE_HASH => {
            let (audience, previous) = AudienceRemoved::abi_decode_data(data)?;
            (Change::AudienceRemoved { audience }, previous)
        }
        InstructionExecuted::SIGNATURE_HASH => {
            let (nonce, instruction_hash, count, previous) = InstructionExecuted::abi_decode_data(data)?;
            (Change::Executed { nonce: small(nonce)?, instruction_hash, event_count: small(count)? }, previous)
        }
        _ => return Ok(None),
    };
    Ok(Some((change, small(previous)?)))
}
