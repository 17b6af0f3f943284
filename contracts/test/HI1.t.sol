// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Strings} from "@openzeppelin/contracts/utils/Strings.sol";
import {HI1} from "../src/libraries/HI1.sol";
import {HI1Harness} from "./harness/HI1Harness.sol";
import {repeat} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

contract HI1Test {
    string private constant ADDRESS = "0x00000000000000000000000000000000000000ab";
    string private constant HEADER = "HI1|8453|0x00000000000000000000000000000000000000ab|"
        "0x00000000000000000000000000000000000000cd|7|1800000000|0x000102030405060708090a0b0c0d0e0f|";

    HI1Harness private parser = new HI1Harness();

    function test_readsEveryField() public view {
        HI1.Instruction memory parsed = parser.parse(string.concat(HEADER, "SetAttr|a b|0x01ff|60|Deactivate"));
        vm.assertEq(parsed.chainId, 8453);
        vm.assertEq(parsed.controller, address(0xab));
        vm.assertEq(parsed.did, address(0xcd));
        vm.assertEq(parsed.nonce, 7);
        vm.assertEq(parsed.expiresAt, 1_800_000_000);
        vm.assertEq(bytes32(parsed.salt), bytes32(hex"000102030405060708090a0b0c0d0e0f"));
        HI1.Operation[] memory expected = new HI1.Operation[](2);
        expected[0] = HI1.Operation(HI1.Kind.SetAttr, "a b", hex"01ff", address(0), 60);
        expected[1].kind = HI1.Kind.Deactivate;
        vm.assertEq(abi.encode(parsed.operations), abi.encode(expected));
    }

    function test_refusesAnotherSpellingOfTheHeader() public {
        _refuseHeader("HI1", "hi1", abi.encodeWithSelector(HI1.UnknownVersion.selector, bytes32("hi1")));
        _refuseHeader("HI1", " HI1", abi.encodeWithSelector(HI1.UnknownVersion.selector, bytes32(" HI1")));
        _refuseHeader("HI1", "|HI1", abi.encodeWithSelector(HI1.InvalidName.selector, 0));
        _refuseHeader("8453", "08453", abi.encodeWithSelector(HI1.InvalidNumber.selector, 4));
        _refuseHeader("ab|", "AB|", abi.encodeWithSelector(HI1.InvalidHex.selector, 9));
        _refuseHeader("cd|", "|", abi.encodeWithSelector(HI1.WrongByteLength.selector, 52, 19, 20));
        _refuseHeader("|7|", "|07|", abi.encodeWithSelector(HI1.InvalidNumber.selector, 95));
        _refuseHeader("1800000000", "18e8", abi.encodeWithSelector(HI1.InvalidNumber.selector, 97));
        _refuseHeader("0f|", "0F|", abi.encodeWithSelector(HI1.InvalidHex.selector, 108));
        _refuseHeader("0f|", "0f10|", abi.encodeWithSelector(HI1.WrongByteLength.selector, 108, 17, 16));
    }

    function test_refusesAnotherSpellingOfANumber() public {
        string[13] memory numbers =
            ["", "00", "01", "+1", "-1", " 1", "1 ", "1.0", "0x1", "/", ":", "18446744073709551616", repeat("9", 78)];
        for (uint256 i = 0; i < numbers.length; ++i) {
            _refuse(string.concat("SetThreshold|", numbers[i]), _at(HI1.InvalidNumber.selector, 13));
        }
    }

    function test_refusesAnotherSpellingOfBytes() public {
        string[10] memory values = ["", "0", "ab", "0Xab", "0xAB", "0xa", "0xag", "0x0xab", " 0xab", "0xab  "];
        for (uint256 i = 0; i < values.length; ++i) {
            _refuse(string.concat("RevokeAttr|a|", values[i]), _at(HI1.InvalidHex.selector, 13));
        }
        _refuse("AddKey|0xab", abi.encodeWithSelector(HI1.WrongByteLength.selector, _offset(7), 1, 64));
        _refuse("RemoveKey|0x", abi.encodeWithSelector(HI1.WrongByteLength.selector, _offset(10), 0, 32));
        _refuse("RevokeDelegate|a|0xab", abi.encodeWithSelector(HI1.WrongByteLength.selector, _offset(17), 1, 20));
    }

    function test_refusesMissingExtraAndUnknownFields() public {
        _refuse("", _at(HI1.InvalidName.selector, 0));
        _refuse("SetThreshold|1|", _at(HI1.InvalidName.selector, 15));
        _refuse("SetAttr|a|0x", _at(HI1.MissingField.selector, 12));
        _refuse("AddAudience", _at(HI1.MissingField.selector, 11));
        _refuse("deactivate", abi.encodeWithSelector(HI1.UnknownOperation.selector, _offset(0), bytes32("deactivate")));
        _refuse("RevokeAttr|a|0x|1", abi.encodeWithSelector(HI1.UnknownOperation.selector, _offset(16), bytes32("1")));
        _refuse("Deactivate|", _at(HI1.DeactivateNotLast.selector, 11));
        _refuse("Deactivate|SetThreshold|1", _at(HI1.DeactivateNotLast.selector, 11));
        _refuse(
            "ChangeOwner|0x00000000000000000000000000000000000000aa|SetThreshold|1",
            _at(HI1.ChangeOwnerNotLast.selector, 55)
        );
        _refuseHeader("0f|Deactivate", "0f", abi.encodeWithSelector(HI1.MissingField.selector, 142));
    }

    function test_refusesWhatIsNotPrintableAscii() public {
        string[5] memory texts = ["a\n", "\ta", "a\x00", "a\x7f", unicode"é"];
        for (uint256 i = 0; i < texts.length; ++i) {
            _refuse(string.concat("AddAudience|", texts[i]), abi.encodePacked(HI1.InstructionNotPrintable.selector));
        }
    }

    function test_limitsNamesValuesAndAudiences() public {
        _assertRoundTrip(string.concat("RevokeAttr|", repeat("n", 32), "|0x", repeat("ab", 4096)));
        _assertRoundTrip(string.concat("AddAudience|", repeat("a", 256)));
        _refuse("RevokeAttr||0x", _at(HI1.InvalidName.selector, 11));
        _refuse(string.concat("RevokeDelegate|", repeat("n", 33), "|", ADDRESS), _at(HI1.InvalidName.selector, 15));
        _refuse(
            string.concat("RevokeAttr|a|0x", repeat("ab", 4097)),
            abi.encodeWithSelector(HI1.ValueTooLong.selector, _offset(13), 4097, 4096)
        );
        _refuse("RemoveAudience|", abi.encodeWithSelector(HI1.InvalidAudience.selector, ""));
        _refuse(
            string.concat("AddAudience|", repeat("a", 257)),
            abi.encodeWithSelector(HI1.InvalidAudience.selector, repeat("a", 257))
        );
    }

    function test_limitsTheInstruction() public {
        string memory longest = repeat(string.concat("RevokeAttr|a|0x", repeat("ab", 4040), "|"), 2);
        longest = string.concat(longest, "AddAudience|", repeat("a", 16_384 - _offset(bytes(longest).length + 12)));
        _assertRoundTrip(longest);
        _refuse(string.concat(longest, "a"), abi.encodeWithSelector(HI1.InstructionTooLong.selector, 16_385, 16_384));
    }

    function testFuzz_readsWhatAPlainPrinterWrites(uint256 seed) public view {
        HI1.Instruction memory instruction = _randomInstruction(seed);
        vm.assertEq(abi.encode(parser.parse(_print(instruction))), abi.encode(instruction));
    }

    /// @dev One meaning has one text: an edited text is refused, without a panic, or is how its meaning is printed.
    function testFuzz_acceptsOnlyTheCanonicalText(uint256 seed, uint256 position, uint8 edit, uint8 char) public view {
        bytes memory original = bytes(_print(_randomInstruction(seed)));
        position %= original.length;
        bytes memory edited = original;
        if (edit % 3 == 0) {
            edited[position] = bytes1(char % 128);
        } else {
            bool insert = edit % 3 == 1;
            edited = new bytes(insert ? original.length + 1 : original.length - 1);
            for (uint256 i = 0; i < edited.length; ++i) {
                if (insert && i == position) edited[i] = bytes1(char % 128);
                else edited[i] = original[i < position ? i : insert ? i - 1 : i + 1];
            }
        }
        try parser.parse(string(edited)) returns (HI1.Instruction memory parsed) {
            vm.assertEq(bytes(_print(parsed)), edited);
        } catch (bytes memory reason) {
            vm.assertTrue(reason.length >= 4 && bytes4(reason) != bytes4(keccak256("Panic(uint256)")));
        }
    }

    function _randomInstruction(uint256 seed) private pure returns (HI1.Instruction memory instruction) {
        uint256 random = uint256(keccak256(abi.encode(seed)));
        instruction.chainId = _randomNumber(random);
        instruction.controller = address(uint160(random));
        instruction.did = address(uint160(random >> 96));
        instruction.nonce = _randomNumber(random >> 72);
        instruction.expiresAt = _randomNumber(random >> 144);
        instruction.salt = bytes16(bytes32(random));
        uint256 count = 1 + (random >> 248) % (seed % 4 == 0 ? 16 : 3);
        instruction.operations = new HI1.Operation[](count);
        for (uint256 i = 0; i < count; ++i) {
            instruction.operations[i] = _randomOperation(uint256(keccak256(abi.encode(seed, i))), i == count - 1);
        }
    }

    function _randomOperation(uint256 random, bool last) private pure returns (HI1.Operation memory operation) {
        HI1.Kind kind = HI1.Kind(random % (last ? 11 : 9));
        operation.kind = kind;
        if (kind <= HI1.Kind.RevokeDelegate) operation.name = bytes32(_randomText(random, 1 + (random >> 8) % 32));
        if (kind <= HI1.Kind.RevokeAttr) operation.data = _randomBytes(random, (random >> 16) % 70);
        if (kind == HI1.Kind.AddKey) operation.data = _randomBytes(random, 64);
        if (kind == HI1.Kind.RemoveKey) operation.data = _randomBytes(random, 32);
        if (kind == HI1.Kind.AddDelegate || kind == HI1.Kind.RevokeDelegate || kind == HI1.Kind.ChangeOwner) {
            operation.account = address(uint160(random >> 96));
        }
        if (kind == HI1.Kind.AddAudience || kind == HI1.Kind.RemoveAudience) {
            operation.data = _randomText(random, 1 + (random >> 16) % 70);
        }
        if (_hasNumber(kind)) operation.number = _randomNumber(random >> 24);
    }

    function _randomNumber(uint256 random) private pure returns (uint64) {
        return uint64(random >> 8) >> (uint8(random) % 65);
    }

    function _randomBytes(uint256 random, uint256 length) private pure returns (bytes memory data) {
        data = new bytes(length);
        for (uint256 i = 0; i < length; ++i) {
            data[i] = keccak256(abi.encode(random, i))[0];
        }
    }

    function _randomText(uint256 random, uint256 length) private pure returns (bytes memory text) {
        text = _randomBytes(random, length);
        for (uint256 i = 0; i < length; ++i) {
            text[i] = bytes1(0x20 + uint8(text[i]) % 95);
            if (text[i] == "|") text[i] = "/";
        }
    }

    function _print(HI1.Instruction memory instruction) private pure returns (string memory text) {
        text = string.concat("HI1|", vm.toString(instruction.chainId), "|", Strings.toHexString(instruction.controller));
        text = string.concat(text, "|", Strings.toHexString(instruction.did), "|", vm.toString(instruction.nonce));
        text = string.concat(text, "|", vm.toString(instruction.expiresAt));
        text = string.concat(text, "|", vm.toString(bytes.concat(instruction.salt)));
        for (uint256 i = 0; i < instruction.operations.length; ++i) {
            text = string.concat(text, "|", _print(instruction.operations[i]));
        }
    }

    function _print(HI1.Operation memory operation) private pure returns (string memory text) {
        HI1.Kind kind = operation.kind;
        text = [
            "SetAttr",
            "RevokeAttr",
            "AddDelegate",
            "RevokeDelegate",
            "AddKey",
            "RemoveKey",
            "SetThreshold",
            "AddAudience",
            "RemoveAudience",
            "Deactivate",
            "ChangeOwner"
        ][uint256(kind)];
        if (kind <= HI1.Kind.RevokeDelegate) {
            text = string.concat(text, "|", vm.replace(string(bytes.concat(operation.name)), "\x00", ""));
        }
        if (kind <= HI1.Kind.RevokeAttr || kind == HI1.Kind.AddKey || kind == HI1.Kind.RemoveKey) {
            text = string.concat(text, "|", vm.toString(operation.data));
        } else if (kind <= HI1.Kind.RevokeDelegate || kind == HI1.Kind.ChangeOwner) {
            text = string.concat(text, "|", Strings.toHexString(operation.account));
        } else if (kind == HI1.Kind.AddAudience || kind == HI1.Kind.RemoveAudience) {
            text = string.concat(text, "|", string(operation.data));
        }
        if (_hasNumber(kind)) text = string.concat(text, "|", vm.toString(operation.number));
    }

    function _hasNumber(HI1.Kind kind) private pure returns (bool) {
        return kind == HI1.Kind.SetAttr || kind == HI1.Kind.AddDelegate || kind == HI1.Kind.SetThreshold;
    }

    function _assertRoundTrip(string memory operations) private view {
        string memory text = string.concat(HEADER, operations);
        vm.assertEq(bytes(_print(parser.parse(text))), bytes(text));
    }

    function _refuse(string memory operations, bytes memory reason) private {
        vm.expectRevert(reason);
        parser.parse(string.concat(HEADER, operations));
    }

    function _refuseHeader(string memory from, string memory to, bytes memory reason) private {
        string memory text = vm.replace(string.concat(HEADER, "Deactivate"), from, to);
        vm.expectRevert(reason);
        parser.parse(text);
    }

    function _at(bytes4 selector, uint256 offsetInOperations) private pure returns (bytes memory) {
        return abi.encodeWithSelector(selector, _offset(offsetInOperations));
    }

    function _offset(uint256 offsetInOperations) private pure returns (uint256) {
        return bytes(HEADER).length + offsetInOperations;
    }
}
