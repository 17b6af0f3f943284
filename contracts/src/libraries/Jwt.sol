// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Base64Url} from "./Base64Url.sol";
import {ES256} from "./ES256.sol";
import {Hex} from "./Hex.sol";
import {Json} from "./Json.sol";
import {Words} from "./Words.sol";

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

    /// @dev Nearly every key-binding JWT has one of these headers, which need no reading.
    bytes32 private constant USUAL_HEADER = keccak256('{"alg":"ES256","typ":"kb+jwt"}');
    bytes32 private constant USUAL_HEADER_REVERSED = keccak256('{"typ":"kb+jwt","alg":"ES256"}');

    /// @notice The decoded header of evidence `index` is over the limit.
    error HeaderTooLong(uint256 index, uint256 length, uint256 limit);
    /// @notice The decoded payload of evidence `index` is over the limit.
    error PayloadTooLong(uint256 index, uint256 length, uint256 limit);
    /// @notice The header's `alg` is not `ES256`.
    error UnsupportedAlgorithm(uint256 index);
    /// @notice The header has `crit`, and no extension is understood here.
    error UnsupportedCriticalHeader(uint256 index);
    /// @notice The header's `typ` is not that of a plain JWT, a key-binding JWT or a presentation.
    error UnsupportedTokenType(uint256 index);
    /// @notice A plain JWT has a top-level `vc`, `vct` or `_sd`, which makes it a credential.
    error TokenIsCredential(uint256 index);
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
        bytes memory header = evidence.header;
        bool plain = _checkHeader(header, index);
        (bytes memory payload, Json.Span memory audience) = _checkedPayload(evidence, index, instructionHash, plain);
        if (restricted && !Json.hasStringIn(payload, audience, audiences)) revert AudienceNotListed(index);

        bytes32 digest = sha256(bytes.concat(Base64Url.encode(header), ".", Base64Url.encode(payload)));
        if (!ES256.verify(digest, evidence.r, evidence.s, evidence.qx, evidence.qy)) {
            revert InvalidSignature(index, digest);
        }
    }

    /// @dev Returns whether the token is a plain JWT, whose header does not say what it is for.
    function _checkHeader(bytes memory header, uint256 index) private pure returns (bool plain) {
        if (header.length > MAX_HEADER_LENGTH) revert HeaderTooLong(index, header.length, MAX_HEADER_LENGTH);
        bytes32 headerHash = keccak256(header);
        if (headerHash == USUAL_HEADER || headerHash == USUAL_HEADER_REVERSED) return false;

        Json.Span[5] memory members = Json.findMembers(header, [bytes32("alg"), "crit", "typ", 0, 0]);
        if (!Json.isString(header, members[0], keccak256("ES256"))) revert UnsupportedAlgorithm(index);
        if (members[1].end != 0) revert UnsupportedCriticalHeader(index);
        if (members[2].end == 0) return true;

        bytes32 subtype = _subtype(Json.stringAt(header, members[2]));
        if (subtype == "jwt") return true;
        if (subtype != "kb+jwt" && bytes3(subtype) != "vp+") revert UnsupportedTokenType(index);
        return false;
    }

    /// @dev The first 32 characters of a media type, in lower case and without `application/`.
    function _subtype(bytes memory mediaType) private pure returns (bytes32 subtype) {
        for (uint256 i = 0; i < mediaType.length; ++i) {
            bytes1 char = mediaType[i];
            if (char >= "A" && char <= "Z") mediaType[i] = char | 0x20;
        }
        subtype = bytes32(Words.load(mediaType, 0, mediaType.length));
        if (bytes12(subtype) == "application/") subtype = bytes32(Words.load(mediaType, 12, mediaType.length));
    }

    function _checkedPayload(JwtEvidence calldata evidence, uint256 index, bytes32 instructionHash, bool plain)
        private
        pure
        returns (bytes memory payload, Json.Span memory audience)
    {
        bytes calldata prefix = evidence.prefix;
        payload = bytes.concat(prefix, Hex.encode(instructionHash), evidence.suffix);
        if (payload.length > MAX_PAYLOAD_LENGTH) revert PayloadTooLong(index, payload.length, MAX_PAYLOAD_LENGTH);

        bytes32[5] memory names = [bytes32("nonce"), "aud", 0, 0, 0];
        if (plain) (names[2], names[3], names[4]) = ("vc", "vct", "_sd");
        Json.Span[5] memory claims = Json.findMembers(payload, names);
        if (claims[2].end | claims[3].end | claims[4].end != 0) revert TokenIsCredential(index);

        Json.Span memory nonce = claims[0];
        // Offsets in a payload of bounded length cannot overflow.
        unchecked {
            if (nonce.start + 1 != prefix.length || nonce.end != prefix.length + 65 || payload[nonce.start] != '"') {
                revert HashNotInNonce(index, instructionHash);
            }
        }
        audience = claims[1];
    }
}
