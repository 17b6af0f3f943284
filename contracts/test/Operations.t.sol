// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Create2} from "@openzeppelin/contracts/utils/Create2.sol";
import {DID_HANDOVER_CREATION_CODE, DIDHandover} from "../src/DIDHandover.sol";
import {IIdentityController as I} from "../src/interfaces/IIdentityController.sol";
import {HI1} from "../src/libraries/HI1.sol";
import {JwtEvidence} from "../src/libraries/Jwt.sol";
import {Fixture, repeat} from "./support/Fixture.sol";
import {Log, vm} from "./support/Vm.sol";

/// @dev Checks every log of a call, in order. Signatures are spelt out because resolvers depend on them.
abstract contract LogFixture is Fixture {
    string internal constant OWNER_CHANGED = "DIDOwnerChanged(address,address,uint256)";
    string internal constant ATTRIBUTE_CHANGED = "DIDAttributeChanged(address,bytes32,bytes,uint256,uint256)";
    string internal constant DELEGATE_CHANGED = "DIDDelegateChanged(address,bytes32,address,uint256,uint256)";
    string internal constant BOOTSTRAPPED = "IdentityBootstrapped(address,address,bytes32,uint256,uint256)";
    string internal constant KEY_ADDED = "KeyAdded(address,bytes32,bytes32,uint256)";
    string internal constant KEY_REMOVED = "KeyRemoved(address,bytes32,uint256)";
    string internal constant THRESHOLD_CHANGED = "ThresholdChanged(address,uint256,uint256)";
    string internal constant AUDIENCE_ADDED = "AudienceAdded(address,string,uint256)";
    string internal constant AUDIENCE_REMOVED = "AudienceRemoved(address,string,uint256)";
    string internal constant EXECUTED = "InstructionExecuted(address,uint256,bytes32,uint256,uint256)";

    function _assertLog(Log memory log, address emitter, string memory signature, bytes memory data) internal view {
        vm.assertEq(log.emitter, emitter);
        vm.assertEq(abi.encodePacked(log.topics), abi.encode(keccak256(bytes(signature)), did));
        vm.assertEq(log.data, data);
    }

    /// @dev Runs `operations` in a new block and checks that the closing event follows exactly `count` others.
    function _logsOf(string memory operations, uint256 count) internal returns (Log[] memory logs) {
        uint256 nonce = controller.nonces(did);
        uint256 previous = controller.changed(did);
        vm.roll(previous + 10);
        vm.recordLogs();
        bytes32 hash = sha256(bytes(_run(operations)));
        logs = vm.getRecordedLogs();

        vm.assertEq(logs.length, count + 1);
        for (uint256 i = 0; i < count; ++i) {
            if (logs[i].emitter == address(controller)) previous = block.number;
        }
        _assertLog(logs[count], address(controller), EXECUTED, abi.encode(nonce, hash, count, previous));
        vm.assertEq(controller.nonces(did), nonce + 1);
        vm.assertEq(controller.changed(did), block.number);
    }
}

contract BootstrapTest is LogFixture {
    function test_handsThePredictedIdentityToTheController() public view {
        vm.assertEq(did, controller.predictIdentity(address(this), "first"));
        vm.assertEq(registry.owners(did), address(controller));
        vm.assertTrue(controller.controllerKeys(did, _keyHash(ALICE)));
        vm.assertEq(controller.keyCount(did), 1);
        vm.assertEq(controller.thresholds(did), 1);
        vm.assertEq(controller.audienceCount(did), 0);
        vm.assertEq(controller.nonces(did), 0);
        vm.assertEq(controller.changed(did), 100);
    }

    function test_emitsLinkedAndCountedEvents() public {
        vm.recordLogs();
        did = _bootstrap("second", BOB);
        Log[] memory logs = vm.getRecordedLogs();
        vm.assertEq(logs.length, 5);
        _assertCommonLogs(logs);
        _assertLog(logs[4], address(controller), BOOTSTRAPPED, abi.encode(this, bytes32("second"), 4, 100));
    }

    function test_listsAnAudience() public {
        (bytes32 qx, bytes32 qy) = _point(BOB);
        vm.recordLogs();
        did = controller.bootstrapIdentityFull("second", qx, qy, "portal");
        Log[] memory logs = vm.getRecordedLogs();
        vm.assertEq(logs.length, 6);
        _assertCommonLogs(logs);
        _assertLog(logs[4], address(controller), AUDIENCE_ADDED, abi.encode("portal", 100));
        _assertLog(logs[5], address(controller), BOOTSTRAPPED, abi.encode(this, bytes32("second"), 5, 100));
        vm.assertTrue(controller.audiences(did, keccak256("portal")));
        vm.assertEq(controller.audienceCount(did), 1);
    }

    function test_refusesAnAudienceThatNoInstructionCouldRemove() public {
        (bytes32 qx, bytes32 qy) = _point(BOB);
        string[5] memory audiences = ["", "a|b", "a\n", unicode"é", repeat("a", 257)];
        for (uint256 i = 0; i < audiences.length; ++i) {
            vm.expectRevert(abi.encodeWithSelector(HI1.InvalidAudience.selector, audiences[i]));
            controller.bootstrapIdentityFull("second", qx, qy, audiences[i]);
        }
    }

    function test_refusesAKeyOffTheCurve() public {
        (bytes32 qx,) = _point(BOB);
        vm.expectRevert(abi.encodeWithSelector(I.KeyNotOnCurve.selector, qx, qx));
        controller.bootstrapIdentityFull("second", qx, qx);
        vm.expectRevert(abi.encodeWithSelector(I.KeyNotOnCurve.selector, 0, 0));
        controller.bootstrapIdentityFull("second", 0, 0);
    }

    function test_refusesAUsedSaltEvenAfterDeactivation() public {
        (bytes32 qx, bytes32 qy) = _point(BOB);
        vm.expectRevert(abi.encodeWithSelector(I.IdentityExists.selector, did));
        controller.bootstrapIdentityFull("first", qx, qy);
        _run("Deactivate");
        vm.expectRevert(abi.encodeWithSelector(I.IdentityExists.selector, did));
        controller.bootstrapIdentityFull("first", qx, qy, "portal");
    }

    function test_anotherSenderGetsAnotherIdentity() public {
        (bytes32 qx, bytes32 qy) = _point(BOB);
        vm.prank(STRANGER);
        address other = controller.bootstrapIdentityFull("first", qx, qy);
        vm.assertNotEq(other, did);
        vm.assertEq(other, controller.predictIdentity(STRANGER, "first"));
    }

    function testFuzz_predictsByTheDocumentedFormula(address sender, bytes32 salt) public view {
        bytes32 codeHash = keccak256(bytes.concat(DID_HANDOVER_CREATION_CODE, abi.encode(registry)));
        address expected =
            Create2.computeAddress(keccak256(abi.encodePacked(sender, salt)), codeHash, address(controller));
        vm.assertEq(controller.predictIdentity(sender, salt), expected);
    }

    /// @dev A new hash moves every identity that has been predicted and not yet created.
    function test_creationCodeIsPinned() public pure {
        vm.assertEq(
            keccak256(DID_HANDOVER_CREATION_CODE), 0x766c478538fb3b8d341bc378163257003f116c8feeb469d92b689047d588787a
        );
    }

    function test_pinnedCodeIsTheCompiledSource() public pure {
        vm.assertEq(DID_HANDOVER_CREATION_CODE, type(DIDHandover).creationCode);
    }

    function testFuzz_theIdentityAnswersNoCall(bytes calldata data) public {
        (bool success,) = did.call(data);
        vm.assertFalse(success);
    }

    function _assertCommonLogs(Log[] memory logs) private view {
        (bytes32 qx, bytes32 qy) = _point(BOB);
        bytes32 name = "did/pub/JsonWebKey2020/sigAuth";
        bytes memory attribute = abi.encode(name, bytes.concat(hex"04", qx, qy), NOW + 36_500 days, 100);
        _assertLog(logs[0], address(registry), OWNER_CHANGED, abi.encode(controller, 0));
        _assertLog(logs[1], address(controller), KEY_ADDED, abi.encode(qx, qy, 0));
        _assertLog(logs[2], address(controller), THRESHOLD_CHANGED, abi.encode(1, 100));
        _assertLog(logs[3], address(registry), ATTRIBUTE_CHANGED, attribute);
    }
}

contract OperationsTest is LogFixture {
    string private constant DELEGATE = "sigAuth|0x0000000000000000000000000000000000000bad";
    bytes32 private constant NAME = "did/svc/Portal";

    function test_setAttr() public {
        Log[] memory logs = _logsOf(SET_ATTR, 1);
        _assertLog(logs[0], address(registry), ATTRIBUTE_CHANGED, abi.encode(NAME, hex"c0ffee", NOW + 3600, 100));
    }

    function test_revokeAttr() public {
        Log[] memory logs = _logsOf("RevokeAttr|did/svc/Portal|0xc0ffee", 1);
        _assertLog(logs[0], address(registry), ATTRIBUTE_CHANGED, abi.encode(NAME, hex"c0ffee", 0, 100));
    }

    function test_theLongestValidityDoesNotOverflowTheRegistry() public {
        Log[] memory logs = _logsOf("SetAttr|did/svc/Portal|0x|18446744073709551615", 1);
        _assertLog(logs[0], address(registry), ATTRIBUTE_CHANGED, abi.encode(NAME, "", NOW + type(uint64).max, 100));
    }

    function test_addAndRevokeDelegate() public {
        bytes32 kind = "sigAuth";
        Log[] memory logs = _logsOf(string.concat("AddDelegate|", DELEGATE, "|60"), 1);
        _assertLog(logs[0], address(registry), DELEGATE_CHANGED, abi.encode(kind, STRANGER, NOW + 60, 100));
        vm.assertTrue(registry.validDelegate(did, kind, STRANGER));

        logs = _logsOf(string.concat("RevokeDelegate|", DELEGATE), 1);
        _assertLog(logs[0], address(registry), DELEGATE_CHANGED, abi.encode(kind, STRANGER, NOW, 110));
        vm.assertFalse(registry.validDelegate(did, kind, STRANGER));
    }

    function test_addAndRemoveKey() public {
        (bytes32 qx, bytes32 qy) = _point(BOB);
        _assertLog(_logsOf(_addKey(BOB), 1)[0], address(controller), KEY_ADDED, abi.encode(qx, qy, 100));
        vm.assertTrue(controller.controllerKeys(did, _keyHash(BOB)));
        vm.assertEq(controller.keyCount(did), 2);

        _assertLog(_logsOf(_removeKey(BOB), 1)[0], address(controller), KEY_REMOVED, abi.encode(_keyHash(BOB), 110));
        vm.assertFalse(controller.controllerKeys(did, _keyHash(BOB)));
        vm.assertEq(controller.keyCount(did), 1);
    }

    function test_setThreshold() public {
        Log[] memory logs = _logsOf(_batch(_addKey(BOB), "SetThreshold|2"), 2);
        _assertLog(logs[1], address(controller), THRESHOLD_CHANGED, abi.encode(2, 110));
        vm.assertEq(controller.thresholds(did), 2);
    }

    function test_addAndRemoveAudience() public {
        Log[] memory logs = _logsOf("AddAudience|portal", 1);
        _assertLog(logs[0], address(controller), AUDIENCE_ADDED, abi.encode("portal", 100));
        vm.assertTrue(controller.audiences(did, keccak256("portal")));
        vm.assertEq(controller.audienceCount(did), 1);

        logs = _logsOf("RemoveAudience|portal", 1);
        _assertLog(logs[0], address(controller), AUDIENCE_REMOVED, abi.encode("portal", 110));
        vm.assertFalse(controller.audiences(did, keccak256("portal")));
        vm.assertEq(controller.audienceCount(did), 0);
    }

    function test_deactivate() public {
        Log[] memory logs = _logsOf(_batch(SET_ATTR, "Deactivate"), 3);
        _assertLog(logs[1], address(controller), THRESHOLD_CHANGED, abi.encode(0, 100));
        _assertLog(logs[2], address(registry), OWNER_CHANGED, abi.encode(0, 110));
        vm.assertEq(controller.thresholds(did), 0);
        vm.assertEq(registry.owners(did), address(0));
    }

    function test_nothingWorksAfterDeactivation() public {
        _run("Deactivate");
        bytes memory reason = abi.encodeWithSelector(I.IdentityNotActive.selector, did);
        string[5] memory operations = [SET_ATTR, _addKey(BOB), "SetThreshold|1", "AddAudience|a", "Deactivate"];
        for (uint256 i = 0; i < operations.length; ++i) {
            _refuse(operations[i], reason);
            _refuse(new JwtEvidence[](0), _instruction(operations[i]), reason);
        }
        vm.expectRevert(abi.encodeWithSignature("Error(string)", "bad_actor"));
        vm.prank(address(controller));
        registry.changeOwner(did, address(controller));
    }

    function test_changeOwnerHandsTheIdentityOverForGood() public {
        Log[] memory logs = _logsOf(_changeOwner(STRANGER), 2);
        _assertLog(logs[0], address(controller), THRESHOLD_CHANGED, abi.encode(0, 100));
        _assertLog(logs[1], address(registry), OWNER_CHANGED, abi.encode(STRANGER, 100));
        bytes memory inactive = abi.encodeWithSelector(I.IdentityNotActive.selector, did);
        _refuse(SET_ATTR, inactive);

        vm.prank(STRANGER);
        registry.changeOwner(did, address(controller));
        _refuse(SET_ATTR, inactive);
    }

    function test_changeOwnerRefusesAnOwnerThatCouldNotAct() public {
        address[3] memory owners = [address(0), did, address(controller)];
        for (uint256 i = 0; i < owners.length; ++i) {
            _refuse(_changeOwner(owners[i]), abi.encodeWithSelector(I.InvalidNewOwner.selector, owners[i]));
        }
        _run(_changeOwner(address(1)));
        vm.assertEq(registry.owners(did), address(1));
    }

    function test_aBatchHoldsSixteenOperations() public {
        string memory sixteen = string.concat(repeat(_batch(SET_ATTR, ""), 15), SET_ATTR);
        _logsOf(sixteen, 16);
        _refuse(_batch(sixteen, SET_ATTR), abi.encodeWithSelector(HI1.TooManyOperations.selector, 16));
    }

    function test_aKeyRotatesItselfOut() public {
        _run(_batch(_addKey(BOB), _removeKey(ALICE)));
        _refuse(SET_ATTR, abi.encodeWithSelector(I.UnknownKey.selector, did, _keyHash(ALICE)));
        string memory text = _instruction(SET_ATTR);
        controller.execute(_approvals(text, BOB), text);
        vm.assertEq(controller.nonces(did), 2);
    }

    function test_aFailingBatchLeavesNothingBehind() public {
        vm.roll(110);
        string memory good = string.concat("AddDelegate|", DELEGATE, "|60|AddAudience|a|", _addKey(BOB));
        _refuse(_batch(good, "SetThreshold|3"), abi.encodeWithSelector(I.InvalidThreshold.selector, 3, 2));
        vm.assertFalse(registry.validDelegate(did, "sigAuth", STRANGER));
        vm.assertFalse(controller.controllerKeys(did, _keyHash(BOB)));
        vm.assertEq(controller.audienceCount(did), 0);
        vm.assertEq(controller.nonces(did), 0);
        vm.assertEq(controller.changed(did), 100);
        vm.assertEq(registry.changed(did), 100);
    }

    function test_refusesAKeyOffTheCurveOrAlreadyThere() public {
        (bytes32 qx,) = _point(BOB);
        string memory offCurve = string.concat("AddKey|", vm.toString(bytes.concat(qx, qx)));
        _refuse(offCurve, abi.encodeWithSelector(I.KeyNotOnCurve.selector, qx, qx));
        _refuse(_addKey(ALICE), abi.encodeWithSelector(I.KeyExists.selector, did, _keyHash(ALICE)));
    }

    function test_thirtyTwoKeysCanAllBeRequiredAndNoMoreAdded() public {
        for (uint256 key = 1; key < 32; ++key) {
            _run(_addKey(key));
        }
        _refuse(_addKey(BOB), abi.encodeWithSelector(I.TooManyKeys.selector, did, 32));
        _run("SetThreshold|32");

        string memory text = _instruction("SetThreshold|31");
        JwtEvidence[] memory evidence = new JwtEvidence[](32);
        for (uint256 key = 0; key < 32; ++key) {
            evidence[key] = _approval(text, key == 0 ? ALICE : key);
        }
        controller.execute(evidence, text);
        vm.assertEq(controller.thresholds(did), 31);
    }

    function test_refusesToRemoveAnAbsentOrNeededKey() public {
        _refuse(_removeKey(BOB), abi.encodeWithSelector(I.UnknownKey.selector, did, _keyHash(BOB)));
        _refuse(_removeKey(ALICE), abi.encodeWithSelector(I.InvalidThreshold.selector, 1, 0));
        _refuse(
            string.concat(_addKey(BOB), "|SetThreshold|2|", _removeKey(BOB)),
            abi.encodeWithSelector(I.InvalidThreshold.selector, 2, 1)
        );
    }

    function test_refusesAThresholdOutOfRange() public {
        _refuse("SetThreshold|0", abi.encodeWithSelector(I.InvalidThreshold.selector, 0, 1));
        _refuse("SetThreshold|2", abi.encodeWithSelector(I.InvalidThreshold.selector, 2, 1));
        _refuse("SetThreshold|257", abi.encodeWithSelector(I.InvalidThreshold.selector, 257, 1));
    }

    function test_refusesARepeatedAbsentOrSeventeenthAudience() public {
        _run("AddAudience|portal");
        _refuse("AddAudience|portal", abi.encodeWithSelector(I.AudienceExists.selector, did, "portal"));
        _refuse("RemoveAudience|other", abi.encodeWithSelector(I.UnknownAudience.selector, did, "other"));
        for (uint256 i = 1; i < 16; ++i) {
            _run(string.concat("AddAudience|", vm.toString(i)));
        }
        _refuse("AddAudience|other", abi.encodeWithSelector(I.TooManyAudiences.selector, did, 16));
    }
}
