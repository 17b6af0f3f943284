// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Bytes} from "@openzeppelin/contracts/utils/Bytes.sol";
import {Words} from "./Words.sol";

/// @notice Finds top-level members of a JSON object.
/// @dev It reads valid JSON as any parser does, but is no validator: of a value it checks only where it ends.
/// Offsets are bounded by the length of a memory array, so their sums are unchecked.
library Json {
    /// @dev A value's place in the text, with its quotes or brackets. Both are zero for an absent member.
    struct Span {
        uint256 start;
        uint256 end;
    }

    /// @dev Counts the top-level object.
    uint256 internal constant MAX_DEPTH = 64;

    // Sets of characters: bit n stands for byte n.
    uint256 private constant WHITESPACE = (1 << 0x20) | (1 << 0x09) | (1 << 0x0a) | (1 << 0x0d);
    uint256 private constant BRACKETS = (1 << 0x5b) | (1 << 0x5d) | (1 << 0x7b) | (1 << 0x7d); // [ ] { }
    uint256 private constant PUNCTUATION = BRACKETS | (1 << 0x22) | (1 << 0x2c) | (1 << 0x3a); // and " , :
    uint256 private constant HEX_DIGITS = (0x3ff << 0x30) | (0x3f << 0x41) | (0x3f << 0x61); // 0-9 A-F a-f

    /// @dev Stands for any escaped character outside printable ASCII, so that it equals no name and no audience.
    bytes1 private constant UNPRINTABLE = 0xff;

    /// @notice The header or payload is not one JSON object.
    error MalformedJson(uint256 offset);
    /// @notice Objects and arrays nest deeper than the limit.
    error JsonTooDeep(uint256 offset, uint256 limit);
    /// @notice A member that matters occurs twice, and parsers disagree on which one counts.
    error DuplicateMember(bytes32 name);

    /// @dev The values of the top-level members with these `names`, however they are escaped. A zero ends the names.
    function findMembers(bytes memory json, bytes32[5] memory names) internal pure returns (Span[5] memory values) {
        unchecked {
            // slither-disable-next-line write-after-write
            uint256 i = _expect(json, 0, "{");
            bool more = _at(json, i) != "}";
            while (more) {
                bytes32 name;
                // `i` is read in the next line, which Slither misses.
                (name, i) = _readName(json, i);
                uint256 start = _expect(json, i, ":");
                i = _skipValue(json, start);
                for (uint256 n = 0; n < names.length && names[n] != 0; ++n) {
                    if (name != names[n]) continue;
                    Span memory found = values[n];
                    if (found.end != 0) revert DuplicateMember(name);
                    (found.start, found.end) = (start, i);
                    break;
                }
                i = _seek(json, i, ~WHITESPACE);
                more = _at(json, i) == ",";
                if (more) i = _seek(json, i + 1, ~WHITESPACE);
            }
            i = _expect(json, i, "}");
            if (i != json.length) revert MalformedJson(i);
        }
    }

    /// @dev The content of `value` if it is a string, and otherwise nothing.
    function stringAt(bytes memory json, Span memory value) internal pure returns (bytes memory text) {
        if (value.end == 0 || _at(json, value.start) != '"') return text;
        (, bool escaped) = _skipString(json, value.start);
        return _text(json, value.start, value.end, escaped);
    }

    /// @dev Whether `value` is the string whose keccak256 is `expected`.
    function isString(bytes memory json, Span memory value, bytes32 expected) internal pure returns (bool) {
        return keccak256(stringAt(json, value)) == expected;
    }

    /// @dev Whether `value` is a string whose keccak256 is in `set`, or an array that directly holds such a string.
    function hasStringIn(bytes memory json, Span memory value, mapping(bytes32 => bool) storage set)
        internal
        view
        returns (bool)
    {
        if (value.end == 0) return false;
        uint256 i = _at(json, value.start) == "[" ? _expect(json, value.start, "[") : value.start;
        if (_at(json, i) == "]") return false;
        while (true) {
            uint256 end;
            if (_at(json, i) == '"') {
                bool escaped;
                (end, escaped) = _skipString(json, i);
                if (set[keccak256(_text(json, i, end, escaped))]) return true;
            } else {
                end = _skipValue(json, i);
            }
            i = _seek(json, end, ~WHITESPACE);
            if (i + 1 >= value.end) break;
            i = _expect(json, i, ",");
        }
        return false;
    }

    /// @dev Reads the string at `start` into a word. One that a word cannot hold unambiguously reads as zero.
    function _readName(bytes memory json, uint256 start) private pure returns (bytes32 name, uint256 end) {
        if (_at(json, start) != '"') revert MalformedJson(start);
        bool escaped;
        (end, escaped) = _skipString(json, start);
        unchecked {
            uint256 from = start + 1;
            uint256 to = end - 1;
            if (escaped) {
                json = _text(json, start, end, true);
                (from, to) = (0, json.length);
            }
            // A trailing NUL would look like the word's padding.
            if (to > from && to - from <= 32 && _at(json, to - 1) != 0) name = bytes32(Words.load(json, from, to));
        }
    }

    /// @dev The content of the string `json[start:end]`.
    function _text(bytes memory json, uint256 start, uint256 end, bool escaped)
        private
        pure
        returns (bytes memory text)
    {
        unchecked {
            text = Bytes.slice(json, start + 1, end - 1);
            if (!escaped) return text;
            uint256 length = 0;
            for (uint256 i = 0; i < text.length; ++i) {
                bytes1 char = text[i];
                if (char == "\\") {
                    // {_skipString} saw to it that a character follows.
                    char = text[++i];
                    if (char == "u") {
                        char = _codePoint(json, start + i + 2, end - 1);
                        i += 4;
                    } else if (char != '"' && char != "\\" && char != "/") {
                        char = UNPRINTABLE;
                    }
                }
                text[length] = char;
                ++length;
            }
            Words.truncate(text, length);
        }
    }

    /// @dev The character named by the four hex digits at `start`, which must end by `limit`.
    function _codePoint(bytes memory json, uint256 start, uint256 limit) private pure returns (bytes1) {
        if (start + 4 > limit) revert MalformedJson(start);
        uint256 code = 0;
        for (uint256 i = start; i < start + 4; ++i) {
            uint256 digit = uint8(_at(json, i));
            if ((HEX_DIGITS >> digit) & 1 == 0) revert MalformedJson(i);
            // Letters of either case have bit 6 set, and their low four bits are 9 short of their value.
            code = (code << 4) | ((digit & 0x0f) + (digit >> 6) * 9);
        }
        return code >= 0x20 && code <= 0x7e ? bytes1(uint8(code)) : UNPRINTABLE;
    }

    /// @dev The end of the member's value that begins at `start`.
    function _skipValue(bytes memory json, uint256 start) private pure returns (uint256 end) {
        bytes1 first = _at(json, start);
        if (first == '"') {
            (end,) = _skipString(json, start);
        } else if (first == "{" || first == "[") {
            end = _skipContainer(json, start);
        } else {
            end = _seek(json, start, PUNCTUATION | WHITESPACE);
            if (end == start) revert MalformedJson(start);
        }
    }

    /// @dev The end of the object or array that opens at `i`. It stops only at brackets and backslashes, and knows
    /// from the number of quotes that it passed whether they are inside a string.
    function _skipContainer(bytes memory json, uint256 i) private pure returns (uint256) {
        unchecked {
            uint256 depth = 1;
            uint256 quotes = 0;
            while (i < json.length) {
                uint256 word = Words.load(json, i, json.length);
                // Setting bit 5 turns square brackets into curly ones.
                uint256 curly = word | (Words.ONES * 0x20);
                uint256 stops = Words.mark(curly, "{") | Words.mark(curly, "}") | Words.mark(word, "\\");
                uint256 passed = stops == 0 ? 32 : Words.firstMark(stops);
                quotes += Words.countMarks(Words.mark(word, '"') >> (8 * (32 - passed)));
                i += passed;
                if (stops == 0) continue;

                bytes1 char = _at(json, i);
                i += char == "\\" ? 2 : 1;
                if (char == "\\" || quotes % 2 == 1) continue;
                if (char == "{" || char == "[") {
                    if (++depth > MAX_DEPTH) revert JsonTooDeep(i - 1, MAX_DEPTH);
                } else if (--depth == 1) {
                    return i;
                }
            }
            revert MalformedJson(json.length);
        }
    }

    /// @dev The end of the string that opens at `i`, and whether it holds an escape.
    function _skipString(bytes memory json, uint256 i) private pure returns (uint256 end, bool escaped) {
        unchecked {
            ++i;
            while (i < json.length) {
                uint256 word = Words.load(json, i, json.length);
                uint256 stops = Words.mark(word, '"') | Words.mark(word, "\\");
                if (stops == 0) {
                    i += 32;
                    continue;
                }
                i += Words.firstMark(stops);
                if (_at(json, i) == '"') return (i + 1, escaped);
                escaped = true;
                i += 2;
            }
            revert MalformedJson(json.length);
        }
    }

    /// @dev Steps over `char` and the whitespace around it.
    function _expect(bytes memory json, uint256 i, bytes1 char) private pure returns (uint256) {
        i = _seek(json, i, ~WHITESPACE);
        if (_at(json, i) != char) revert MalformedJson(i);
        unchecked {
            return _seek(json, i + 1, ~WHITESPACE);
        }
    }

    /// @dev The first index from `i` on whose byte is in the set `chars`, or `json.length`.
    function _seek(bytes memory json, uint256 i, uint256 chars) private pure returns (uint256) {
        assembly ("memory-safe") {
            // while (i < json.length && (chars >> uint8(json[i])) & 1 == 0) ++i;
            for {} gt(lt(i, mload(json)), and(shr(byte(0, mload(add(add(json, 32), i))), chars), 1)) {} {
                i := add(i, 1)
            }
        }
        return i;
    }

    /// @dev The byte at `i`, which must exist.
    function _at(bytes memory json, uint256 i) private pure returns (bytes1 char) {
        if (i >= json.length) revert MalformedJson(json.length);
        assembly ("memory-safe") {
            // json[i], without a second bounds check.
            char := shl(248, byte(0, mload(add(add(json, 32), i))))
        }
    }
}
