// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Words} from "./Words.sol";

/// @notice Unpadded base64url, 24 bytes at a time where OpenZeppelin's takes three: encoding dominates a token's gas.
library Base64Url {
    // LOW_n selects the low n bits of every 8n/3.
    uint256 private constant LOW_96 = 0x0000000000000000000000000000000000000000ffffffffffffffffffffffff;
    uint256 private constant LOW_48 = 0x00000000000000000000ffffffffffff00000000000000000000ffffffffffff;
    uint256 private constant LOW_24 = 0x0000000000ffffff0000000000ffffff0000000000ffffff0000000000ffffff;
    uint256 private constant LOW_12 = 0x00000fff00000fff00000fff00000fff00000fff00000fff00000fff00000fff;
    uint256 private constant LOW_6 = 0x003f003f003f003f003f003f003f003f003f003f003f003f003f003f003f003f;

    /// @dev Encodes `data` as RFC 7515 does.
    function encode(bytes memory data) internal pure returns (bytes memory encoded) {
        unchecked {
            uint256 length = (4 * data.length + 2) / 3;
            encoded = new bytes(length + 32);
            for (uint256 i = 0; 24 * i < data.length; ++i) {
                Words.store(encoded, 32 * i, _characters(_spread(Words.load(data, 24 * i, data.length) >> 64)));
            }
            Words.truncate(encoded, length);
        }
    }

    /// @dev Gives each of the low 32 six-bit groups a byte of its own, by halving the groups five times.
    function _spread(uint256 x) private pure returns (uint256) {
        x = (x & LOW_96) | (((x >> 96) & LOW_96) << 128);
        x = (x & LOW_48) | (((x >> 48) & LOW_48) << 64);
        x = (x & LOW_24) | (((x >> 24) & LOW_24) << 32);
        x = (x & LOW_12) | (((x >> 12) & LOW_12) << 16);
        return (x & LOW_6) | (((x >> 6) & LOW_6) << 8);
    }

    /// @dev Maps each byte from 0..63 to the alphabet. `((x + ONES * (128 - n)) >> 7) & ONES` marks those from n up.
    function _characters(uint256 x) private pure returns (uint256 characters) {
        unchecked {
            characters = x + Words.ONES * 65; // 0 is "A"
            characters += (((x + Words.ONES * (128 - 26)) >> 7) & Words.ONES) * 6; // 26 is "a"
            characters -= (((x + Words.ONES * (128 - 52)) >> 7) & Words.ONES) * 75; // 52 is "0"
            characters -= (((x + Words.ONES * (128 - 62)) >> 7) & Words.ONES) * 13; // 62 is "-"
            characters += (((x + Words.ONES * (128 - 63)) >> 7) & Words.ONES) * 49; // 63 is "_"
        }
    }
}
