// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

/// @notice The part of the ERC-1056 registry that an identity's owner calls. Each function emits exactly one event.
interface IDIDRegistry {
    function changeOwner(address identity, address newOwner) external;
    function addDelegate(address identity, bytes32 delegateType, address delegate, uint256 validity) external;
    function revokeDelegate(address identity, bytes32 delegateType, address delegate) external;
    function setAttribute(address identity, bytes32 name, bytes calldata value, uint256 validity) external;
    function revokeAttribute(address identity, bytes32 name, bytes calldata value) external;
}
