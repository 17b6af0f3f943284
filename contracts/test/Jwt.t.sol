// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Strings} from "@openzeppelin/contracts/utils/Strings.sol";
import {Json} from "../src/libraries/Json.sol";
import {Jwt, JwtEvidence} from "../src/libraries/Jwt.sol";
import {Fixture, repeat} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

/// @notice What a token must say. Unless a test alters it, every token here is properly signed by a controlling key.
contract JwtTest is Fixture {
    function test_acceptsTheNonceInAnyPlaceAndSpacing() public {
        _accept('{"nonce":"', '"}');
        _accept(' {\r\n\t"a" : [ 1 , { } ] ,\n "nonce"\t:\n"', '" , "b" : null }\n');
        _accept('{"vp":{"nonce":"other","s":"}]\\"\\\\"},"":-1.5e3,"nonce":"', '","nonces":true}');
        _accept('{"https:\\/\\/a.example\\/a-name-longer-than-a-word":1,"n\\u006Fnce":"', '"}');
    }

    function test_refusesTheHashInAnotherClaim() public {
        _refuseHash('{"nonce":"login","aud":"', '"}');
        _refuseHash('{"aud":"', '","nonce":"login"}');
        _refuseHash('{"sub":"', '"}');
        _refuseHash('{"nonce":"login","', '":1}');
    }

    function test_refusesTheHashAsPartOfTheNonce() public {
        _refuseHash('{"nonce":"x', '"}');
        _refuseHash('{"nonce":"', 'x"}');
        _refuseHash('{"nonce":"\\"', '"}');
        _refuseHash('{"nonce":["', '"]}');
        _refuseHash('{"nonce":[', "]}");
        _refuseHash('{"nonce":1', "1}");
    }

    function test_refusesALookAlikeClaim() public {
        string[8] memory names =
            ["Nonce", "c_nonce", "nonce ", "nonc", 'x\\"nonce', "nonce\\u0000", "\\nonce", unicode"nоnce"];
        for (uint256 i = 0; i < names.length; ++i) {
            _refuseHash(string.concat('{"', names[i], '":"'), '"}');
        }
        _refuseHash('{"\\u016eonce":"', '"}');
    }

    function test_refusesANestedClaim() public {
        _refuseHash('{"vp":{"nonce":"', '"}}');
        _refuseHash('{"vp":[{"nonce":"', '"}],"nonce":"login"}');
        _refuseHash('{"vp":{"a":"}","nonce":"', '"}}');
        _refuseHash('{"vp":{"a":"\\"}","nonce":"', '"}}');
        _refuseHash('{"note":"\\",\\"nonce\\":\\"', '"}');
    }

    function test_refusesADuplicateClaim() public {
        bytes memory reason = abi.encodeWithSelector(Json.DuplicateMember.selector, bytes32("nonce"));
        _refusePayload('{"nonce":"login","nonce":"', '"}', reason);
        _refusePayload('{"nonce":"', '","nonce":"login"}', reason);
        _refusePayload('{"nonce":"', '","\\u006eonce":"login"}', reason);
        reason = abi.encodeWithSelector(Json.DuplicateMember.selector, bytes32("aud"));
        _refusePayload('{"aud":"portal","nonce":"', '","a\\u0075d":"shop"}', reason);
    }

    function test_refusesAPayloadThatIsNotOneObject() public {
        _refuseMalformed('["nonce","', '"]', 0);
        _refuseMalformed('{}{"nonce":"', '"}', 2);
        _refuseMalformed('{nonce:"', '"}', 1);
        _refuseMalformed('{"nonce" "', '"}', 9);
        _refuseMalformed('{"a":,"nonce":"', '"}', 5);
        _refuseMalformed('{"\\u00g0":1,"nonce":"', '"}', 6);
        _refuseMalformed('{"\\u00":1,"nonce":"', '"}', 4);
        _refuseMalformed('{"nonce":"', "", 74);
        _refuseMalformed('{"nonce":"', "\\", 75);
        _refuseMalformed('{"nonce":"', '"', 75);
        _refuseMalformed('{"nonce":"', '",}', 76);
        _refuseMalformed('{"nonce":"', '"}x', 76);
        _refuseMalformed('{"nonce":"', '","a":[[]}', 84);
    }

    function test_limitsDepth() public {
        _accept(string.concat('{"a":', repeat("[", 63), repeat("]", 63), ',"nonce":"'), '"}');
        string memory deeper = string.concat('{"a":', repeat("[", 64), repeat("]", 64), ',"nonce":"');
        _refusePayload(deeper, '"}', abi.encodeWithSelector(Json.JsonTooDeep.selector, 68, 64));
    }

    function test_limitsThePayload() public {
        string memory suffix = string.concat('","a":"', repeat("a", 32_768 - 83), '"}');
        _accept('{"nonce":"', suffix);
        _refusePayload(' {"nonce":"', suffix, abi.encodeWithSelector(Jwt.PayloadTooLong.selector, 0, 32_769, 32_768));
    }

    function test_limitsTheHeader() public {
        string memory header = string.concat('{"x5c":["', repeat("a", 8192 - 26), '"],"alg":"ES256"}');
        string memory text = _instruction(SET_ATTR);
        controller.execute(_only(_sign(text, ALICE, header, '{"nonce":"', '"}')), text);
        _refuseHeader(string.concat(header, " "), abi.encodeWithSelector(Jwt.HeaderTooLong.selector, 0, 8193, 8192));
    }

    function test_refusesAHeaderThatIsNotPlainES256() public {
        string[7] memory headers = [
            "{}",
            '{"alg":"none"}',
            '{"alg":"ES256K"}',
            '{"alg":"es256"}',
            '{"alg":"ES256\\u0000"}',
            '{"alg":["ES256"]}',
            '{"jwk":{"alg":"ES256"}}'
        ];
        for (uint256 i = 0; i < headers.length; ++i) {
            _refuseHeader(headers[i], abi.encodeWithSelector(Jwt.UnsupportedAlgorithm.selector, 0));
        }
        _refuseHeader(
            '{"alg":"ES256","crit":["b64"]}', abi.encodeWithSelector(Jwt.UnsupportedCriticalHeader.selector, 0)
        );
        _refuseHeader(
            '{"alg":"ES256","alg":"none"}', abi.encodeWithSelector(Json.DuplicateMember.selector, bytes32("alg"))
        );
        _refuseHeader("", abi.encodeWithSelector(Json.MalformedJson.selector, 0));
    }

    function test_acceptsAListedAudience() public {
        _run('AddAudience|https://a.example/|AddAudience|q"\\');
        string[6] memory values = [
            '"https://a.example/"',
            '"https:\\/\\/a.example\\/"',
            '"https\\u003A\\u002f/a.example/"',
            '["https://a.example/"]',
            '[ "shop" , 1, {"a":[]}, "https://a.example/" ]',
            '"q\\"\\\\"'
        ];
        for (uint256 i = 0; i < values.length; ++i) {
            _accept(string.concat('{"aud" : ', values[i], ',"nonce":"'), '"}');
            _accept('{"nonce":"', string.concat('","aud":', values[i], "}"));
        }
    }

    function test_refusesAnUnlistedAudience() public {
        _run("AddAudience|portal|AddAudience|1|AddAudience|shop|RemoveAudience|shop");
        bytes memory reason = abi.encodeWithSelector(Jwt.AudienceNotListed.selector, 0);
        string[14] memory values = [
            '"shop"',
            '"Portal"',
            '"portal.evil"',
            '""',
            "1",
            "111",
            "null",
            "[ ]",
            '["shop","x\\",\\"portal"]',
            '[["portal"]]',
            '{"portal":"portal"}',
            '"\\u0170ortal"',
            '"por\\tal"',
            '["shop"],"sub":"portal"'
        ];
        for (uint256 i = 0; i < values.length; ++i) {
            _refusePayload(string.concat('{"aud":', values[i], ',"nonce":"'), '"}', reason);
        }
        _refusePayload('{"nonce":"', '"}', reason);
        _refusePayload('{"vp":{"aud":"portal"},"nonce":"', '"}', reason);
    }

    function test_anEmptyListAcceptsAnyAudienceAgain() public {
        _run("AddAudience|portal");
        _run("RemoveAudience|portal");
        _accept('{"aud":"shop","nonce":"', '"}');
    }

    /// @dev Whatever surrounds it, a top-level `nonce` is found and a nested one is not.
    function testFuzz_onlyTheTopLevelNonceCounts(uint256 seed) public {
        string memory before = string.concat('{"a":', _randomJson(seed, 4), ',"nonce":"');
        string memory behind = string.concat('","b":', _randomJson(~seed, 4), "}");
        _accept(before, behind);
        _refuseHash(string.concat('{"vp":', before), string.concat(behind, "}"));
    }

    /// @dev Any audience matches however its characters are escaped, and a longer one does not.
    function testFuzz_audiencesAreUnescaped(bytes32 characters, uint256 escapes) public {
        bytes memory audience;
        string memory spelt;
        for (uint256 i = 0; i <= escapes >> 251; ++i) {
            bytes1 char = bytes1(0x20 + uint8(characters[i]) % 95);
            if (char == "|") char = "/";
            audience = bytes.concat(audience, char);
            string memory escaped = vm.replace(vm.toString(bytes.concat(char)), "0x", "\\u00");
            spelt = string.concat(
                spelt, (escapes >> i) & 1 == 1 ? escaped : Strings.escapeJSON(string(bytes.concat(char)))
            );
        }
        _run(string.concat("AddAudience|", string(audience)));
        _accept(string.concat('{"aud":"', spelt, '","nonce":"'), '"}');
        bytes memory reason = abi.encodeWithSelector(Jwt.AudienceNotListed.selector, 0);
        _refusePayload(string.concat('{"aud":"', spelt, '\\u0000","nonce":"'), '"}', reason);
    }

    function testFuzz_refusesATokenWithAnyByteAltered(uint8 part, uint256 position, uint8 change) public {
        string memory text = _instruction(SET_ATTR);
        JwtEvidence[] memory evidence = _approvals(text, ALICE);
        bytes memory target = [evidence[0].header, evidence[0].prefix, evidence[0].suffix][part % 3];
        target[position % target.length] ^= bytes1(change % 255 + 1);
        (bool success, bytes memory reason) =
            address(controller).call(abi.encodeCall(controller.execute, (evidence, text)));
        vm.assertFalse(success);
        vm.assertTrue(reason.length >= 4 && bytes4(reason) != bytes4(keccak256("Panic(uint256)")));
    }

    /// @dev Valid JSON, rich in what could mislead a scanner, at every alignment.
    function _randomJson(uint256 seed, uint256 depth) private pure returns (string memory text) {
        seed = uint256(keccak256(abi.encode(seed)));
        uint256 kind = seed % (depth == 0 ? 2 : 6);
        if (kind == 0) return ["null", "true", "0", "-12.5e+3"][(seed >> 8) % 4];
        if (kind == 1) {
            string[12] memory pieces = [
                '\\"', "\\\\", "{", "}", "[", "]", ",", ":", "nonce", "\\u0022", unicode"¢ܻ", "|;=abcdefghijklmnopq"
            ];
            for (uint256 i = (seed >> 8) % 12; i != 0; --i) {
                text = string.concat(text, pieces[uint8(seed >> (8 * i + 8)) % 12]);
            }
            return string.concat('"', text, '"');
        }
        for (uint256 i = (seed >> 8) % 4; i != 0; --i) {
            string memory name = kind < 4 ? "" : ['"nonce":', '"aud" : ', '"}":'][i - 1];
            text = string.concat(text, name, _randomJson(seed ^ i, depth - 1), i > 1 ? ",\n" : "");
        }
        return kind < 4 ? string.concat("[", text, "]") : string.concat("{", text, " }");
    }

    function _accept(string memory prefix, string memory suffix) private {
        uint256 nonce = controller.nonces(did);
        string memory text = _instruction(SET_ATTR);
        controller.execute(_only(_sign(text, ALICE, HEADER, prefix, suffix)), text);
        vm.assertEq(controller.nonces(did), nonce + 1);
    }

    function _refuseHash(string memory prefix, string memory suffix) private {
        bytes32 hash = sha256(bytes(_instruction(SET_ATTR)));
        _refusePayload(prefix, suffix, abi.encodeWithSelector(Jwt.HashNotInNonce.selector, 0, hash));
    }

    function _refuseMalformed(string memory prefix, string memory suffix, uint256 offset) private {
        _refusePayload(prefix, suffix, abi.encodeWithSelector(Json.MalformedJson.selector, offset));
    }

    function _refusePayload(string memory prefix, string memory suffix, bytes memory reason) private {
        string memory text = _instruction(SET_ATTR);
        _refuse(_only(_sign(text, ALICE, HEADER, prefix, suffix)), text, reason);
    }

    function _refuseHeader(string memory header, bytes memory reason) private {
        string memory text = _instruction(SET_ATTR);
        _refuse(_only(_sign(text, ALICE, header, '{"nonce":"', '"}')), text, reason);
    }
}
