// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {IDIDRegistry} from "./interfaces/IDIDRegistry.sol";

/// @dev `type(DIDHandover).creationCode`, frozen: every identity's address derives from it, so no later compiler or
/// setting may change it. A test compares it with the source below.
bytes constant DID_HANDOVER_CREATION_CODE = hex"6080604052348015600e575f5ffd5b5060405160c438038060c48339810160408190526029916086565b60405163f00d4b5d"
    hex"60e01b81523060048201523360248201526001600160a01b0382169063f00d4b5d906044015f604051808303815f87803b15"
    hex"8015606c575f5ffd5b505af1158015607d573d5f5f3e3d5ffd5b505050505060b1565b5f602082840312156095575f5ffd5b"
    hex"81516001600160a01b038116811460aa575f5ffd5b9392505050565b60088060bc5f395ff3fe60806040525f5ffd";

/// @notice An identity's address. It hands itself to its deployer and can never act again.
/// @dev ERC-1056 reads owner zero as "owns itself", so only an inert address stays deactivated.
contract DIDHandover {
    constructor(IDIDRegistry registry) {
        registry.changeOwner(address(this), msg.sender);
    }
}
