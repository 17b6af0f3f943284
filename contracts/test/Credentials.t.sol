// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Json} from "../src/libraries/Json.sol";
import {Jwt} from "../src/libraries/Jwt.sol";
import {Fixture} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

/// @notice Credentials and key proofs do not approve, though a controlling key signs them with the right nonce.
contract CredentialsTest is Fixture {
    function test_acceptsTheTypesOfPresentations() public {
        string[8] memory types =
            ["JWT", "jwt", "application/JWT", "kb+jwt", "Application/KB+JWT", "vp+jwt", "VP+sd-jwt", "\\u0076p+jwt"];
        for (uint256 i = 0; i < types.length; ++i) {
            _submit(_typed(types[i]), "", "");
        }
        _submit('{"alg":"ES256"}', "", "");
        vm.assertEq(controller.nonces(did), types.length + 1);
    }

    function test_refusesEveryOtherType() public {
        string[10] memory types = [
            "dc+sd-jwt",
            "vc+sd-jwt",
            "application/vc+jwt",
            "dpop+jwt",
            "openid4vci-proof+jwt",
            "",
            "vp",
            "jwt ",
            "kb+jwt2",
            "application/application/jwt"
        ];
        bytes memory reason = abi.encodeWithSelector(Jwt.UnsupportedTokenType.selector, 0);
        for (uint256 i = 0; i < types.length; ++i) {
            _submit(_typed(types[i]), "", reason);
        }
        _submit('{"alg":"ES256","typ":null}', "", reason);
        _submit('{"alg":"ES256","typ":["JWT"]}', "", reason);
        reason = abi.encodeWithSelector(Json.DuplicateMember.selector, bytes32("typ"));
        _submit('{"alg":"ES256","typ":"dc+sd-jwt","typ":"JWT"}', "", reason);
    }

    function test_aPlainJwtMayNotHaveACredentialsClaims() public {
        string[4] memory claims = [',"vc":{}', ',"vct":"Membership"', ',"_sd":[]', ',"\\u0076c":null'];
        bytes memory reason = abi.encodeWithSelector(Jwt.TokenIsCredential.selector, 0);
        for (uint256 i = 0; i < claims.length; ++i) {
            _submit('{"alg":"ES256"}', claims[i], reason);
            _submit(_typed("JWT"), claims[i], reason);
            _submit(_typed("vp+sd-jwt"), claims[i], "");
        }
        _submit(_typed("JWT"), ',"vp":{"vc":{}},"vcs":1', "");
        vm.assertEq(controller.nonces(did), claims.length + 1);
    }

    /// @dev An empty `reason` expects the token to approve.
    function _submit(string memory header, string memory claims, bytes memory reason) private {
        string memory text = _instruction(SET_ATTR);
        string memory suffix = string.concat('"', claims, "}");
        if (reason.length == 0) controller.execute(_only(_sign(text, ALICE, header, '{"nonce":"', suffix)), text);
        else _refuse(_only(_sign(text, ALICE, header, '{"nonce":"', suffix)), text, reason);
    }

    function _typed(string memory mediaType) private pure returns (string memory) {
        return string.concat('{"alg":"ES256","typ":"', mediaType, '"}');
    }
}
