// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {OwnableUpgradeable} from "@openzeppelin/contracts-upgradeable/access/OwnableUpgradeable.sol";
import {ERC1967Utils} from "@openzeppelin/contracts/proxy/ERC1967/ERC1967Utils.sol";
import {Initializable} from "@openzeppelin/contracts/proxy/utils/Initializable.sol";
import {UUPSUpgradeable} from "@openzeppelin/contracts/proxy/utils/UUPSUpgradeable.sol";
import {SlotDerivation} from "@openzeppelin/contracts/utils/SlotDerivation.sol";
import {IdentityController} from "../src/IdentityController.sol";
import {IIdentityController as I} from "../src/interfaces/IIdentityController.sol";
import {Fixture} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

contract NextController is IdentityController {
    uint256 public added;

    function migrate(uint256 value) external reinitializer(2) {
        added = value;
    }
}

contract UpgradeTest is Fixture {
    using SlotDerivation for *;

    function test_anUpgradeKeepsAllStateAndPredictedAddresses() public {
        _run(string.concat(_addKey(BOB), "|AddAudience|portal|SetThreshold|2"));
        address predicted = controller.predictIdentity(address(this), "later");
        bytes memory before = _state();

        NextController next = new NextController();
        vm.prank(OWNER);
        controller.upgradeToAndCall(address(next), abi.encodeCall(next.migrate, (42)));

        vm.assertEq(NextController(address(controller)).added(), 42);
        vm.assertEq(_state(), before);
        vm.assertEq(_bootstrap("later", CAROL), predicted);
        string memory text = _instruction(SET_ATTR);
        controller.execute(_approvals(text, ALICE, BOB), text);
        vm.assertEq(controller.nonces(did), 2);
    }

    /// @dev Deployed proxies hold this layout, so a later version may only append to it.
    function test_storageLayoutIsPinned() public {
        _run(string.concat(_addKey(BOB), "|", _addKey(CAROL), "|SetThreshold|2|AddAudience|portal"));
        bytes32 root = "ethr-resolver.storage.IdentityController".erc7201Slot();
        bytes32 identity = root.offset(1).deriveMapping(did);
        vm.assertEq(_load(root), uint160(address(registry)));
        vm.assertEq(_load(identity), 0x01_03_02_0000000000000064_0000000000000001);
        vm.assertEq(_load(identity.offset(1).deriveMapping(_keyHash(BOB))), 1);
        vm.assertEq(_load(identity.offset(2).deriveMapping(keccak256("portal"))), 1);
    }

    function test_refusesAnUpgradeByAStranger() public {
        _refuseUpgradeBy(STRANGER);
    }

    function test_refusesAnUpgradeToAContractThatCannotUpgrade() public {
        vm.expectRevert(abi.encodeWithSelector(ERC1967Utils.ERC1967InvalidImplementation.selector, registry));
        vm.prank(OWNER);
        controller.upgradeToAndCall(address(registry), "");
    }

    function test_ownershipMovesInTwoSteps() public {
        vm.prank(OWNER);
        controller.transferOwnership(STRANGER);
        _refuseUpgradeBy(STRANGER);
        vm.prank(STRANGER);
        controller.acceptOwnership();
        vm.assertEq(controller.owner(), STRANGER);
        _refuseUpgradeBy(OWNER);
    }

    function test_renouncingEndsUpgradesAndNothingElse() public {
        vm.prank(OWNER);
        controller.renounceOwnership();
        _refuseUpgradeBy(OWNER);
        _run(SET_ATTR);
        vm.assertEq(controller.nonces(did), 1);
    }

    function test_refusesASecondInitialisation() public {
        vm.expectRevert(abi.encodePacked(Initializable.InvalidInitialization.selector));
        vm.prank(OWNER);
        controller.initialize(address(registry), STRANGER);
    }

    function test_theImplementationIsLocked() public {
        vm.expectRevert(abi.encodePacked(Initializable.InvalidInitialization.selector));
        implementation.initialize(address(registry), STRANGER);
        vm.expectRevert(abi.encodePacked(UUPSUpgradeable.UUPSUnauthorizedCallContext.selector));
        implementation.upgradeToAndCall(address(implementation), "");
    }

    function test_refusesARegistryWithoutCodeAndOwnerZero() public {
        vm.expectRevert(abi.encodeWithSelector(I.RegistryHasNoCode.selector, STRANGER));
        this.newProxy(STRANGER, OWNER);
        vm.expectRevert(abi.encodeWithSelector(OwnableUpgradeable.OwnableInvalidOwner.selector, 0));
        this.newProxy(address(registry), address(0));
    }

    /// @dev External, because an expected revert of `new` would end the test.
    function newProxy(address registry_, address owner) external {
        _newProxy(registry_, owner);
    }

    function _refuseUpgradeBy(address sender) private {
        vm.expectRevert(abi.encodeWithSelector(OwnableUpgradeable.OwnableUnauthorizedAccount.selector, sender));
        vm.prank(sender);
        controller.upgradeToAndCall(address(implementation), "");
    }

    function _state() private view returns (bytes memory) {
        return bytes.concat(
            abi.encode(controller.owner(), controller.registry(), controller.predictIdentity(address(this), "first")),
            abi.encode(controller.nonces(did), controller.changed(did), controller.thresholds(did)),
            abi.encode(controller.keyCount(did), controller.controllerKeys(did, _keyHash(BOB))),
            abi.encode(controller.audienceCount(did), controller.audiences(did, keccak256("portal")))
        );
    }

    function _load(bytes32 slot) private view returns (uint256) {
        return uint256(vm.load(address(controller), slot));
    }
}
