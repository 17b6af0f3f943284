// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Bytes} from "@openzeppelin/contracts/utils/Bytes.sol";
import {Hex} from "./Hex.sol";
import {Words} from "./Words.sol";

/// @notice Parses `HI1|chainId|controller|did|nonce|expiresAt|salt|operation[|operation...]`.
/// @dev Each instruction has one spelling and any other is refused. An error's `offset` is where its field begins.
library HI1 {
    enum Kind {
        SetAttr,
        RevokeAttr,
        AddDelegate,
        RevokeDelegate,
        AddKey,
        RemoveKey,
        SetThreshold,
        AddAudience,
        RemoveAudience,
        Deactivate,
        ChangeOwner
    }

    /// @dev Fields that a kind does not have are zero.
    struct Operation {
        Kind kind;
        bytes32 name; // attribute name or delegate type, padded on the right
        bytes data; // attribute value, qx and qy, key hash, or audience
        address account; // delegate or new owner
        uint64 number; // validity or threshold
    }

    struct Instruction {
        uint64 chainId;
        address controller;
        address did;
        uint64 nonce;
        uint64 expiresAt;
        bytes16 salt;
        Operation[] operations;
    }

    /// @dev `next` is where the next field begins; it is past `text.length` once the last has been read.
    struct Cursor {
        bytes text;
        uint256 next;
    }

    uint256 internal constant MAX_LENGTH = 16_384;
    uint256 internal constant MAX_OPERATIONS = 16;
    uint256 internal constant MAX_VALUE_LENGTH = 4096;
    uint256 internal constant MAX_AUDIENCE_LENGTH = 256;

    /// @notice The instruction is over the limit.
    error InstructionTooLong(uint256 length, uint256 limit);
    /// @notice The instruction holds a byte outside printable ASCII.
    error InstructionNotPrintable();
    /// @notice The first field is not `HI1`.
    error UnknownVersion(bytes32 version);
    /// @notice The text ends where a field is due.
    error MissingField(uint256 offset);
    /// @notice The field is not a decimal below 2^64 without leading zeros.
    error InvalidNumber(uint256 offset);
    /// @notice The field is not `0x` and pairs of lower-case hex digits.
    error InvalidHex(uint256 offset);
    /// @notice An address, salt, key or key hash has the wrong number of bytes.
    error WrongByteLength(uint256 offset, uint256 length, uint256 expected);
    /// @notice An attribute's value is over the limit.
    error ValueTooLong(uint256 offset, uint256 length, uint256 limit);
    /// @notice A version, operation, attribute name or delegate type does not have 1 to 32 characters.
    error InvalidName(uint256 offset);
    /// @notice An audience does not have 1 to 256 printable characters, or holds `|`.
    error InvalidAudience(string audience);
    /// @notice No operation has this name.
    error UnknownOperation(uint256 offset, bytes32 name);
    /// @notice The instruction has more operations than the limit.
    error TooManyOperations(uint256 limit);
    /// @notice Text follows `Deactivate`.
    error DeactivateNotLast(uint256 offset);
    /// @notice Text follows `ChangeOwner`.
    error ChangeOwnerNotLast(uint256 offset);

    /// @dev Parses the whole of `text`, or reverts. It looks at no state.
    function parse(bytes memory text) internal pure returns (Instruction memory instruction) {
        if (text.length > MAX_LENGTH) revert InstructionTooLong(text.length, MAX_LENGTH);
        if (!Words.isPrintable(text)) revert InstructionNotPrintable();

        Cursor memory cursor = Cursor({text: text, next: 0});
        bytes32 version = _name(cursor);
        if (version != "HI1") revert UnknownVersion(version);
        instruction.chainId = _number(cursor);
        instruction.controller = _address(cursor);
        instruction.did = _address(cursor);
        instruction.nonce = _number(cursor);
        instruction.expiresAt = _number(cursor);
        instruction.salt = bytes16(_fixedBytes(cursor, 16));
        instruction.operations = _operations(cursor, 0);
    }

    /// @dev Reverts unless an instruction can name `audience`, and so remove it.
    function checkAudience(bytes memory audience) internal pure {
        if (
            audience.length == 0 || audience.length > MAX_AUDIENCE_LENGTH || !Words.isPrintable(audience)
                || Words.indexOf(audience, 0, "|") != audience.length
        ) revert InvalidAudience(string(audience));
    }

    /// @dev Reads the operations from `index` on. It recurses so that the array is allocated once its length is known.
    function _operations(Cursor memory cursor, uint256 index) private pure returns (Operation[] memory operations) {
        if (index == MAX_OPERATIONS) revert TooManyOperations(MAX_OPERATIONS);
        Operation memory operation = _operation(cursor);
        if (cursor.next > cursor.text.length) operations = new Operation[](index + 1);
        else if (operation.kind == Kind.Deactivate) revert DeactivateNotLast(cursor.next);
        else if (operation.kind == Kind.ChangeOwner) revert ChangeOwnerNotLast(cursor.next);
        else operations = _operations(cursor, index + 1);
        operations[index] = operation;
    }

    function _operation(Cursor memory cursor) private pure returns (Operation memory operation) {
        Kind kind = _kind(cursor);
        operation.kind = kind;
        if (kind == Kind.SetAttr || kind == Kind.RevokeAttr) {
            operation.name = _name(cursor);
            operation.data = _value(cursor);
            if (kind == Kind.SetAttr) operation.number = _number(cursor);
        } else if (kind == Kind.AddDelegate || kind == Kind.RevokeDelegate) {
            operation.name = _name(cursor);
            operation.account = _address(cursor);
            if (kind == Kind.AddDelegate) operation.number = _number(cursor);
        } else if (kind == Kind.AddKey) {
            operation.data = _fixedBytes(cursor, 64);
        } else if (kind == Kind.RemoveKey) {
            operation.data = _fixedBytes(cursor, 32);
        } else if (kind == Kind.SetThreshold) {
            operation.number = _number(cursor);
        } else if (kind == Kind.AddAudience || kind == Kind.RemoveAudience) {
            (uint256 start, uint256 end) = _field(cursor);
            operation.data = Bytes.slice(cursor.text, start, end);
            checkAudience(operation.data);
        } else if (kind == Kind.ChangeOwner) {
            operation.account = _address(cursor);
        }
    }

    function _kind(Cursor memory cursor) private pure returns (Kind) {
        uint256 offset = cursor.next;
        bytes32 name = _name(cursor);
        if (name == "SetAttr") return Kind.SetAttr;
        if (name == "RevokeAttr") return Kind.RevokeAttr;
        if (name == "AddDelegate") return Kind.AddDelegate;
        if (name == "RevokeDelegate") return Kind.RevokeDelegate;
        if (name == "AddKey") return Kind.AddKey;
        if (name == "RemoveKey") return Kind.RemoveKey;
        if (name == "SetThreshold") return Kind.SetThreshold;
        if (name == "AddAudience") return Kind.AddAudience;
        if (name == "RemoveAudience") return Kind.RemoveAudience;
        if (name == "Deactivate") return Kind.Deactivate;
        if (name == "ChangeOwner") return Kind.ChangeOwner;
        revert UnknownOperation(offset, name);
    }

    /// @dev The text holds no NUL, so the padding is unambiguous.
    function _name(Cursor memory cursor) private pure returns (bytes32) {
        (uint256 start, uint256 end) = _field(cursor);
        if (end == start || end - start > 32) revert InvalidName(start);
        return bytes32(Words.load(cursor.text, start, end));
    }

    /// @dev Staying below 2^64 also keeps the registry's `block.timestamp + validity` from overflowing.
    function _number(Cursor memory cursor) private pure returns (uint64) {
        (uint256 start, uint256 end) = _field(cursor);
        // Twenty digits cannot overflow, and a byte below "0" wraps to more than 9.
        unchecked {
            uint256 length = end - start;
            uint256 digits = Words.load(cursor.text, start, end);
            if (length == 0 || length > 20 || (length > 1 && digits >> 248 == 0x30)) revert InvalidNumber(start);
            uint256 number = 0;
            for (; digits != 0; digits <<= 8) {
                uint256 digit = (digits >> 248) - 0x30;
                if (digit > 9) revert InvalidNumber(start);
                number = number * 10 + digit;
            }
            if (number > type(uint64).max) revert InvalidNumber(start);
            return uint64(number);
        }
    }

    function _address(Cursor memory cursor) private pure returns (address) {
        return address(bytes20(_fixedBytes(cursor, 20)));
    }

    function _value(Cursor memory cursor) private pure returns (bytes memory value) {
        uint256 offset = cursor.next;
        value = _bytes(cursor);
        if (value.length > MAX_VALUE_LENGTH) revert ValueTooLong(offset, value.length, MAX_VALUE_LENGTH);
    }

    function _fixedBytes(Cursor memory cursor, uint256 length) private pure returns (bytes memory value) {
        uint256 offset = cursor.next;
        value = _bytes(cursor);
        if (value.length != length) revert WrongByteLength(offset, value.length, length);
    }

    function _bytes(Cursor memory cursor) private pure returns (bytes memory) {
        (uint256 start, uint256 end) = _field(cursor);
        if (bytes2(bytes32(Words.load(cursor.text, start, end))) != "0x") revert InvalidHex(start);
        (bool valid, bytes memory value) = Hex.tryDecode(cursor.text, start + 2, end);
        if (!valid) revert InvalidHex(start);
        return value;
    }

    function _field(Cursor memory cursor) private pure returns (uint256 start, uint256 end) {
        start = cursor.next;
        if (start > cursor.text.length) revert MissingField(cursor.text.length);
        end = Words.indexOf(cursor.text, start, "|");
        unchecked {
            cursor.next = end + 1;
        }
    }
}
