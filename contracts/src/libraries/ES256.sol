// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Errors} from "@openzeppelin/contracts/utils/Errors.sol";

/// @notice Verifies P-256 signatures with the precompile of EIP-7951 and RIP-7212.
/// @dev Wallets do not normalise `s`, and the precompile, unlike OpenZeppelin's wrapper, takes a high one.
/// Malleability is harmless here, since the identity's nonce stops replay and approvals are counted by key.
library ES256 {
    address private constant PRECOMPILE = address(0x100);

    /// @dev The precompile checks the ranges of `r` and `s` and that the key is on the curve.
    function verify(bytes32 digest, bytes32 r, bytes32 s, bytes32 qx, bytes32 qy) internal view returns (bool) {
        (bool ran, bytes memory result) = PRECOMPILE.staticcall(abi.encode(digest, r, s, qx, qy));
        return ran && bytes32(result) == bytes32(uint256(1));
    }

    /// @dev Reverts unless the chain verifies a known-good signature: a missing precompile looks like a bad signature.
    function requirePrecompile() internal view {
        bool verified = verify({
            digest: 0x38294d4ef7bf55b8dddb2f0a05a24e2e66c93b9a80a5677341e5574c59eaea95,
            r: 0x867dca28cf747ce544cb2cfd966fc85aff0239ef3599204820194fce66505c1b,
            s: 0x5bbb08b17584647dd48f88f73475789e0c7c956a9608591c5db6b57df7f8a468,
            qx: 0x64fd3bf2ac5921909b4e9efdfa8582ed3154c5f45393fc117b45523ea2eb881c,
            qy: 0x1aa13bbf413148a1881d3318474db648c89ef11a4e20239d28c99bb42c511c9b
        });
        if (!verified) revert Errors.MissingPrecompile(PRECOMPILE);
    }
}
