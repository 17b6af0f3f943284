//! The code that creates each contract.

use std::time::Duration;

use alloy_primitives::{Address, Bytes, U256};
use alloy_sol_types::{SolCall, SolValue};
use serde_json::Value;

use super::{
    abi::initializeCall,
    error::{Error, invalid},
};

pub(super) const CONTROLLER_ARTIFACT: &str = include_str!("../../contracts/artifacts/IdentityController.json");
const PROXY_ARTIFACT: &str = include_str!("../../contracts/artifacts/ERC1967Proxy.json");
const TIMELOCK_ARTIFACT: &str = include_str!("../../contracts/artifacts/TimelockController.json");

/// What the controller and the resolver call.
const REGISTRY_FUNCTIONS: [&str; 7] =
    ["identityOwner", "changed", "changeOwner", "setAttribute", "revokeAttribute", "addDelegate", "revokeDelegate"];

pub(super) fn implementation() -> Result<Bytes, Error> {
    bytecode(&parse(CONTROLLER_ARTIFACT)?)
}

pub(super) fn proxy(implementation: Address, registry: Address, owner: Address) -> Result<Vec<u8>, Error> {
    let arguments = (implementation, Bytes::from(initializeCall { registry, owner }.abi_encode())).abi_encode_params();
    Ok([&bytecode(&parse(PROXY_ARTIFACT)?)?[..], &arguments].concat())
}

/// `proposer` also executes and cancels. There is no admin, so roles change only after the delay.
pub(super) fn timelock(delay: Duration, proposer: Address) -> Result<Vec<u8>, Error> {
    let arguments = (U256::from(delay.as_secs()), vec![proposer], vec![proposer], Address::ZERO).abi_encode_params();
    Ok([&bytecode(&parse(TIMELOCK_ARTIFACT)?)?[..], &arguments].concat())
}

/// From the JSON of a Hardhat or Foundry artifact.
pub(super) fn registry(json: &str) -> Result<Bytes, Error> {
    let artifact = parse(json)?;
    let code = bytecode(&artifact)?;
    let has = |name: &&str| artifact["abi"].as_array().into_iter().flatten().any(|item| item["name"] == *name);
    match REGISTRY_FUNCTIONS.iter().find(|name| !has(name)) {
        Some(missing) => Err(invalid(format!("the artifact is not an ERC-1056 registry: its `abi` lacks {missing}"))),
        None => Ok(code),
    }
}

fn parse(json: &str) -> Result<Value, Error> {
    serde_json::from_str(json).map_err(|error| invalid(format!("the artifact is not JSON at line {}", error.line())))
}

fn bytecode(artifact: &Value) -> Result<Bytes, Error> {
    let hex = artifact["bytecode"].as_str().or(artifact["bytecode"]["object"].as_str());
    let code = hex.and_then(|hex| hex.parse::<Bytes>().ok()).filter(|code| !code.is_empty());
    code.ok_or_else(|| invalid("the artifact has no `bytecode` in hex"))
}
