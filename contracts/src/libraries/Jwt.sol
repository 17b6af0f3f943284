// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Errors} from "@openzeppelin/contracts/utils/Errors.sol";
import {P256} from "@openzeppelin/contracts/utils/cryptography/P256.sol";
import {Base64Url} from "./Base64Url.sol";
import {Hex} from "./Hex.sol";
import {Json} from "./Json.sol";

/// @notice An ES256 JWT and its signer's key. The decoded payload is `prefix`, the instruction's hash in hex, `suffix`.
struct JwtEvidence {
    bytes header;
    bytes prefix;
    bytes suffix;
    bytes32 r;
    bytes32 s;
    bytes32 qx;
    bytes32 qy;
}

/// @notice Verifies that a JWT approves an instruction. Whether its key may do so is the caller's question.
library Jwt {
    uint256 internal constant MAX_HEADER_LENGTH = 8192;
    uint256 internal constant MAX_PAYLOAD_LENGTH = 32_768;

    /// @notice The decoded header of evidence `index` is over the limit.
    error HeaderTooLong(uint256 index, uint256 length, uint256 limit);
    /// @notice The decoded payload of evidence `index` is over the limit.
    error PayloadTooLong(uint256 index, uint256 length, uint256 limit);
    /// @notice The header's `alg` is not `ES256`.
    error UnsupportedAlgorithm(uint256 index);
    /// @notice The header has `crit`, and no extension is understood here.
    error UnsupportedCriticalHeader(uint256 index);
    /// @notice The hash is not the whole value of the payload's top-level `nonce`.
    error HashNotInNonce(uint256 index, bytes32 instructionHash);
    /// @notice The payload's top-level `aud` names none of the identity's audiences.
    error AudienceNotListed(uint256 index);
    /// @notice The key did not sign the token rebuilt around this instruction's hash.
    error InvalidSignature(uint256 index, bytes32 digest);

    /// @dev Reverts unless `evidence` approves `instructionHash` and, if `restricted`, is for one of `audiences`.
    /// `index` only labels the errors.
    function verify(
        JwtEvidence calldata evidence,
        uint256 index,
        bytes32 instructionHash,
        bool restricted,
        mapping(bytes32 => bool) storage audiences
    ) internal view {
        bytes memory header = _checkedHeader(evidence.header, index);
        (bytes memory payload, Json.Span memory audience) = _checkedPayload(evidence, index, instructionHash);
        if (restricted && !Json.hasStringIn(payload, audience, audiences)) revert AudienceNotListed(index);

        bytes32 digest = sha256(bytes.concat(Base64Url.encode(header), ".", Base64Url.encode(payload)));
        if (!_isSigned(evidence, digest)) revert InvalidSignature(index, digest);
    }

    /// @dev Reverts unless the chain verifies a known-good signature: a missing precompile looks like a bad signature.
    function requirePrecompile() internal view {
        bool verified = P256.verifyNative({
            h: 0x38294d4ef7bf55b8dddb2f0a05a24e2e66c93b9a80a5677341e5574c59eaea95,
            r: 0x867dca28cf747ce544cb2cfd966fc85aff0239ef3599204820194fce66505c1b,
            s: 0x5bbb08b17584647dd48f88f73475789e0c7c956a9608591c5db6b57df7f8a468,
            qx: 0x64fd3bf2ac5921909b4e9efdfa8582ed3154c5f45393fc117b45523ea2eb881c,
            qy: 0x1aa13bbf413148a1881d3318474db648c89ef11a4e20239d28c99bb42c511c9b
        });
        if (!verified) revert Errors.MissingPrecompile(address(0x100));
    }

    function _checkedHeader(bytes calldata submitted, uint256 index) private pure returns (bytes memory header) {
        if (submitted.length > MAX_HEADER_LENGTH) revert HeaderTooLong(index, submitted.length, MAX_HEADER_LENGTH);
        header = submitted;
        (Json.Span memory algorithm, Json.Span memory critical) = Json.findMembers(header, "alg", "crit");
        if (!Json.isString(header, algorithm, "ES256")) revert UnsupportedAlgorithm(index);
        if (critical.end != 0) revert UnsupportedCriticalHeader(index);
    }

    function _checkedPayload(JwtEvidence calldata evidence, uint256 index, bytes32 instructionHash)
        private
        pure
        returns (bytes memory payload, Json.Span memory audience)
    {
        uint256 hashStart = evidence.prefix.length;
        uint256 length = hashStart + 64 + evidence.suffix.length;
        if (length > MAX_PAYLOAD_LENGTH) revert PayloadTooLong(index, length, MAX_PAYLOAD_LENGTH);
        payload = bytes.concat(evidence.prefix, Hex.encode(instructionHash), evidence.suffix);

        Json.Span memory nonce;
        (nonce, audience) = Json.findMembers(payload, "nonce", "aud");
        if (nonce.start + 1 != hashStart || nonce.end != hashStart + 65 || payload[nonce.start] != '"') {
            revert HashNotInNonce(index, instructionHash);
        }
    }

    /// @dev Wallets do not normalise `s` and OpenZeppelin refuses a high one. Malleability is harmless here, since
    /// the identity's nonce stops replay and approvals are counted by key.
    function _isSigned(JwtEvidence calldata evidence, bytes32 digest) private view returns (bool) {
        uint256 s = uint256(evidence.s);
        if (s > P256.N / 2 && s < P256.N) s = P256.N - s;
        return P256.verifyNative(digest, evidence.r, bytes32(s), evidence.qx, evidence.qy);
    }
}
