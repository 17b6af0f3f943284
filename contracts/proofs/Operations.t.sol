// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {IdentityController} from "../src/IdentityController.sol";
import {IDIDRegistry} from "../src/interfaces/IDIDRegistry.sol";
import {HI1} from "../src/libraries/HI1.sol";
import {JwtEvidence} from "../src/libraries/Jwt.sol";
import {PasskeyEvidence} from "../src/libraries/Passkey.sol";

interface Halmos {
    function enableSymbolicStorage(address target) external;
}

/// @dev The controller, with a way in that comes after parsing and counting approvals.
contract ApprovedController is IdentityController {
    function useRegistry(IDIDRegistry registry_) external {
        _storage().registry = registry_;
    }

    function runApproved(HI1.Instruction memory instruction) external {
        _checkScope(instruction);
        _run(instruction, 0);
    }
}

/// @dev Every function of the registry takes the identity first.
contract RecordingRegistry {
    mapping(address identity => bool) public touched;

    fallback() external {
        touched[address(uint160(uint256(bytes32(msg.data[4:36]))))] = true;
    }
}

/// @notice What holds for any one operation, from any storage. A batch is such steps in a row.
/// @dev halmos leaves out the paths that revert, since they change nothing.
contract OperationProofs {
    struct Step {
        address did;
        uint64 nonce;
        uint8 kind;
        bytes32 name;
        bytes32[2] data;
        address account;
        uint64 number;
    }

    Halmos private constant HALMOS = Halmos(address(uint160(uint256(keccak256("svm cheat code")))));
    address private constant DID = 0x00000000000000000000000000000000000000AA;

    ApprovedController private controller;
    RecordingRegistry private registry;

    function setUp() public {
        (controller, registry) = (new ApprovedController(), new RecordingRegistry());
        HALMOS.enableSymbolicStorage(address(controller));
        controller.useRegistry(IDIDRegistry(address(registry)));
    }

    function check_theThresholdStaysWithinTheKeysOrEndsAtZero(Step memory step) public {
        if (!_isLive(step.did)) return;
        _run(step);
        bool ends = step.kind == uint8(HI1.Kind.Deactivate) || step.kind == uint8(HI1.Kind.ChangeOwner);
        assert(ends ? controller.thresholds(step.did) == 0 : _isLive(step.did));
    }

    function check_noOtherIdentityIsTouched(Step memory step, address other, bytes32 hash) public {
        if (other == step.did) return;
        uint256[7] memory before = _state(other, hash);
        _run(step);
        uint256[7] memory afterwards = _state(other, hash);
        for (uint256 i = 0; i < before.length; ++i) {
            assert(afterwards[i] == before[i]);
        }
        assert(!registry.touched(other));
    }

    function check_theNonceMustMatchAndRisesByOne(Step memory step) public {
        uint256 before = controller.nonces(step.did);
        _run(step);
        assert(step.nonce == before && controller.nonces(step.did) == before + 1);
    }

    function check_noOperationRunsAtThresholdZero(Step memory step) public {
        uint256 threshold = controller.thresholds(step.did);
        _run(step);
        assert(threshold != 0);
    }

    /// @dev Through the real entry points, where a threshold of 0 must not mean that no approval is needed.
    function check_nothingRunsWithoutEvidence(bool withPasskeys) public {
        string memory text = string.concat(
            "HI1|31337|",
            _hex(address(controller)),
            "|",
            _hex(DID),
            "|0|99|0x00000000000000000000000000000000|AddAudience|a"
        );
        JwtEvidence[] memory none;
        (bool ran,) = address(controller)
            .call(
                withPasskeys
                    ? abi.encodeCall(controller.executeWithPasskeys, (none, new PasskeyEvidence[](0), text))
                    : abi.encodeCall(controller.execute, (none, text))
            );
        assert(!ran);
    }

    function _run(Step memory step) private {
        HI1.Instruction memory instruction;
        (instruction.chainId, instruction.controller) = (uint64(block.chainid), address(controller));
        (instruction.did, instruction.nonce, instruction.expiresAt) = (step.did, step.nonce, type(uint64).max);
        instruction.operations = new HI1.Operation[](1);
        instruction.operations[0] =
            HI1.Operation(HI1.Kind(step.kind), step.name, abi.encode(step.data), step.account, step.number);
        controller.runApproved(instruction);
    }

    function _isLive(address did) private view returns (bool) {
        (uint256 threshold, uint256 keys) = (controller.thresholds(did), controller.keyCount(did));
        return 1 <= threshold && threshold <= keys && keys <= 32;
    }

    function _state(address did, bytes32 hash) private view returns (uint256[7] memory) {
        return [
            controller.nonces(did),
            controller.changed(did),
            controller.thresholds(did),
            controller.keyCount(did),
            controller.audienceCount(did),
            uint256(bytes32(abi.encode(controller.controllerKeys(did, hash)))),
            uint256(bytes32(abi.encode(controller.audiences(did, hash))))
        ];
    }

    function _hex(address account) private pure returns (string memory text) {
        bytes16 digits = "0123456789abcdef";
        text = "0x";
        for (uint256 i = 0; i < 20; ++i) {
            uint8 pair = uint8(bytes20(account)[i]);
            text = string.concat(text, string(bytes.concat(digits[pair >> 4], digits[pair & 15])));
        }
    }
}
