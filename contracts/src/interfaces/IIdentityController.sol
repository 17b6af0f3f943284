// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {JwtEvidence} from "../libraries/Jwt.sol";
import {PasskeyEvidence} from "../libraries/Passkey.sol";

/// @notice Owns ERC-1056 identities and changes them when enough of their P-256 keys approve, in ES256 JWTs or
/// WebAuthn assertions.
/// @dev In every event `previousChange` is the block of the identity's previous event here, or 0 for its first.
/// `eventCount` is the number of logs, the registry's and this contract's, that the call emitted before this one.
interface IIdentityController {
    /// @notice An identity was created. This is the last event of a bootstrap.
    event IdentityBootstrapped(
        address indexed identity, address sender, bytes32 salt, uint256 eventCount, uint256 previousChange
    );
    /// @notice A controlling key was added.
    event KeyAdded(address indexed identity, bytes32 qx, bytes32 qy, uint256 previousChange);
    /// @notice A controlling key was removed.
    event KeyRemoved(address indexed identity, bytes32 keyHash, uint256 previousChange);
    /// @notice The number of approvals needed was set; 0 when the identity is deactivated or leaves.
    event ThresholdChanged(address indexed identity, uint256 threshold, uint256 previousChange);
    /// @notice A verifier may now collect the identity's approvals.
    event AudienceAdded(address indexed identity, string audience, uint256 previousChange);
    /// @notice A verifier was taken off the list.
    event AudienceRemoved(address indexed identity, string audience, uint256 previousChange);
    /// @notice An instruction consumed `nonce`. This is the last event of an execution.
    event InstructionExecuted(
        address indexed identity, uint256 nonce, bytes32 instructionHash, uint256 eventCount, uint256 previousChange
    );

    /// @notice No contract is deployed at the registry's address.
    error RegistryHasNoCode(address registry);
    /// @notice The sender has used this salt before.
    error IdentityExists(address did);
    /// @notice The identity is deactivated, has left, or was never bootstrapped here.
    error IdentityNotActive(address did);
    /// @notice The instruction is for another chain.
    error WrongChain(uint256 given, uint256 expected);
    /// @notice The instruction is for another controller.
    error WrongController(address given, address expected);
    /// @notice The instruction's nonce is not the identity's next.
    error WrongNonce(uint256 given, uint256 expected);
    /// @notice The instruction's last valid second has passed.
    error InstructionExpired(uint256 expiresAt, uint256 timestamp);
    /// @notice There is less evidence than the threshold.
    error TooFewApprovals(uint256 given, uint256 threshold);
    /// @notice Two pieces of evidence come from one key.
    error DuplicateSigner(bytes32 keyHash);
    /// @notice The key that signs, or is to be removed, does not control the identity.
    error UnknownKey(address did, bytes32 keyHash);
    /// @notice The key is not a point on P-256.
    error KeyNotOnCurve(bytes32 qx, bytes32 qy);
    /// @notice The key already controls the identity.
    error KeyExists(address did, bytes32 keyHash);
    /// @notice The identity has as many keys as it may.
    error TooManyKeys(address did, uint256 limit);
    /// @notice The operation would break 1 <= threshold <= keys.
    error InvalidThreshold(uint256 threshold, uint256 keyCount);
    /// @notice The audience is already listed.
    error AudienceExists(address did, string audience);
    /// @notice The audience to be removed is not listed.
    error UnknownAudience(address did, string audience);
    /// @notice The identity has as many audiences as it may.
    error TooManyAudiences(address did, uint256 limit);
    /// @notice The new owner is the zero address, the identity itself or this controller, none of which could act.
    error InvalidNewOwner(address newOwner);

    /// @notice Creates an identity with one published controlling key, whose approvals any verifier may collect.
    function bootstrapIdentityFull(bytes32 salt, bytes32 adminQx, bytes32 adminQy) external returns (address did);

    /// @notice Creates an identity with one published controlling key, whose approvals only `audience` may collect.
    function bootstrapIdentityFull(bytes32 salt, bytes32 adminQx, bytes32 adminQy, string calldata audience)
        external
        returns (address did);

    /// @notice Runs an HI1 instruction's operations, all or none, if enough keys approve. Anyone may call it.
    function execute(JwtEvidence[] calldata evidence, string calldata instruction) external;

    /// @notice As {execute}, with tokens and passkeys counting towards one threshold.
    function executeWithPasskeys(
        JwtEvidence[] calldata tokens,
        PasskeyEvidence[] calldata passkeys,
        string calldata instruction
    ) external;

    /// @notice What the implementation can do. 2 added passkeys and `ChangeOwner`; in the first, this call reverts.
    function revision() external pure returns (uint256);

    /// @notice The identity that `sender` creates with `salt`.
    function predictIdentity(address sender, bytes32 salt) external view returns (address did);

    /// @notice The ERC-1056 registry that holds the documents.
    function registry() external view returns (address);

    /// @notice Whether the key with `keyHash = keccak256(qx, qy)` is among the identity's controlling keys.
    function controllerKeys(address did, bytes32 keyHash) external view returns (bool);

    /// @notice The number of controlling keys.
    function keyCount(address did) external view returns (uint256);

    /// @notice The number of approvals needed; 0 if the identity is deactivated, has left or is unknown.
    function thresholds(address did) external view returns (uint256);

    /// @notice Whether the audience with `audienceHash = keccak256(text)` is listed.
    function audiences(address did, bytes32 audienceHash) external view returns (bool);

    /// @notice The number of listed audiences; with none, any is accepted.
    function audienceCount(address did) external view returns (uint256);

    /// @notice The nonce that the next instruction must carry.
    function nonces(address did) external view returns (uint256);

    /// @notice The block of the identity's newest event here, or 0.
    function changed(address did) external view returns (uint256);
}
