// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {ERC1967Proxy} from "@openzeppelin/contracts/proxy/ERC1967/ERC1967Proxy.sol";
import {Base64} from "@openzeppelin/contracts/utils/Base64.sol";
import {Bytes} from "@openzeppelin/contracts/utils/Bytes.sol";
import {Create2} from "@openzeppelin/contracts/utils/Create2.sol";
import {Strings} from "@openzeppelin/contracts/utils/Strings.sol";
import {IdentityController} from "../../src/IdentityController.sol";
import {IDIDRegistry} from "../../src/interfaces/IDIDRegistry.sol";
import {JwtEvidence} from "../../src/libraries/Jwt.sol";
import {vm} from "./Vm.sol";

interface IRegistry is IDIDRegistry {
    function owners(address identity) external view returns (address);
    function changed(address identity) external view returns (uint256);
    function validDelegate(address identity, bytes32 delegateType, address delegate) external view returns (bool);
}

function repeat(string memory text, uint256 times) pure returns (string memory repeated) {
    for (; times != 0; times >>= 1) {
        if (times & 1 == 1) repeated = string.concat(repeated, text);
        text = string.concat(text, text);
    }
}

/// @notice The npm package's registry, a controller, and one identity whose only key is `ALICE`.
/// @dev Tokens are built with OpenZeppelin's encoders and forge's signer, not with the code under test.
abstract contract Fixture {
    // Private keys.
    uint256 internal constant ALICE = 0xa11ce;
    uint256 internal constant BOB = 0xb0b;
    uint256 internal constant CAROL = 0xca201;

    address internal constant OWNER = address(0x0123);
    address internal constant STRANGER = address(0x0bad);
    uint256 internal constant NOW = 1_800_000_000;
    uint256 internal constant EXPIRY = NOW + 600;
    string internal constant HEADER = '{"alg":"ES256","typ":"kb+jwt"}';
    string internal constant SET_ATTR = "SetAttr|did/svc/Portal|0xc0ffee|3600";

    IRegistry internal registry;
    IdentityController internal implementation;
    IdentityController internal controller;
    address internal did;

    function setUp() public virtual {
        vm.chainId(8453);
        vm.warp(NOW);
        vm.roll(100);
        string memory artifact = vm.readFile(
            "../node_modules/ethr-did-registry/artifacts/contracts/EthereumDIDRegistry.sol/EthereumDIDRegistry.json"
        );
        registry = IRegistry(Create2.deploy(0, 0, vm.parseJsonBytes(artifact, ".bytecode")));
        implementation = _newImplementation();
        controller = _newProxy(address(registry), OWNER);
        did = _bootstrap("first", ALICE);
    }

    function _newImplementation() internal virtual returns (IdentityController) {
        return _deploy("artifacts/IdentityController.json");
    }

    /// @dev The tests run the bytecode that ships, which another compiler pipeline builds.
    function _deploy(string memory artifact) internal returns (IdentityController) {
        return IdentityController(Create2.deploy(0, 0, vm.parseJsonBytes(vm.readFile(artifact), ".bytecode")));
    }

    function _newProxy(address registry_, address owner) internal returns (IdentityController) {
        bytes memory initialize = abi.encodeCall(IdentityController.initialize, (registry_, owner));
        return IdentityController(address(new ERC1967Proxy(address(implementation), initialize)));
    }

    function _bootstrap(bytes32 salt, uint256 key) internal returns (address) {
        (bytes32 qx, bytes32 qy) = _point(key);
        return controller.bootstrapIdentityFull(salt, qx, qy);
    }

    /// @dev Runs `operations` with Alice's approval.
    function _run(string memory operations) internal returns (string memory text) {
        text = _instruction(operations);
        controller.execute(_approvals(text, ALICE), text);
    }

    /// @dev Expects `operations`, with Alice's approval, to revert with `reason`.
    function _refuse(string memory operations, bytes memory reason) internal {
        string memory text = _instruction(operations);
        _refuse(_approvals(text, ALICE), text, reason);
    }

    function _refuse(JwtEvidence[] memory evidence, string memory text, bytes memory reason) internal {
        vm.expectRevert(reason);
        controller.execute(evidence, text);
    }

    function _instruction(string memory operations) internal view returns (string memory) {
        string memory scope =
            string.concat("HI1|8453|", Strings.toHexString(address(controller)), "|", Strings.toHexString(did), "|");
        string memory timing = string.concat(vm.toString(controller.nonces(did)), "|", vm.toString(EXPIRY));
        return string.concat(scope, timing, "|0x000102030405060708090a0b0c0d0e0f|", operations);
    }

    function _approvals(string memory text, uint256 key) internal pure returns (JwtEvidence[] memory) {
        return _only(_approval(text, key));
    }

    function _approvals(string memory text, uint256 first, uint256 second)
        internal
        pure
        returns (JwtEvidence[] memory evidence)
    {
        evidence = new JwtEvidence[](2);
        (evidence[0], evidence[1]) = (_approval(text, first), _approval(text, second));
    }

    function _approval(string memory text, uint256 key) internal pure returns (JwtEvidence memory) {
        return _sign(text, key, HEADER, '{"aud":"portal","nonce":"', '","iat":1}');
    }

    function _only(JwtEvidence memory approval) internal pure returns (JwtEvidence[] memory evidence) {
        evidence = new JwtEvidence[](1);
        evidence[0] = approval;
    }

    function _sign(string memory text, uint256 key, string memory header, string memory prefix, string memory suffix)
        internal
        pure
        returns (JwtEvidence memory evidence)
    {
        (evidence.header, evidence.prefix, evidence.suffix) = (bytes(header), bytes(prefix), bytes(suffix));
        (evidence.r, evidence.s) = vm.signP256(key, _digest(evidence, text));
        (evidence.qx, evidence.qy) = _point(key);
    }

    function _digest(JwtEvidence memory evidence, string memory text) internal pure returns (bytes32) {
        bytes memory hash = Bytes.slice(bytes(Strings.toHexString(uint256(sha256(bytes(text))), 32)), 2);
        bytes memory payload = bytes.concat(evidence.prefix, hash, evidence.suffix);
        return sha256(abi.encodePacked(Base64.encodeURL(evidence.header), ".", Base64.encodeURL(payload)));
    }

    function _point(uint256 key) internal pure returns (bytes32, bytes32) {
        (uint256 qx, uint256 qy) = vm.publicKeyP256(key);
        return (bytes32(qx), bytes32(qy));
    }

    function _keyHash(uint256 key) internal pure returns (bytes32) {
        (bytes32 qx, bytes32 qy) = _point(key);
        return keccak256(bytes.concat(qx, qy));
    }

    function _addKey(uint256 key) internal pure returns (string memory) {
        (bytes32 qx, bytes32 qy) = _point(key);
        return string.concat("AddKey|", vm.toString(bytes.concat(qx, qy)));
    }

    function _removeKey(uint256 key) internal pure returns (string memory) {
        return string.concat("RemoveKey|", vm.toString(bytes.concat(_keyHash(key))));
    }

    function _changeOwner(address owner) internal pure returns (string memory) {
        return string.concat("ChangeOwner|", Strings.toHexString(owner));
    }

    function _batch(string memory first, string memory second) internal pure returns (string memory) {
        return string.concat(first, "|", second);
    }
}
