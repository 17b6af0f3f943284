// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Base64Url} from "./Base64Url.sol";
import {ES256} from "./ES256.sol";
import {Json} from "./Json.sol";
import {Words} from "./Words.sol";

/// @notice A WebAuthn assertion and its signer's key.
struct PasskeyEvidence {
    bytes authenticatorData;
    bytes clientDataJSON;
    bytes32 r;
    bytes32 s;
    bytes32 qx;
    bytes32 qy;
}

/// @notice Verifies that a WebAuthn assertion approves an instruction. Whether its key may is the caller's question.
library Passkey {
    uint256 internal constant MAX_LENGTH = 4096;
    /// @dev The hash of the relying party's id (32 bytes), the flags (1) and a counter (4).
    uint256 private constant MIN_AUTHENTICATOR_DATA_LENGTH = 37;
    uint256 private constant FLAGS_OFFSET = 32;
    bytes1 private constant USER_PRESENT_AND_VERIFIED = 0x05;

    /// @notice The authenticator data of passkey `index` is under 37 bytes, or it or the client data is over 4096.
    error InvalidPasskeyLength(uint256 index);
    /// @notice The user-present or the user-verified flag is not set.
    error UserNotVerified(uint256 index);
    /// @notice The client data's `type` is not `webauthn.get`.
    error NotAnAssertion(uint256 index);
    /// @notice The client data's `challenge` is not the instruction's hash.
    error HashNotInChallenge(uint256 index);
    /// @notice The client data's `origin` is none of the identity's audiences.
    error OriginNotListed(uint256 index);
    /// @notice The assertion was made in a frame of another origin.
    error CrossOriginAssertion(uint256 index);
    /// @notice The key did not sign this assertion.
    error InvalidPasskeySignature(uint256 index);

    /// @dev Reverts unless `evidence` approves `instructionHash` and, if `restricted`, comes from one of `audiences`.
    /// `index` only labels the errors.
    function verify(
        PasskeyEvidence calldata evidence,
        uint256 index,
        bytes32 instructionHash,
        bool restricted,
        mapping(bytes32 => bool) storage audiences
    ) internal view {
        bytes memory authenticatorData = evidence.authenticatorData;
        bytes memory clientData = evidence.clientDataJSON;
        if (
            authenticatorData.length < MIN_AUTHENTICATOR_DATA_LENGTH || authenticatorData.length > MAX_LENGTH
                || clientData.length > MAX_LENGTH
        ) revert InvalidPasskeyLength(index);
        if (authenticatorData[FLAGS_OFFSET] & USER_PRESENT_AND_VERIFIED != USER_PRESENT_AND_VERIFIED) {
            revert UserNotVerified(index);
        }

        bytes memory origin = _checkedOrigin(clientData, index, instructionHash);
        if (restricted && !audiences[keccak256(origin)]) revert OriginNotListed(index);

        bytes32 digest = sha256(bytes.concat(authenticatorData, sha256(clientData)));
        if (!ES256.verify(digest, evidence.r, evidence.s, evidence.qx, evidence.qy)) {
            revert InvalidPasskeySignature(index);
        }
    }

    /// @dev Checks the other members of the client data, and returns its `origin`.
    function _checkedOrigin(bytes memory clientData, uint256 index, bytes32 instructionHash)
        private
        pure
        returns (bytes memory)
    {
        Json.Span[5] memory members =
            Json.findMembers(clientData, [bytes32("type"), "challenge", "crossOrigin", "origin", 0]);
        if (!Json.isString(clientData, members[0], keccak256("webauthn.get"))) revert NotAnAssertion(index);
        bytes memory challenge = Base64Url.encode(abi.encode(instructionHash));
        if (!Json.isString(clientData, members[1], keccak256(challenge))) revert HashNotInChallenge(index);
        Json.Span memory crossOrigin = members[2];
        if (crossOrigin.end != 0 && bytes32(Words.load(clientData, crossOrigin.start, crossOrigin.end)) != "false") {
            revert CrossOriginAssertion(index);
        }
        return Json.stringAt(clientData, members[3]);
    }
}
