//! The rig with a controller, on which each block is mined by hand.

use alloy_primitives::{Address, B256, Bytes, hex};
use alloy_sol_types::{SolCall, SolValue, sol};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use ethr_resolver::{Did, Network, Resolver};
use p256::ecdsa::{Signature, SigningKey, signature::Signer};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{misdeeds::PRUNED, rig::*};
use crate::support::*;

sol! {
    function initialize(address registry, address owner);
    function bootstrapIdentityFull(bytes32 salt, bytes32 qx, bytes32 qy, string audience) returns (address);
    struct JwtEvidence { bytes header; bytes prefix; bytes suffix; bytes32 r; bytes32 s; bytes32 qx; bytes32 qy; }
    function execute(JwtEvidence[] evidence, string instruction);
    function nonces(address identity) returns (uint256);
}

pub(crate) struct Controlled {
    pub(crate) rig: Rig,
    pub(crate) controller: Address,
}

impl Controlled {
    pub(crate) async fn start() -> Self {
        let (rig, deployer) = (Rig::start().await, identity(7));
        let initialize = Bytes::from(initializeCall::new((rig.anvil.registry, deployer)).abi_encode());
        let proxy_arguments = (deployer.create(0), initialize).abi_encode_params();
        for (contract, arguments) in [("IdentityController", Vec::new()), ("ERC1967Proxy", proxy_arguments)] {
            let artifact = read_json(&format!("contracts/artifacts/{contract}.json"));
            let data = format!("{}{}", artifact["bytecode"].as_str().unwrap(), hex::encode(arguments));
            rig.anvil.transact([json!({ "from": deployer, "data": data, "gasPrice": "0x0" })]).await;
        }
        Self { rig, controller: deployer.create(1) }
    }

    /// Mines a block that creates an identity, and returns its DID.
    pub(crate) async fn bootstrap(&self, seed: u8) -> String {
        let point = p256_point(seed);
        let (x, y) = (B256::from_slice(&point[1..33]), B256::from_slice(&point[33..]));
        let call = bootstrapIdentityFullCall::new((B256::ZERO, x, y, "https://verifier.example".to_owned()));
        let data = Bytes::from(call.abi_encode());
        let transaction = json!({ "from": identity(7), "to": self.controller, "data": data, "gasPrice": "0x0" });
        let created = self.rig.anvil.rpc("eth_call", json!([transaction, "latest"])).await;
        self.rig.anvil.transact([transaction]).await;
        did(Address::from_word(serde_json::from_value(created).unwrap()))
    }

    /// Mines one block that runs each of `instructions`, given as operations and approved by the key `seed`.
    pub(crate) async fn execute(&self, did: &str, seed: u8, instructions: &[String]) -> u64 {
        let (controller, subject) = (self.controller, did.parse::<Did>().unwrap().address());
        let view =
            json!([{ "to": controller, "data": Bytes::from(noncesCall::new((subject,)).abi_encode()) }, "latest"]);
        let first_nonce = quantity(&self.rig.anvil.rpc("eth_call", view).await);
        let transaction = |(nonce, operations): (u64, &String)| {
            let salt = "00".repeat(16);
            let instruction =
                format!("HI1|8453|{controller:#x}|{subject:#x}|{nonce}|{}|0x{salt}|{operations}", u64::MAX);
            let data =
                Bytes::from(executeCall { evidence: vec![approval(&instruction, seed)], instruction }.abi_encode());
            json!({ "from": identity(7), "to": controller, "data": data, "gas": "0x100000", "gasPrice": "0x0" })
        };
        self.rig.anvil.transact(Vec::from_iter((first_nonce..).zip(instructions).map(transaction))).await
    }

    pub(crate) fn believed(&self) -> impl FnOnce(&mut Network) {
        |network| network.controllers = vec![self.controller]
    }

    pub(crate) async fn assert_right(&self, resolver: &Resolver, did: &str) {
        let honest = Resolver::new(self.rig.anvil.network(&self.rig.anvil.url).with_controller(self.controller));
        let truth = content(&honest.unwrap().resolve(did).await.unwrap());
        assert_ne!(truth, self.rig.truth(did).await, "the controller's events make no difference");
        assert_eq!(content(&resolver.resolve(did).await.unwrap()), truth);
    }

    pub(crate) async fn assert_right_from_the_index(&self, resolver: &Resolver, did: &str) {
        self.rig.caught_up(resolver).await;
        // The first answer is compared with the contracts' state, and needs no logs.
        self.rig.proxy.refuse(PRUNED, |call| call["method"] == "eth_getLogs");
        self.assert_right(resolver, did).await;
        self.rig.proxy.cut_off();
        self.assert_right(resolver, did).await;
    }
}

fn approval(instruction: &str, seed: u8) -> JwtEvidence {
    let (header, prefix, suffix) = (r#"{"alg":"ES256"}"#, r#"{"aud":"https://verifier.example","nonce":""#, r#""}"#);
    let payload = format!("{prefix}{}{suffix}", hex::encode(Sha256::digest(instruction)));
    let message = [header, &payload].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part)).join(".");
    let signature: Signature = SigningKey::from_slice(&[seed; 32]).unwrap().sign(message.as_bytes());
    let (signature, point) = (signature.to_bytes(), p256_point(seed));
    let [r, s, qx, qy] = [&signature[..32], &signature[32..], &point[1..33], &point[33..]].map(B256::from_slice);
    JwtEvidence { header: header.into(), prefix: prefix.into(), suffix: suffix.into(), r, s, qx, qy }
}
