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

    /// @dev The first index from `start` on that holds `char`, which is not NUL, or `data.length`.
    function indexOf(bytes memory data, uint256 start, bytes1 char) internal pure returns (uint256) {
        unchecked {
            for (; start < data.length; start += 32) {
                uint256 marks = mark(load(data, start, data.length), char);
                if (marks != 0) return start + firstMark(marks);
            }
            return data.length;
        }
    }

    /// @dev One in each lane that holds `char`, and zero in the others.
    function mark(uint256 word, bytes1 char) internal pure returns (uint256) {
        unchecked {
            word ^= ONES * uint8(char);
            // Adding 0x7f sets the top bit of every lane but a zero one.
            return ~(((word & LOW_BITS) + LOW_BITS) | word | LOW_BITS) >> 7;
        }
    }

    /// @dev The number of marked lanes: the product adds them all up in the top one.
    function countMarks(uint256 marks) internal pure returns (uint256) {
        unchecked {
            return (marks * ONES) >> 248;
        }
    }

    /// @dev The index of the first marked lane, or 32.
    function firstMark(uint256 marks) internal pure returns (uint256) {
        // Mark every later lane as well.
        marks |= marks >> 8;
        marks |= marks >> 16;
        marks |= marks >> 32;
        marks |= marks >> 64;
        marks |= marks >> 128;
        unchecked {
            return 32 - countMarks(marks);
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
