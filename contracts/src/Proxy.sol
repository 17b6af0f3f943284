// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

// The controller runs behind OpenZeppelin's proxy, unchanged. The import makes forge compile it.
// solhint-disable-next-line no-unused-import
import {ERC1967Proxy} from "@openzeppelin/contracts/proxy/ERC1967/ERC1967Proxy.sol";
