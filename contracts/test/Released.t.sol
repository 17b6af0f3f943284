// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {IdentityController} from "../src/IdentityController.sol";
import {IIdentityController as I} from "../src/interfaces/IIdentityController.sol";
import {Jwt} from "../src/libraries/Jwt.sol";
import {Fixture} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

/// @notice A proxy that the released artifact has filled, upgraded to today's code.
contract ReleasedTest is Fixture {
    address private untouched;
    address private shared;
    address private elsewhere;
    address private deactivated;
    bytes private stateBefore;

    function setUp() public override {
        super.setUp();
        untouched = did;
        shared = _withHistory("shared", string.concat(_addKey(BOB), "|", _addKey(CAROL), "|AddAudience|portal"));
        _run("SetThreshold|2");
        elsewhere = _withHistory("elsewhere", "AddAudience|other|AddAudience|another");
        deactivated = _withHistory("deactivated", "Deactivate");
        stateBefore = _state();

        IdentityController today = super._newImplementation();
        vm.prank(OWNER);
        controller.upgradeToAndCall(address(today), "");
    }

    function test_everyViewAnswersAsBefore() public view {
        vm.assertEq(_state(), stateBefore);
    }

    function test_theNextNonceRunsAtTheStoredThreshold() public {
        did = shared;
        _refuse(SET_ATTR, abi.encodeWithSelector(I.TooFewApprovals.selector, 1, 2));
        string memory text = _instruction(SET_ATTR);
        controller.execute(_approvals(text, BOB, CAROL), text);
        vm.assertEq(controller.nonces(shared), 3);
    }

    function test_audiencesAndDeactivationStillBind() public {
        did = elsewhere;
        _refuse(SET_ATTR, abi.encodeWithSelector(Jwt.AudienceNotListed.selector, 0));
        did = deactivated;
        _refuse(SET_ATTR, abi.encodeWithSelector(I.IdentityNotActive.selector, deactivated));
    }

    function test_anIdentityLandsWhereTheReleasedCodePredicted() public {
        address predicted = abi.decode(stateBefore, (address));
        vm.assertEq(_bootstrap("later", BOB), predicted);
    }

    function _newImplementation() internal override returns (IdentityController) {
        return _deploy("../tests/fixtures/released/IdentityController.json");
    }

    function _withHistory(bytes32 salt, string memory operations) private returns (address) {
        vm.roll(block.number + 7);
        did = _bootstrap(salt, ALICE);
        _run(operations);
        return did;
    }

    function _state() private view returns (bytes memory state) {
        state =
            abi.encode(controller.predictIdentity(address(this), "later"), controller.owner(), controller.registry());
        address[4] memory identities = [untouched, shared, elsewhere, deactivated];
        for (uint256 i = 0; i < identities.length; ++i) {
            state = bytes.concat(state, _counts(identities[i]), _members(identities[i]));
        }
    }

    function _counts(address identity) private view returns (bytes memory) {
        return bytes.concat(
            abi.encode(controller.nonces(identity), controller.changed(identity), controller.thresholds(identity)),
            abi.encode(controller.keyCount(identity), controller.audienceCount(identity))
        );
    }

    function _members(address identity) private view returns (bytes memory members) {
        uint256[3] memory keys = [ALICE, BOB, CAROL];
        bytes32[3] memory audiences = [keccak256("portal"), keccak256("other"), keccak256("another")];
        for (uint256 i = 0; i < 3; ++i) {
            bool controls = controller.controllerKeys(identity, _keyHash(keys[i]));
            members = abi.encodePacked(members, controls, controller.audiences(identity, audiences[i]));
        }
    }
}
