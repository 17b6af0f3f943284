// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {HI1} from "../../src/libraries/HI1.sol";

/// @notice Exposes the parser, so that tests and other implementations can be compared with it.
contract HI1Harness {
    function parse(string calldata instruction) external pure returns (HI1.Instruction memory) {
        return HI1.parse(bytes(instruction));
    }
}
