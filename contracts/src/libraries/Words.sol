// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

/// @notice Reads and searches text 32 bytes at a time, where a loop over bytes would cost ten times the gas.
/// @dev A word is treated as 32 one-byte lanes. No sum here carries from one lane into the next.
library Words {
    /// @dev One in every lane: `ONES * b` repeats the byte `b`.
    uint256 internal constant ONES = 0x0101010101010101010101010101010101010101010101010101010101010101;
    uint256 private constant LOW_BITS = 0x7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7f;

    /// @dev The first 32 bytes of `data[start:end]`, padded with zeros. Requires `start <= end <= data.length`.
    function load(bytes memory data, uint256 start, uint256 end) internal pure returns (uint256 word) {
        assembly ("memory-safe") {
            // The mask clears whatever lies at or after `end`.
            word := and(mload(add(add(data, 32), start)), not(shr(shl(3, sub(end, start)), not(0))))
        }
    }

    /// @dev Overwrites 32 bytes of `data`. Requires `start + 32 <= data.length`.
    function store(bytes memory data, uint256 start, uint256 word) internal pure {
        assembly ("memory-safe") {
            mstore(add(add(data, 32), start), word)
        }
    }

    /// @dev Shortens `data` in place. Requires `length <= data.length`.
    function truncate(bytes memory data, uint256 length) internal pure {
        assembly ("memory-safe") {
            mstore(data, length)
        }
    }

    /// @dev The first index from `start` on that holds `a` or `b`, or `data.length`.
    function indexOfEither(bytes memory data, uint256 start, bytes1 a, bytes1 b) internal pure returns (uint256) {
        unchecked {
            for (; start < data.length; start += 32) {
                uint256 word;
                assembly ("memory-safe") {
                    word := mload(add(add(data, 32), start))
                }
                uint256 x = word ^ (ONES * uint8(a));
                uint256 y = word ^ (ONES * uint8(b));
                // Adding 0x7f sets the top bit of every lane but a zero one, and a zero lane is a match.
                x = ~(((((x & LOW_BITS) + LOW_BITS) | x) & (((y & LOW_BITS) + LOW_BITS) | y)) | LOW_BITS);
                if (x == 0) continue;
                // Mark every lane after the first match as well, then add the marks up in the top lane.
                x |= x >> 8;
                x |= x >> 16;
                x |= x >> 32;
                x |= x >> 64;
                x |= x >> 128;
                start += 32 - (((x >> 7) * ONES) >> 248);
                break;
            }
            // A match in the memory after `data` is no match.
            return start < data.length ? start : data.length;
        }
    }

    /// @dev Whether every byte is from 0x20 to 0x7e.
    function isPrintable(bytes memory data) internal pure returns (bool) {
        unchecked {
            for (uint256 i = 0; i < data.length; i += 32) {
                uint256 word = load(data, i, data.length);
                // Pad the last word with spaces.
                word |= (ONES * 0x20) >> (8 * (data.length - i));
                uint256 low = word & LOW_BITS;
                // The three terms set a lane's top bit if it is above 0x7f, is 0x7f, or is below 0x20.
                if ((word | (low + ONES) | ~(low + ONES * 0x60)) & ~LOW_BITS != 0) return false;
            }
            return true;
        }
    }
}
