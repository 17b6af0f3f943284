// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Base64Url} from "../src/libraries/Base64Url.sol";
import {Hex} from "../src/libraries/Hex.sol";

/// @notice The encoders, which work a word at a time, against the definitions, which work a character at a time.
contract EncoderProofs {
    /// @dev The unit that the encoder repeats.
    function check_base64OfAnyBlock(bytes24 data) public pure {
        _checkBase64(abi.encodePacked(data));
    }

    /// @dev The two lengths that leave a group unfilled.
    function check_base64OfAnyTail(bytes1 one, bytes2 two) public pure {
        _checkBase64(abi.encodePacked(one));
        _checkBase64(abi.encodePacked(two));
    }

    function check_hexOfAnyHash(bytes32 hash) public pure {
        bytes memory text = Hex.encode(hash);
        uint256 wrong = text.length ^ 64;
        for (uint256 i = 0; i < 64; ++i) {
            uint256 nibble = (uint256(hash) >> (252 - 4 * i)) & 15;
            wrong |= uint8(text[i]) ^ _pick("0123456789abcdef", nibble);
        }
        assert(wrong == 0);
    }

    function check_hexDecodesWhatItEncodes(bytes32 hash) public pure {
        (bool valid, bytes memory decoded) = Hex.tryDecode(Hex.encode(hash), 0, 64);
        assert(valid && decoded.length == 32 && bytes32(decoded) == hash);
    }

    function check_hexDecodesNoOtherSpelling(bytes32 text) public pure {
        (bool valid, bytes memory decoded) = Hex.tryDecode(abi.encode(text), 0, 32);
        assert(!valid || bytes32(Hex.encode(bytes32(decoded))) == text);
    }

    function _checkBase64(bytes memory data) private pure {
        bytes memory text = Base64Url.encode(data);
        assert(text.length == (8 * data.length + 5) / 6);
        uint256 wrong = 0;
        for (uint256 i = 0; i < text.length; ++i) {
            uint256 group = (uint256(bytes32(data)) >> (250 - 6 * i)) & 63;
            // An index of 32 or more picks 0, and so does one that wraps below 0.
            unchecked {
                wrong |= uint8(text[i])
                ^ (_pick("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdef", group)
                    | _pick("ghijklmnopqrstuvwxyz0123456789-_", group - 32));
            }
        }
        assert(wrong == 0);
    }

    /// @dev Without a branch, each of which would double the paths.
    function _pick(bytes32 alphabet, uint256 index) private pure returns (uint256 character) {
        assembly {
            character := byte(index, alphabet)
        }
    }
}
