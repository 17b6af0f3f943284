// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.39;

import {Ownable2StepUpgradeable} from "@openzeppelin/contracts-upgradeable/access/Ownable2StepUpgradeable.sol";
import {UUPSUpgradeable} from "@openzeppelin/contracts/proxy/utils/UUPSUpgradeable.sol";
import {Create2} from "@openzeppelin/contracts/utils/Create2.sol";
import {P256} from "@openzeppelin/contracts/utils/cryptography/P256.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {DID_HANDOVER_CREATION_CODE} from "./DIDHandover.sol";
import {IDIDRegistry} from "./interfaces/IDIDRegistry.sol";
import {IIdentityController} from "./interfaces/IIdentityController.sol";
import {ES256} from "./libraries/ES256.sol";
import {HI1} from "./libraries/HI1.sol";
import {Jwt, JwtEvidence} from "./libraries/Jwt.sol";
import {Passkey, PasskeyEvidence} from "./libraries/Passkey.sol";

/// @notice Owns ERC-1056 identities and changes them when enough of their P-256 keys approve, in ES256 JWTs or
/// WebAuthn assertions.
/// @dev The owner can only upgrade, which is power over every identity. The registry is trusted not to call back.
/// Never add ERC-1271: every managed document names the proxy as its controller, so one signature would speak for all.
contract IdentityController is IIdentityController, Ownable2StepUpgradeable, UUPSUpgradeable {
    struct Identity {
        uint64 nonce;
        uint64 changed;
        uint8 threshold;
        uint8 keyCount;
        uint8 audienceCount;
        mapping(bytes32 keyHash => bool) keys;
        mapping(bytes32 audienceHash => bool) audiences;
    }

    /// @custom:storage-location erc7201:ethr-resolver.storage.IdentityController
    struct ControllerStorage {
        IDIDRegistry registry;
        mapping(address did => Identity) identities;
    }

    /// @dev An instruction whose approvals are being counted.
    struct Ballot {
        HI1.Instruction instruction;
        bytes32 instructionHash;
        bytes32[] signers;
    }

    // keccak256(abi.encode(uint256(keccak256("ethr-resolver.storage.IdentityController")) - 1)) & ~bytes32(uint256(0xff))
    bytes32 private constant STORAGE_LOCATION = 0x2f59c369a80613ce82586220718e44360c001aae5e2766d3ab971d9b08f57900;

    uint256 private constant MAX_KEYS = 32;
    uint256 private constant MAX_AUDIENCES = 16;
    bytes32 private constant ADMIN_KEY_ATTRIBUTE = "did/pub/JsonWebKey2020/sigAuth";
    uint256 private constant ADMIN_KEY_VALIDITY = 100 * 365 days;
    /// @dev DIDOwnerChanged, DIDAttributeChanged, KeyAdded and ThresholdChanged.
    uint256 private constant BOOTSTRAP_EVENTS = 4;

    /// @custom:oz-upgrades-unsafe-allow constructor
    constructor() {
        _disableInitializers();
    }

    /// @notice Sets up a proxy. Call it in the transaction that creates the proxy.
    function initialize(address registry_, address owner_) external initializer {
        if (registry_.code.length == 0) revert RegistryHasNoCode(registry_);
        ES256.requirePrecompile();
        __Ownable_init(owner_);
        _storage().registry = IDIDRegistry(registry_);
    }

    /// @inheritdoc IIdentityController
    function bootstrapIdentityFull(bytes32 salt, bytes32 adminQx, bytes32 adminQy) external returns (address did) {
        did = _bootstrap(salt, adminQx, adminQy);
        emit IdentityBootstrapped(did, msg.sender, salt, BOOTSTRAP_EVENTS, _link(did));
    }

    /// @inheritdoc IIdentityController
    function bootstrapIdentityFull(bytes32 salt, bytes32 adminQx, bytes32 adminQy, string calldata audience)
        external
        returns (address did)
    {
        HI1.checkAudience(bytes(audience));
        did = _bootstrap(salt, adminQx, adminQy);
        _addAudience(did, audience);
        emit IdentityBootstrapped(did, msg.sender, salt, BOOTSTRAP_EVENTS + 1, _link(did));
    }

    /// @inheritdoc IIdentityController
    function execute(JwtEvidence[] calldata evidence, string calldata instruction) external {
        Ballot memory ballot = _openBallot(bytes(instruction), evidence.length);
        _countTokens(ballot, evidence);
        _run(ballot.instruction, ballot.instructionHash);
    }

    /// @inheritdoc IIdentityController
    function executeWithPasskeys(
        JwtEvidence[] calldata tokens,
        PasskeyEvidence[] calldata passkeys,
        string calldata instruction
    ) external {
        Ballot memory ballot = _openBallot(bytes(instruction), tokens.length + passkeys.length);
        _countTokens(ballot, tokens);
        _countPasskeys(ballot, passkeys, tokens.length);
        _run(ballot.instruction, ballot.instructionHash);
    }

    /// @inheritdoc IIdentityController
    function registry() external view returns (address) {
        return address(_storage().registry);
    }

    /// @inheritdoc IIdentityController
    function controllerKeys(address did, bytes32 keyHash) external view returns (bool) {
        return _identity(did).keys[keyHash];
    }

    /// @inheritdoc IIdentityController
    function keyCount(address did) external view returns (uint256) {
        return _identity(did).keyCount;
    }

    /// @inheritdoc IIdentityController
    function thresholds(address did) external view returns (uint256) {
        return _identity(did).threshold;
    }

    /// @inheritdoc IIdentityController
    function audiences(address did, bytes32 audienceHash) external view returns (bool) {
        return _identity(did).audiences[audienceHash];
    }

    /// @inheritdoc IIdentityController
    function audienceCount(address did) external view returns (uint256) {
        return _identity(did).audienceCount;
    }

    /// @inheritdoc IIdentityController
    function nonces(address did) external view returns (uint256) {
        return _identity(did).nonce;
    }

    /// @inheritdoc IIdentityController
    function changed(address did) external view returns (uint256) {
        return _identity(did).changed;
    }

    /// @inheritdoc IIdentityController
    function revision() external pure returns (uint256) {
        return 2;
    }

    /// @inheritdoc IIdentityController
    function predictIdentity(address sender, bytes32 salt) public view returns (address did) {
        return Create2.computeAddress(_handoverSalt(sender, salt), keccak256(_handoverCode()));
    }

    // solhint-disable-next-line no-empty-blocks
    function _authorizeUpgrade(address) internal override onlyOwner {}

    /// @dev Runs an instruction that is in scope and approved.
    function _run(HI1.Instruction memory instruction, bytes32 instructionHash) internal {
        address did = instruction.did;
        ++_identity(did).nonce;
        uint256 eventCount = 0;
        for (uint256 i = 0; i < instruction.operations.length; ++i) {
            eventCount += _apply(did, instruction.operations[i]);
        }
        emit InstructionExecuted(did, instruction.nonce, instructionHash, eventCount, _link(did));
    }

    function _bootstrap(bytes32 salt, bytes32 qx, bytes32 qy) private returns (address did) {
        did = predictIdentity(msg.sender, salt);
        if (did.code.length != 0) revert IdentityExists(did);
        // It reverts on failure, and its address is the one predicted.
        // slither-disable-next-line unused-return
        Create2.deploy(0, _handoverSalt(msg.sender, salt), _handoverCode());
        _addKey(did, qx, qy);
        _setThreshold(did, 1);
        // 0x04 marks an uncompressed SEC1 point.
        _storage().registry.setAttribute(did, ADMIN_KEY_ATTRIBUTE, bytes.concat(hex"04", qx, qy), ADMIN_KEY_VALIDITY);
    }

    /// @dev Runs one operation and returns the number of logs that it emitted.
    function _apply(address did, HI1.Operation memory operation) private returns (uint256 eventCount) {
        HI1.Kind kind = operation.kind;
        if (kind == HI1.Kind.SetAttr) {
            _storage().registry.setAttribute(did, operation.name, operation.data, operation.number);
        } else if (kind == HI1.Kind.RevokeAttr) {
            _storage().registry.revokeAttribute(did, operation.name, operation.data);
        } else if (kind == HI1.Kind.AddDelegate) {
            _storage().registry.addDelegate(did, operation.name, operation.account, operation.number);
        } else if (kind == HI1.Kind.RevokeDelegate) {
            _storage().registry.revokeDelegate(did, operation.name, operation.account);
        } else if (kind == HI1.Kind.AddKey) {
            (bytes32 qx, bytes32 qy) = abi.decode(operation.data, (bytes32, bytes32));
            _addKey(did, qx, qy);
        } else if (kind == HI1.Kind.RemoveKey) {
            _removeKey(did, bytes32(operation.data));
        } else if (kind == HI1.Kind.SetThreshold) {
            _setThreshold(did, operation.number);
        } else if (kind == HI1.Kind.AddAudience) {
            _addAudience(did, string(operation.data));
        } else if (kind == HI1.Kind.RemoveAudience) {
            _removeAudience(did, string(operation.data));
        } else {
            address newOwner = operation.account;
            if (
                kind == HI1.Kind.ChangeOwner && (newOwner == address(0) || newOwner == did || newOwner == address(this))
            ) {
                revert InvalidNewOwner(newOwner);
            }
            // `Deactivate` has no account, and so hands the identity to the zero address.
            _release(did, newOwner);
            return 2;
        }
        return 1;
    }

    function _addKey(address did, bytes32 qx, bytes32 qy) private {
        Identity storage identity = _identity(did);
        bytes32 keyHash = _keyHash(qx, qy);
        if (!P256.isValidPublicKey(qx, qy)) revert KeyNotOnCurve(qx, qy);
        if (identity.keys[keyHash]) revert KeyExists(did, keyHash);
        if (identity.keyCount == MAX_KEYS) revert TooManyKeys(did, MAX_KEYS);
        identity.keys[keyHash] = true;
        ++identity.keyCount;
        emit KeyAdded(did, qx, qy, _link(did));
    }

    function _removeKey(address did, bytes32 keyHash) private {
        Identity storage identity = _identity(did);
        if (!identity.keys[keyHash]) revert UnknownKey(did, keyHash);
        _checkThreshold(identity.threshold, identity.keyCount - 1);
        delete identity.keys[keyHash];
        --identity.keyCount;
        emit KeyRemoved(did, keyHash, _link(did));
    }

    function _setThreshold(address did, uint256 threshold) private {
        Identity storage identity = _identity(did);
        _checkThreshold(threshold, identity.keyCount);
        identity.threshold = SafeCast.toUint8(threshold);
        emit ThresholdChanged(did, threshold, _link(did));
    }

    function _addAudience(address did, string memory audience) private {
        Identity storage identity = _identity(did);
        bytes32 audienceHash = keccak256(bytes(audience));
        if (identity.audiences[audienceHash]) revert AudienceExists(did, audience);
        if (identity.audienceCount == MAX_AUDIENCES) revert TooManyAudiences(did, MAX_AUDIENCES);
        identity.audiences[audienceHash] = true;
        ++identity.audienceCount;
        emit AudienceAdded(did, audience, _link(did));
    }

    function _removeAudience(address did, string memory audience) private {
        Identity storage identity = _identity(did);
        bytes32 audienceHash = keccak256(bytes(audience));
        if (!identity.audiences[audienceHash]) revert UnknownAudience(did, audience);
        delete identity.audiences[audienceHash];
        --identity.audienceCount;
        emit AudienceRemoved(did, audience, _link(did));
    }

    /// @dev Keys and audiences stay recorded, as their events say; threshold 0 makes them useless.
    function _release(address did, address newOwner) private {
        _identity(did).threshold = 0;
        emit ThresholdChanged(did, 0, _link(did));
        _storage().registry.changeOwner(did, newOwner);
    }

    /// @dev Records that the identity has an event in this block, and returns that event's `previousChange`.
    function _link(address did) private returns (uint256 previousChange) {
        Identity storage identity = _identity(did);
        previousChange = identity.changed;
        identity.changed = SafeCast.toUint64(block.number);
    }

    /// @dev Reverts unless the instruction is meant for here and now, and is the next of a live identity.
    function _checkScope(HI1.Instruction memory instruction) internal view {
        Identity storage identity = _identity(instruction.did);
        if (instruction.chainId != block.chainid) revert WrongChain(instruction.chainId, block.chainid);
        if (instruction.controller != address(this)) revert WrongController(instruction.controller, address(this));
        if (identity.threshold == 0) revert IdentityNotActive(instruction.did);
        if (instruction.nonce != identity.nonce) revert WrongNonce(instruction.nonce, identity.nonce);
        if (block.timestamp > instruction.expiresAt) revert InstructionExpired(instruction.expiresAt, block.timestamp);
    }

    /// @dev Reverts unless the instruction is in scope and comes with enough evidence, all of which must then count.
    function _openBallot(bytes memory text, uint256 evidenceCount) private view returns (Ballot memory) {
        HI1.Instruction memory instruction = HI1.parse(text);
        _checkScope(instruction);
        uint256 threshold = _identity(instruction.did).threshold;
        if (evidenceCount < threshold) revert TooFewApprovals(evidenceCount, threshold);
        return Ballot({instruction: instruction, instructionHash: sha256(text), signers: new bytes32[](evidenceCount)});
    }

    function _countTokens(Ballot memory ballot, JwtEvidence[] calldata tokens) private view {
        for (uint256 i = 0; i < tokens.length; ++i) {
            JwtEvidence calldata token = tokens[i];
            Identity storage identity = _countSigner(ballot, i, _keyHash(token.qx, token.qy));
            Jwt.verify(token, i, ballot.instructionHash, identity.audienceCount != 0, identity.audiences);
        }
    }

    function _countPasskeys(Ballot memory ballot, PasskeyEvidence[] calldata passkeys, uint256 counted) private view {
        for (uint256 i = 0; i < passkeys.length; ++i) {
            PasskeyEvidence calldata passkey = passkeys[i];
            Identity storage identity = _countSigner(ballot, counted + i, _keyHash(passkey.qx, passkey.qy));
            Passkey.verify(passkey, i, ballot.instructionHash, identity.audienceCount != 0, identity.audiences);
        }
    }

    /// @dev Reverts unless the key controls the identity and is none of the `counted` before it. So counting is over
    /// after {MAX_KEYS} entries at most.
    function _countSigner(Ballot memory ballot, uint256 counted, bytes32 keyHash)
        private
        view
        returns (Identity storage identity)
    {
        identity = _identity(ballot.instruction.did);
        if (!identity.keys[keyHash]) revert UnknownKey(ballot.instruction.did, keyHash);
        for (uint256 i = 0; i < counted; ++i) {
            if (ballot.signers[i] == keyHash) revert DuplicateSigner(keyHash);
        }
        ballot.signers[counted] = keyHash;
    }

    function _handoverCode() private view returns (bytes memory) {
        return bytes.concat(DID_HANDOVER_CREATION_CODE, abi.encode(_storage().registry));
    }

    function _identity(address did) internal view returns (Identity storage) {
        return _storage().identities[did];
    }

    /// @dev The invariant of every live identity.
    function _checkThreshold(uint256 threshold, uint256 keys) private pure {
        if (threshold == 0 || threshold > keys) revert InvalidThreshold(threshold, keys);
    }

    /// @dev The sender is part of the salt, so nobody can take an address that was predicted for another.
    function _handoverSalt(address sender, bytes32 salt) private pure returns (bytes32) {
        return keccak256(abi.encodePacked(sender, salt));
    }

    function _keyHash(bytes32 qx, bytes32 qy) private pure returns (bytes32) {
        return keccak256(abi.encode(qx, qy));
    }

    function _storage() internal pure returns (ControllerStorage storage $) {
        assembly ("memory-safe") {
            $.slot := STORAGE_LOCATION
        }
    }
}
