// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Base64} from "@openzeppelin/contracts/utils/Base64.sol";
import {P256} from "@openzeppelin/contracts/utils/cryptography/P256.sol";
import {IIdentityController as I} from "../src/interfaces/IIdentityController.sol";
import {Json} from "../src/libraries/Json.sol";
import {JwtEvidence} from "../src/libraries/Jwt.sol";
import {Passkey, PasskeyEvidence} from "../src/libraries/Passkey.sol";
import {Fixture, repeat} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

/// @notice Each rule for an assertion, with a refusal beside an accepted twin. `@` stands for the challenge.
contract PasskeyTest is Fixture {
    string private constant USUAL =
        '{"type":"webauthn.get","challenge":"@","origin":"https://portal.example","crossOrigin":false}';
    bytes1 private constant PRESENT_AND_VERIFIED = 0x05;

    function test_membersComeInAnyOrderAmongOthers() public {
        _accept('{ "origin" : "x", "other":{"type":"webauthn.create"}, "challenge":"@", "type":"webauthn.get" }');
    }

    function test_theTypeIsThatOfAnAssertion() public {
        _accept(USUAL);
        _refuseEdit("webauthn.get", "webauthn.create", Passkey.NotAnAssertion.selector);
        _refuseEdit('"type":"webauthn.get"', '"a":{"type":"webauthn.get"}', Passkey.NotAnAssertion.selector);
    }

    function test_theChallengeIsTheHashWithoutPadding() public {
        _accept(USUAL);
        _refuseEdit("@", "@=", Passkey.HashNotInChallenge.selector);
        _refuseEdit('"@"', '"login","other":"@"', Passkey.HashNotInChallenge.selector);
        string memory text = _instruction(SET_ATTR);
        bytes memory twice = abi.encodeWithSelector(Json.DuplicateMember.selector, bytes32("challenge"));
        _expect(twice, _assert(text, ALICE, vm.replace(USUAL, '"@"', '"login","challenge":"@"')), text);
    }

    function test_theOriginIsListedUnlessNoneIs() public {
        _accept(vm.replace(USUAL, "portal", "shop"));
        _run("AddAudience|https://portal.example|AddAudience|portal");
        _accept(USUAL);
        _accept(vm.replace(USUAL, "//", "\\/\\/"));
        _refuseEdit("portal", "shop", Passkey.OriginNotListed.selector);
        _refuseEdit("example", "example:8443", Passkey.OriginNotListed.selector);
        _refuseEdit('"https://portal.example"', '["https://portal.example"]', Passkey.OriginNotListed.selector);
        _refuseEdit('"origin"', '"topOrigin"', Passkey.OriginNotListed.selector);
    }

    function test_crossOriginIsAbsentOrFalse() public {
        _accept(vm.replace(USUAL, ',"crossOrigin":false', ""));
        _refuseEdit("false", "true", Passkey.CrossOriginAssertion.selector);
        _refuseEdit("false", '"false"', Passkey.CrossOriginAssertion.selector);
        _refuseEdit("false", "null", Passkey.CrossOriginAssertion.selector);
    }

    function testFuzz_theUserIsPresentAndVerified(bytes1 flags) public {
        string memory text = _instruction(SET_ATTR);
        PasskeyEvidence memory assertion = _assert(text, ALICE, USUAL, _authenticatorData(flags));
        bool verified = flags & 0x01 != 0 && flags & 0x04 != 0;
        _expect(verified ? bytes("") : _error(Passkey.UserNotVerified.selector), assertion, text);
        vm.assertEq(controller.nonces(did), verified ? 1 : 0);
    }

    function test_sizesAreBounded() public {
        string memory text = _instruction(SET_ATTR);
        bytes memory reason = _error(Passkey.InvalidPasskeyLength.selector);
        bytes memory longest = bytes.concat(_authenticatorData(PRESENT_AND_VERIFIED), new bytes(4096 - 37));
        _expect(reason, _assert(text, ALICE, USUAL, new bytes(36)), text);
        _expect(reason, _assert(text, ALICE, USUAL, bytes.concat(longest, "x")), text);
        _expect(reason, _assert(text, ALICE, string.concat(USUAL, repeat(" ", 4096))), text);
        _expect("", _assert(text, ALICE, USUAL, longest), text);
        vm.assertEq(controller.nonces(did), 1);
    }

    function test_theSignatureCoversBothPartsWithHighOrLowS() public {
        string memory text = _instruction(SET_ATTR);
        bytes memory reason = _error(Passkey.InvalidPasskeySignature.selector);
        PasskeyEvidence memory assertion = _assert(text, ALICE, USUAL);
        assertion.authenticatorData[36] ^= 0x01;
        _expect(reason, assertion, text);
        assertion = _assert(text, ALICE, USUAL);
        assertion.clientDataJSON = bytes.concat(assertion.clientDataJSON, " ");
        _expect(reason, assertion, text);

        assertion = _assert(text, ALICE, USUAL);
        assertion.s = bytes32(P256.N - uint256(assertion.s));
        _expect("", assertion, text);
        _accept(USUAL);
    }

    function test_tokensAndPasskeysCountTowardsOneThresholdAndNoKeyTwice() public {
        _run(_batch(_addKey(BOB), "SetThreshold|2"));
        string memory text = _instruction(SET_ATTR);
        _expect(abi.encodeWithSelector(I.TooFewApprovals.selector, 1, 2), _assert(text, ALICE, USUAL), text);

        JwtEvidence[] memory tokens = _approvals(text, ALICE);
        PasskeyEvidence[] memory passkeys = new PasskeyEvidence[](1);
        passkeys[0] = _assert(text, ALICE, USUAL);
        vm.expectRevert(abi.encodeWithSelector(I.DuplicateSigner.selector, _keyHash(ALICE)));
        controller.executeWithPasskeys(tokens, passkeys, text);
        passkeys[0] = _assert(text, CAROL, USUAL);
        vm.expectRevert(abi.encodeWithSelector(I.UnknownKey.selector, did, _keyHash(CAROL)));
        controller.executeWithPasskeys(tokens, passkeys, text);
        passkeys[0] = _assert(text, BOB, USUAL);
        controller.executeWithPasskeys(tokens, passkeys, text);
        vm.assertEq(controller.nonces(did), 2);
    }

    function _accept(string memory clientData) private {
        (string memory text, uint256 nonce) = (_instruction(SET_ATTR), controller.nonces(did));
        _expect("", _assert(text, ALICE, clientData), text);
        vm.assertEq(controller.nonces(did), nonce + 1);
    }

    function _refuseEdit(string memory from, string memory to, bytes4 selector) private {
        string memory text = _instruction(SET_ATTR);
        _expect(_error(selector), _assert(text, ALICE, vm.replace(USUAL, from, to)), text);
    }

    /// @dev An empty `reason` expects the assertion to approve.
    function _expect(bytes memory reason, PasskeyEvidence memory assertion, string memory text) private {
        PasskeyEvidence[] memory passkeys = new PasskeyEvidence[](1);
        passkeys[0] = assertion;
        if (reason.length != 0) vm.expectRevert(reason);
        controller.executeWithPasskeys(new JwtEvidence[](0), passkeys, text);
    }

    function _assert(string memory text, uint256 key, string memory clientData)
        private
        pure
        returns (PasskeyEvidence memory)
    {
        return _assert(text, key, clientData, _authenticatorData(PRESENT_AND_VERIFIED));
    }

    function _assert(string memory text, uint256 key, string memory clientData, bytes memory authenticatorData)
        private
        pure
        returns (PasskeyEvidence memory assertion)
    {
        string memory challenge = Base64.encodeURL(abi.encode(sha256(bytes(text))));
        assertion.authenticatorData = authenticatorData;
        assertion.clientDataJSON = bytes(vm.replace(clientData, "@", challenge));
        bytes32 digest = sha256(bytes.concat(authenticatorData, sha256(assertion.clientDataJSON)));
        (assertion.r, assertion.s) = vm.signP256(key, digest);
        (assertion.qx, assertion.qy) = _point(key);
    }

    function _authenticatorData(bytes1 flags) private pure returns (bytes memory) {
        return bytes.concat(sha256("portal.example"), flags, bytes4(uint32(7)));
    }

    function _error(bytes4 selector) private pure returns (bytes memory) {
        return abi.encodeWithSelector(selector, 0);
    }
}
