// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Base64} from "@openzeppelin/contracts/utils/Base64.sol";
import {Bytes} from "@openzeppelin/contracts/utils/Bytes.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Base64Url} from "../src/libraries/Base64Url.sol";
import {Hex} from "../src/libraries/Hex.sol";
import {Json} from "../src/libraries/Json.sol";
import {Words} from "../src/libraries/Words.sol";
import {repeat} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

/// @notice Compares all assembly and word-at-a-time code with plain versions.
contract WordsTest {
    function testFuzz_load(bytes memory data, uint256 start, uint256 end) public pure {
        end %= data.length + 1;
        start %= end + 1;
        vm.assertEq(bytes32(Words.load(data, start, end)), bytes32(Bytes.slice(data, start, end)));
    }

    function testFuzz_storeAndTruncate(bytes memory head, bytes32 word, bytes memory tail, uint256 length) public pure {
        bytes memory data = bytes.concat(head, ~word, tail);
        Words.store(data, head.length, uint256(word));
        vm.assertEq(data, bytes.concat(head, word, tail));
        length %= data.length + 1;
        Words.truncate(data, length);
        vm.assertEq(data, Bytes.slice(bytes.concat(head, word, tail), 0, length));
    }

    function testFuzz_marks(bytes32 word, uint8 lane, bytes1 other) public pure {
        bytes1 char = lane < 192 ? word[lane % 32] : other;
        bytes memory expected = new bytes(32);
        (uint256 count, uint256 first) = (0, 32);
        for (uint256 i = 0; i < 32; ++i) {
            if (word[i] == char) (expected[i], count, first) = (0x01, count + 1, Math.min(first, i));
        }
        uint256 marks = Words.mark(uint256(word), char);
        vm.assertEq(abi.encode(marks), expected);
        vm.assertEq(Words.countMarks(marks), count);
        vm.assertEq(Words.firstMark(marks), first);
    }

    function testFuzz_indexOf(bytes memory data, uint8 start, uint256 pick) public pure {
        bytes1 char = data.length == 0 ? bytes1("|") : data[pick % data.length] | 0x01;
        data = _withDirtyTail(data, char);
        vm.assertEq(Words.indexOf(data, start % 64, char), Math.min(Bytes.indexOf(data, char, start % 64), data.length));
    }

    function test_isPrintableForEveryByteInEveryLane() public pure {
        bytes memory text = _withDirtyTail(bytes(repeat(" ~", 20)), 0xff);
        for (uint256 i = 0; i < text.length; ++i) {
            bytes1 original = text[i];
            for (uint256 char = 0; char < 256; ++char) {
                text[i] = bytes1(uint8(char));
                vm.assertEq(Words.isPrintable(text), char >= 0x20 && char <= 0x7e);
            }
            text[i] = original;
        }
    }

    function testFuzz_base64(bytes memory data) public pure {
        vm.assertEq(Base64Url.encode(_withDirtyTail(data, 0xff)), bytes(Base64.encodeURL(data)));
    }

    function testFuzz_hexEncode(bytes32 value) public pure {
        vm.assertEq(bytes.concat("0x", Hex.encode(value)), bytes(vm.toString(bytes.concat(value))));
    }

    function testFuzz_hexDecode(bytes memory data) public pure {
        bytes memory text = _withDirtyTail(bytes(vm.toString(data)), "f");
        (bool valid, bytes memory decoded) = Hex.tryDecode(text, 2, text.length);
        vm.assertTrue(valid);
        vm.assertEq(decoded, data);
    }

    function test_hexDecodeForEveryByteInEveryLane() public pure {
        bytes memory text = bytes(repeat("0f", 17));
        for (uint256 i = 0; i < text.length; ++i) {
            bytes1 original = text[i];
            for (uint256 char = 0; char < 256; ++char) {
                text[i] = bytes1(uint8(char));
                (bool valid,) = Hex.tryDecode(text, 0, text.length);
                vm.assertEq(valid, (char >= 0x30 && char <= 0x39) || (char >= 0x61 && char <= 0x66));
            }
            text[i] = original;
        }
    }

    /// @dev Compares where a nested value ends with a loop over its bytes. The noise need not be JSON.
    function testFuzz_jsonContainerEnd(bytes memory noise) public pure {
        bytes memory alphabet = hex"22225c5b5d7b7d7c3b3d20a2dbdcdd61616161616161616161";
        bytes memory value = "[";
        uint256 depth = 1;
        bool inString = false;
        for (uint256 i = 0; i < Math.min(noise.length, 200); ++i) {
            bytes1 char = alphabet[uint8(noise[i]) % alphabet.length];
            if (char == "\\") {
                if (inString) value = bytes.concat(value, char, alphabet[i % 4]);
                continue;
            }
            bool opens = !inString && (char == "[" || char == "{");
            bool closes = !inString && (char == "]" || char == "}");
            if ((opens && depth == 63) || (closes && depth == 1)) continue;
            if (opens) ++depth;
            if (closes) --depth;
            if (char == '"') inString = !inString;
            value = bytes.concat(value, char);
        }
        value = bytes.concat(value, bytes(inString ? '"' : ""), bytes(repeat("]", depth)));

        // Whitespace follows the text in memory, where a search that overran would go on.
        bytes memory json = _withDirtyTail(bytes.concat('{"a": ', value, ',"b":1} '), " ");
        Json.Span[5] memory found = Json.findMembers(json, [bytes32("a"), "b", 0, 0, 0]);
        vm.assertEq(
            abi.encode(found[0], found[1]), abi.encode(6, 6 + value.length, 11 + value.length, 12 + value.length)
        );
    }

    /// @dev A copy of `data` that `filler` follows in memory.
    function _withDirtyTail(bytes memory data, bytes1 filler) private pure returns (bytes memory copy) {
        copy = bytes.concat(data, bytes32(Words.ONES * uint8(filler)));
        Words.truncate(copy, data.length);
    }
}
