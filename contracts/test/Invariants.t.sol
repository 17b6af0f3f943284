// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {JwtEvidence} from "../src/libraries/Jwt.sol";
import {Fixture} from "./support/Fixture.sol";
import {Log, vm} from "./support/Vm.sol";

/// @notice Sends random, properly approved batches, and keeps a plain model of which must succeed and what they do.
contract Members is Fixture {
    struct Model {
        uint256 keys; // bit n: private key n + 1
        uint256 threshold;
        uint256 nonce;
    }

    uint256 private constant KEYS = 5;

    address[] private identities;
    mapping(address => Model) private models;

    constructor() {
        setUp();
        bootstrap(0);
    }

    function bootstrap(uint256 key) public {
        if (identities.length == 3) return;
        key %= KEYS;
        identities.push(_bootstrap(bytes32(identities.length), key + 1));
        models[identities[identities.length - 1]] = Model({keys: 1 << key, threshold: 1, nonce: 0});
    }

    function instruct(uint256 seed) external {
        seed = uint256(keccak256(abi.encode(seed)));
        did = identities[seed % identities.length];
        Model memory model = models[did];
        bool allowed = model.threshold != 0;
        string memory operations = SET_ATTR;
        for (uint256 i = 0; i <= (seed >> 8) % 2; ++i) {
            (string memory operation, bool valid) = _step(model, seed >> (32 * i + 32));
            (operations, allowed) = (_batch(operations, operation), allowed && valid);
        }
        if ((seed >> 16) % 32 == 0) (operations, model.threshold) = (_batch(operations, "Deactivate"), 0);

        string memory text = _instruction(operations);
        JwtEvidence[] memory evidence = _quorum(text);
        vm.recordLogs();
        (bool success,) = address(controller).call(abi.encodeCall(controller.execute, (evidence, text)));
        vm.assertEq(success, allowed);
        if (!success) return;

        Log[] memory logs = vm.getRecordedLogs();
        (,, uint256 eventCount,) = abi.decode(logs[logs.length - 1].data, (uint256, bytes32, uint256, uint256));
        vm.assertEq(eventCount, logs.length - 1);
        ++model.nonce;
        models[did] = model;
    }

    function assertThresholdsAreReachable() external view {
        for (uint256 i = 0; i < identities.length; ++i) {
            uint256 threshold = controller.thresholds(identities[i]);
            if (registry.owners(identities[i]) == address(0)) vm.assertEq(threshold, 0);
            else vm.assertTrue(1 <= threshold && threshold <= controller.keyCount(identities[i]));
        }
    }

    function assertViewsEqualTheModel() external view {
        for (uint256 i = 0; i < identities.length; ++i) {
            Model memory model = models[identities[i]];
            vm.assertEq(controller.thresholds(identities[i]), model.threshold);
            vm.assertEq(controller.nonces(identities[i]), model.nonce);
            vm.assertEq(controller.keyCount(identities[i]), _count(model.keys));
            for (uint256 key = 0; key < KEYS; ++key) {
                vm.assertEq(controller.controllerKeys(identities[i], _keyHash(key + 1)), (model.keys >> key) & 1 == 1);
            }
        }
    }

    function _step(Model memory model, uint256 random) private pure returns (string memory operation, bool valid) {
        uint256 n = uint8(random >> 8) % KEYS;
        bool present = (model.keys >> n) & 1 == 1;
        if (uint8(random) % 4 < 2) {
            (operation, valid) = (_addKey(n + 1), !present);
            model.keys |= 1 << n;
        } else if (uint8(random) % 4 == 2) {
            (operation, valid) = (_removeKey(n + 1), present && _count(model.keys) > model.threshold);
            model.keys &= ~(1 << n);
        } else {
            (operation, valid) = (string.concat("SetThreshold|", vm.toString(n)), n != 0 && n <= _count(model.keys));
            model.threshold = n;
        }
    }

    function _quorum(string memory text) private view returns (JwtEvidence[] memory evidence) {
        evidence = new JwtEvidence[](models[did].threshold);
        uint256 signed = 0;
        for (uint256 key = 0; signed < evidence.length; ++key) {
            if ((models[did].keys >> key) & 1 == 1) evidence[signed++] = _approval(text, key + 1);
        }
    }

    function _count(uint256 bits) private pure returns (uint256 count) {
        for (; bits != 0; bits >>= 1) {
            count += bits & 1;
        }
    }
}

contract InvariantsTest {
    struct FuzzSelector {
        address addr;
        bytes4[] selectors;
    }

    Members private members;

    function setUp() public {
        members = new Members();
    }

    function invariant_everyLiveIdentityCanReachItsThreshold() public view {
        members.assertThresholdsAreReachable();
    }

    function invariant_viewsEqualTheModel() public view {
        members.assertViewsEqualTheModel();
    }

    function targetContracts() public view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(members);
    }

    function targetSelectors() public view returns (FuzzSelector[] memory targets) {
        targets = new FuzzSelector[](1);
        targets[0] = FuzzSelector(address(members), new bytes4[](2));
        targets[0].selectors[0] = Members.bootstrap.selector;
        targets[0].selectors[1] = Members.instruct.selector;
    }
}
