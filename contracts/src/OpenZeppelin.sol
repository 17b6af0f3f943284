// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

// The proxy and the timelock are OpenZeppelin's, unchanged. The imports make forge compile them.
// solhint-disable no-unused-import
import {TimelockController} from "@openzeppelin/contracts/governance/TimelockController.sol";
import {ERC1967Proxy} from "@openzeppelin/contracts/proxy/ERC1967/ERC1967Proxy.sol";
