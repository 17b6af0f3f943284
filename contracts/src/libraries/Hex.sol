// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Words} from "./Words.sol";

/// @notice Lower-case hex without a prefix, 32 digits at a time.
library Hex {
    // LOW_n selects the low n bits of every 2n.
    uint256 private constant LOW_4 = 0x0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f;
    uint256 private constant LOW_8 = 0x00ff00ff00ff00ff00ff00ff00ff00ff00ff00ff00ff00ff00ff00ff00ff00ff;
    uint256 private constant LOW_16 = 0x0000ffff0000ffff0000ffff0000ffff0000ffff0000ffff0000ffff0000ffff;
    uint256 private constant LOW_32 = 0x00000000ffffffff00000000ffffffff00000000ffffffff00000000ffffffff;
    uint256 private constant LOW_64 = 0x0000000000000000ffffffffffffffff0000000000000000ffffffffffffffff;

    /// @dev The 64 digits of `value`.
    function encode(bytes32 value) internal pure returns (bytes memory) {
        return abi.encode(_digits(_spread(uint256(value) >> 128)), _digits(_spread(uint128(uint256(value)))));
    }

    /// @dev Decodes `text[start:end]` if it is an even number of digits. Requires `start <= end <= text.length`.
    function tryDecode(bytes memory text, uint256 start, uint256 end) internal pure returns (bool, bytes memory) {
        unchecked {
            uint256 length = end - start;
            if (length % 2 != 0) return (false, "");
            bytes memory decoded = new bytes(length / 2 + 32);
            for (uint256 i = 0; i < length; i += 32) {
                // The last word is padded with the digit 0.
                uint256 word = Words.load(text, start + i, end) | ((Words.ONES * 0x30) >> (8 * (length - i)));
                // Letters have bit 6 set, and their low four bits are 9 short of their value.
                uint256 nibbles = ((word & LOW_4) + ((word >> 6) & Words.ONES) * 9) & LOW_4;
                // Only lower-case digits encode back to themselves.
                if (_digits(nibbles) != word) return (false, "");
                Words.store(decoded, i / 2, _pack(nibbles) << 128);
            }
            Words.truncate(decoded, length / 2);
            return (true, decoded);
        }
    }

    /// @dev Turns the nibble in each byte into its digit; adding 6 carries into bit 4 for those that become letters.
    function _digits(uint256 nibbles) private pure returns (uint256) {
        unchecked {
            return nibbles + Words.ONES * 0x30 + (((nibbles + Words.ONES * 6) >> 4) & Words.ONES) * 39;
        }
    }

    /// @dev Gives each of the low 32 nibbles a byte of its own.
    function _spread(uint256 x) private pure returns (uint256) {
        x = (x | (x << 64)) & LOW_64;
        x = (x | (x << 32)) & LOW_32;
        x = (x | (x << 16)) & LOW_16;
        x = (x | (x << 8)) & LOW_8;
        return (x | (x << 4)) & LOW_4;
    }

    /// @dev The inverse of {_spread}.
    function _pack(uint256 x) private pure returns (uint256) {
        x = (x | (x >> 4)) & LOW_8;
        x = (x | (x >> 8)) & LOW_16;
        x = (x | (x >> 16)) & LOW_32;
        x = (x | (x >> 32)) & LOW_64;
        return uint128(x | (x >> 64));
    }
}
