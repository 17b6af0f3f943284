//! The controller's functions, and its errors in words.

use alloy_primitives::hex;
use alloy_sol_types::{SolInterface, decode_revert_reason, sol};

use super::artifacts::CONTROLLER_ARTIFACT;
use crate::{clock::rfc3339, text::excerpt};

sol! {
    #[derive(Debug)]
    struct JwtEvidence { bytes header; bytes prefix; bytes suffix; bytes32 r; bytes32 s; bytes32 qx; bytes32 qy; }

    #[derive(Debug)]
    struct PasskeyEvidence { bytes authenticatorData; bytes clientDataJSON; bytes32 r; bytes32 s; bytes32 qx; bytes32 qy; }

    function initialize(address registry, address owner);
    function bootstrapIdentityFull(bytes32 salt, bytes32 adminQx, bytes32 adminQy);
    function bootstrapIdentityFull(bytes32 salt, bytes32 adminQx, bytes32 adminQy, string audience);
    function predictIdentity(address sender, bytes32 salt) returns (address);
    function registry() returns (address);
    function revision() returns (uint256);
    function execute(JwtEvidence[] evidence, string instruction);
    function executeWithPasskeys(JwtEvidence[] tokens, PasskeyEvidence[] passkeys, string instruction);

    #[derive(Debug)]
    interface Controller {
        error AudienceExists(address did, string audience);
        error AudienceNotListed(uint256 index);
        error DuplicateMember(bytes32 name);
        error DuplicateSigner(bytes32 keyHash);
        error IdentityExists(address did);
        error IdentityNotActive(address did);
        error InstructionExpired(uint256 expiresAt, uint256 timestamp);
        error InvalidSignature(uint256 index, bytes32 digest);
        error InvalidThreshold(uint256 threshold, uint256 keyCount);
        error JsonTooDeep(uint256 offset, uint256 limit);
        error KeyExists(address did, bytes32 keyHash);
        error MalformedJson(uint256 offset);
        error OriginNotListed(uint256 index);
        error TooFewApprovals(uint256 given, uint256 threshold);
        error UnknownAudience(address did, string audience);
        error UnknownKey(address did, bytes32 keyHash);
        error WrongNonce(uint256 given, uint256 expected);
    }
}

/// Words for the errors that can get past the local checks, as when the identity changes meanwhile; a name for the rest.
pub(super) fn explain_revert(data: &[u8]) -> String {
    use Controller::ControllerErrors as E;
    let Ok(error) = E::abi_decode(data) else { return name_revert(data) };
    match error {
        E::AudienceExists(e) => format!("the audience `{}` is listed already", excerpt(&e.audience)),
        E::AudienceNotListed(_) => "a token is for the wrong audience".to_owned(),
        E::DuplicateMember(_) => "an approval has a member twice that may occur once".to_owned(),
        E::DuplicateSigner(e) => format!("two tokens come from the key with hash {}", e.keyHash),
        E::IdentityExists(e) => format!("the identity {} exists already; choose another index or salt", e.did),
        E::IdentityNotActive(e) => format!("the identity {} is deactivated, has left, or was not created here", e.did),
        E::InstructionExpired(e) => format!("the instruction expired at {}", rfc3339(e.expiresAt.saturating_to())),
        E::InvalidSignature(_) => "a token's signature is invalid".to_owned(),
        E::InvalidThreshold(e) => format!("a threshold of {} is impossible with {} keys", e.threshold, e.keyCount),
        E::JsonTooDeep(e) => format!("a token's JSON is nested deeper than the limit of {}", e.limit),
        E::KeyExists(e) => format!("the key with hash {} already controls this identity", e.keyHash),
        E::MalformedJson(e) => format!("a token's JSON is malformed at byte {}", e.offset),
        E::OriginNotListed(_) => "a passkey was used on a site that is not one of the audiences".to_owned(),
        E::TooFewApprovals(e) => format!("only {} of {} approvals", e.given, e.threshold),
        E::UnknownAudience(e) => format!("the audience `{}` is not listed", excerpt(&e.audience)),
        E::UnknownKey(e) => format!("the key with hash {} does not control this identity", e.keyHash),
        E::WrongNonce(e) => format!("wrong nonce: the instruction has nonce {}, expected {}", e.given, e.expected),
    }
}

fn name_revert(data: &[u8]) -> String {
    let Some(selector) = data.get(..4) else { return "it gives no reason".to_owned() };
    let artifact: serde_json::Value = serde_json::from_str(CONTROLLER_ARTIFACT).unwrap_or_default();
    let signature = |item: &serde_json::Value| {
        let types: Vec<&str> = item["inputs"].as_array()?.iter().filter_map(|input| input["type"].as_str()).collect();
        Some(format!("{}({})", item["name"].as_str()?, types.join(",")))
    };
    let mut signatures = artifact["abi"].as_array().into_iter().flatten().filter_map(signature);
    signatures
        .find(|signature| alloy_primitives::keccak256(signature).starts_with(selector))
        .or_else(|| decode_revert_reason(data).map(|reason| excerpt(&reason)))
        .unwrap_or_else(|| format!("unknown error {}", excerpt(&hex::encode_prefixed(data))))
}

#[cfg(test)]
mod tests {
    use alloy_primitives::{U256, keccak256};
    use alloy_sol_types::{Revert, SolError};

    use super::*;

    #[test]
    fn every_error_with_words_is_in_the_artifact() {
        for selector in Controller::ControllerErrors::SELECTORS {
            assert_eq!(keccak256(name_revert(selector))[..4], *selector);
        }
    }

    #[test]
    fn reverts_are_decoded_and_stay_printable() {
        let wrong = Controller::WrongNonce { given: U256::from(1), expected: U256::from(2) };
        assert!(explain_revert(&wrong.abi_encode()).ends_with("nonce 1, expected 2"));
        assert_eq!(explain_revert(&keccak256("MissingPrecompile(address)")[..4]), "MissingPrecompile(address)");
        assert_eq!(explain_revert(&Revert::from("bad\nactor").abi_encode()), "revert: bad\\nactor");
        assert_eq!(explain_revert(&[0xff; 4]), "unknown error 0xffffffff");
    }
}
