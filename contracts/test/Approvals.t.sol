// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {P256} from "@openzeppelin/contracts/utils/cryptography/P256.sol";
import {IdentityController} from "../src/IdentityController.sol";
import {IIdentityController as I} from "../src/interfaces/IIdentityController.sol";
import {Jwt, JwtEvidence} from "../src/libraries/Jwt.sol";
import {Fixture} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

/// @notice Who may approve an instruction, and where and when the approval holds.
contract ApprovalsTest is Fixture {
    function test_anyoneMaySubmit() public {
        string memory text = _instruction(SET_ATTR);
        JwtEvidence[] memory evidence = _approvals(text, ALICE);
        vm.prank(STRANGER);
        controller.execute(evidence, text);
        vm.assertEq(controller.nonces(did), 1);
    }

    function test_twoOfThreeInAnyOrder() public {
        _makeTwoOfThree();
        string memory text = _instruction(SET_ATTR);
        controller.execute(_approvals(text, BOB, CAROL), text);
        text = _instruction(SET_ATTR);
        controller.execute(_approvals(text, CAROL, BOB), text);
        vm.assertEq(controller.nonces(did), 3);
    }

    function test_refusesTooFewEvenToLowerTheThreshold() public {
        _makeTwoOfThree();
        _refuse("SetThreshold|1", abi.encodeWithSelector(I.TooFewApprovals.selector, 1, 2));
    }

    function test_refusesNoEvidence() public {
        _refuse(new JwtEvidence[](0), _instruction(SET_ATTR), abi.encodeWithSelector(I.TooFewApprovals.selector, 0, 1));
    }

    function test_refusesNoEvidenceAtThresholdZero() public {
        did = controller.predictIdentity(address(this), "not yet");
        _refuse(
            new JwtEvidence[](0), _instruction(_addKey(BOB)), abi.encodeWithSelector(I.IdentityNotActive.selector, did)
        );
    }

    function test_refusesOneKeyTwice() public {
        _makeTwoOfThree();
        string memory text = _instruction(SET_ATTR);
        bytes memory reason = abi.encodeWithSelector(I.DuplicateSigner.selector, _keyHash(BOB));
        JwtEvidence[] memory evidence = _approvals(text, BOB, BOB);
        _refuse(evidence, text, reason);
        evidence[1].s = bytes32(P256.N - uint256(evidence[1].s));
        _refuse(evidence, text, reason);
        evidence[1] = _sign(text, BOB, HEADER, '{"nonce":"', '"}');
        _refuse(evidence, text, reason);
    }

    function test_refusesAStrangersKeyEvenOneThatTheInstructionAdds() public {
        _bootstrap("bob's own", BOB);
        string memory text = _instruction(_addKey(BOB));
        _refuse(_approvals(text, BOB), text, abi.encodeWithSelector(I.UnknownKey.selector, did, _keyHash(BOB)));
    }

    function test_refusesAStrangersSignatureUnderAControllingKey() public {
        string memory text = _instruction(SET_ATTR);
        JwtEvidence[] memory evidence = _approvals(text, BOB);
        (evidence[0].qx, evidence[0].qy) = _point(ALICE);
        _refuseSignature(evidence, text, 0);
    }

    function test_refusesBadEvidenceBeyondTheThreshold() public {
        _run(_addKey(BOB));
        string memory text = _instruction(SET_ATTR);
        JwtEvidence[] memory evidence = _approvals(text, ALICE, BOB);
        evidence[1].r = evidence[0].r;
        _refuseSignature(evidence, text, 1);
    }

    function test_acceptsBothFormsOfS() public {
        _run(SET_ATTR);
        string memory text = _instruction(SET_ATTR);
        JwtEvidence[] memory evidence = _approvals(text, ALICE);
        evidence[0].s = bytes32(P256.N - uint256(evidence[0].s));
        vm.assertTrue(uint256(evidence[0].s) > P256.N / 2);
        controller.execute(evidence, text);
        vm.assertEq(controller.nonces(did), 2);
    }

    function test_refusesScalarsOutOfRange() public {
        string memory text = _instruction(SET_ATTR);
        uint256[3] memory scalars = [0, P256.N, type(uint256).max];
        for (uint256 i = 0; i < 6; ++i) {
            JwtEvidence[] memory evidence = _approvals(text, ALICE);
            if (i < 3) evidence[0].r = bytes32(scalars[i]);
            else evidence[0].s = bytes32(scalars[i - 3]);
            _refuseSignature(evidence, text, 0);
        }
    }

    function test_refusesEvidenceForAnotherInstruction() public {
        _refuseSignature(_approvals(_instruction(SET_ATTR), ALICE), _instruction("Deactivate"), 0);
    }

    function test_refusesAReplay() public {
        string memory text = _run(SET_ATTR);
        _refuse(_approvals(text, ALICE), text, abi.encodeWithSelector(I.WrongNonce.selector, 0, 1));
    }

    function test_refusesAFutureNonce() public {
        string memory text = vm.replace(_instruction(SET_ATTR), "|0|", "|1|");
        _refuse(_approvals(text, ALICE), text, abi.encodeWithSelector(I.WrongNonce.selector, 1, 0));
    }

    function test_refusesAnotherChain() public {
        vm.chainId(1);
        _refuse(SET_ATTR, abi.encodeWithSelector(I.WrongChain.selector, 8453, 1));
    }

    function test_refusesAnotherController() public {
        string memory text = _instruction(SET_ATTR);
        IdentityController first = controller;
        controller = _newProxy(address(registry), OWNER);
        _refuse(_approvals(text, ALICE), text, abi.encodeWithSelector(I.WrongController.selector, first, controller));
    }

    function test_refusesEvidenceForAnotherIdentityWithTheSameKey() public {
        JwtEvidence[] memory evidence = _approvals(_instruction(SET_ATTR), ALICE);
        did = _bootstrap("second", ALICE);
        _refuseSignature(evidence, _instruction(SET_ATTR), 0);
    }

    function test_expiresAfterItsLastSecond() public {
        vm.warp(EXPIRY);
        _run(SET_ATTR);
        vm.warp(EXPIRY + 1);
        _refuse(SET_ATTR, abi.encodeWithSelector(I.InstructionExpired.selector, EXPIRY, EXPIRY + 1));
    }

    function test_everyApprovalNeedsAListedAudience() public {
        _run(_batch(_addKey(BOB), "AddAudience|portal"));
        string memory text = _instruction(SET_ATTR);
        JwtEvidence[] memory evidence = _approvals(text, ALICE, BOB);
        evidence[1] = _sign(text, BOB, HEADER, '{"aud":"shop","nonce":"', '"}');
        _refuse(evidence, text, abi.encodeWithSelector(Jwt.AudienceNotListed.selector, 1));
    }

    function _makeTwoOfThree() private {
        _run(string.concat(_addKey(BOB), "|", _addKey(CAROL), "|SetThreshold|2"));
    }

    function _refuseSignature(JwtEvidence[] memory evidence, string memory text, uint256 index) private {
        bytes32 digest = _digest(evidence[index], text);
        _refuse(evidence, text, abi.encodeWithSelector(Jwt.InvalidSignature.selector, index, digest));
    }
}
