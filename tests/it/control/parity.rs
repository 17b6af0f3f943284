//! The Rust and the Solidity HI1 parser, given the same texts.

use alloy_primitives::{Address, B256, Bytes, hex};
use alloy_sol_types::{SolCall, sol};
use ethr_resolver::control::{Instruction, Operation};
use fastrand::Rng;
use serde_json::{Value, json};
use tokio::process::Command;

use crate::support::{Anvil, http, identity, repository};

sol! {
    #[derive(Debug, PartialEq)]
    struct Step { uint8 kind; bytes32 name; bytes data; address delegate; uint64 number; }
    struct Parsed { uint64 chainId; address controller; address did; uint64 nonce; uint64 expiresAt; bytes16 salt; Step[] steps; }
    function parse(string instruction) returns (Parsed);
}

const CASES: usize = 2000;
const NEAR_MISSES: [&str; 22] = [
    "",
    "|",
    "||",
    " ",
    "\n",
    "\0",
    "\x7f",
    "é",
    "0",
    "00",
    "-1",
    "+1",
    "0x",
    "0X",
    "A",
    "g",
    "~",
    "HI2",
    "|Deactivate",
    "18446744073709551615",
    "18446744073709551616",
    "0x0x",
];

fn bytes(random: &mut Rng, length: usize) -> String {
    hex::encode_prefixed(Vec::from_iter((0..length).map(|_| random.u8(..))))
}

fn number(random: &mut Rng) -> u64 {
    random.u64(..).checked_shr(random.u32(..=64)).unwrap_or(0)
}

/// Mostly short, and sometimes at a limit or just past it.
fn length(random: &mut Rng, limit: usize) -> usize {
    if random.u8(..8) == 0 { random.choice([0, limit - 1, limit, limit + 1]).unwrap() } else { random.usize(1..5) }
}

fn text(random: &mut Rng, limit: usize) -> String {
    (0..length(random, limit)).map(|_| random.char(' '..='{')).collect()
}

fn operation(random: &mut Rng) -> String {
    let size = length(random, 4096);
    match random.u8(..56) / 6 {
        0 => format!("SetAttr|{}|{}|{}", text(random, 32), bytes(random, size), number(random)),
        1 => format!("RevokeAttr|{}|{}", text(random, 32), bytes(random, size)),
        2 => format!("AddDelegate|{}|{}|{}", text(random, 32), bytes(random, 20), number(random)),
        3 => format!("RevokeDelegate|{}|{}", text(random, 32), bytes(random, 20)),
        4 => format!("AddKey|{}", bytes(random, 64)),
        5 => format!("RemoveKey|{}", bytes(random, 32)),
        6 => format!("SetThreshold|{}", number(random)),
        7 => format!("AddAudience|{}", text(random, 256)),
        8 => format!("RemoveAudience|{}", text(random, 256)),
        _ if random.bool() => format!("ChangeOwner|{}", bytes(random, 20)),
        _ => "Deactivate".to_owned(),
    }
}

fn head(r: &mut Rng) -> String {
    format!("HI1|{}|{}|{}|{}|{}|{}", number(r), bytes(r, 20), bytes(r, 20), number(r), number(r), bytes(r, 16))
}

fn candidate(random: &mut Rng) -> String {
    let mut text = (0..length(random, 16)).fold(head(random), |text, _| text + "|" + &operation(random));
    let junk = random.choice(NEAR_MISSES).unwrap();
    let (at, mut fields) = (random.usize(..text.len()), Vec::from_iter(text.split('|').map(str::to_owned)));
    let field = random.usize(..fields.len());
    match random.u8(..10) {
        0 => text.replace_range(at..=at, junk),
        1 => text.truncate(at),
        2 => text.push_str(junk),
        kind @ 3..=6 => {
            fields[field] = match kind {
                3 => junk.to_owned(),
                4 => format!("{junk}{}", fields[field]),
                5 => format!("{}{junk}", fields[field]),
                _ => fields[field].to_uppercase().replace("0X", "0x"),
            };
            text = fields.join("|");
        }
        _ => {}
    }
    text
}

/// Texts of 16,383 to 16,385 bytes that are otherwise well-formed.
fn longest(random: &mut Rng) -> [String; 3] {
    let start = format!(
        "{}|RevokeAttr|a|{}|RevokeAttr|a|{}|AddAudience|",
        head(random),
        bytes(random, 4096),
        bytes(random, 3950)
    );
    [16_383, 16_384, 16_385].map(|length| start.clone() + &"a".repeat(length - start.len()))
}

fn step(operation: &Operation) -> Step {
    let none = Address::ZERO;
    let (kind, name, data, delegate, number): (_, &str, &[u8], _, _) = match operation {
        Operation::SetAttr { name, value, validity } => (0, name, value, none, *validity),
        Operation::RevokeAttr { name, value } => (1, name, value, none, 0),
        Operation::AddDelegate { delegate_type, delegate, validity } => (2, delegate_type, &[], *delegate, *validity),
        Operation::RevokeDelegate { delegate_type, delegate } => (3, delegate_type, &[], *delegate, 0),
        Operation::AddKey(point) => (4, "", point.as_slice(), none, 0),
        Operation::RemoveKey(hash) => (5, "", hash.as_slice(), none, 0),
        Operation::SetThreshold(threshold) => (6, "", &[], none, *threshold),
        Operation::AddAudience(audience) => (7, "", audience.as_bytes(), none, 0),
        Operation::RemoveAudience(audience) => (8, "", audience.as_bytes(), none, 0),
        Operation::ChangeOwner(owner) => (10, "", &[], *owner, 0),
        _ => (9, "", &[], none, 0),
    };
    Step { kind, name: B256::right_padding_from(name.as_bytes()), data: data.to_vec().into(), delegate, number }
}

async fn harness_code() -> Value {
    let scratch = tempfile::tempdir().unwrap();
    let mut forge = Command::new(repository("node_modules/.native/forge"));
    forge.current_dir(repository("contracts")).args(["build", "test/harness/HI1Harness.sol"]);
    forge.arg("--out").arg(scratch.path()).arg("--cache-path").arg(scratch.path().join("cache"));
    let output = forge.output().await.expect("forge is missing; run scripts/setup");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let artifact = std::fs::read(scratch.path().join("HI1Harness.sol/HI1Harness.json")).unwrap();
    serde_json::from_slice::<Value>(&artifact).unwrap()["deployedBytecode"]["object"].take()
}

#[tokio::test]
async fn both_parsers_accept_the_same_texts_and_read_them_alike() {
    let (anvil, harness, client) = (Anvil::start().await, identity(1), http());
    anvil.rpc("anvil_setCode", json!([harness, harness_code().await])).await;
    let mut random = Rng::with_seed(1056);
    let (mut accepted, mut leaving) = (0, 0);
    for text in longest(&mut random).into_iter().chain((0..CASES).map(|_| candidate(&mut random))) {
        let call = json!({ "to": harness, "data": Bytes::from(parseCall::new((text.clone(),)).abi_encode()) });
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": "eth_call", "params": [call, "latest"] });
        let answer: Value = client.post(&anvil.url).json(&request).send().await.unwrap().json().await.unwrap();
        let Ok(ours) = text.parse::<Instruction>() else {
            assert_eq!(answer["error"]["code"], 3, "only Rust refuses {text:?}");
            continue;
        };
        let returned = answer["result"].as_str().unwrap_or_else(|| panic!("only Solidity refuses {text:?}: {answer}"));
        let theirs = parseCall::abi_decode_returns(&hex::decode(returned).unwrap()).unwrap();
        assert_eq!(
            (ours.chain_id(), ours.controller(), ours.did().address(), ours.nonce(), ours.expires_at()),
            (theirs.chainId, theirs.controller, theirs.did, theirs.nonce, theirs.expiresAt)
        );
        assert_eq!(Vec::from_iter(ours.operations().iter().map(step)), theirs.steps, "{text}");
        assert!(text.ends_with(&String::from_iter(ours.operations().iter().map(|operation| format!("|{operation}")))));
        assert!(ours.explain().lines().all(|line| !line.contains(char::is_control)));
        accepted += 1;
        leaving += usize::from(matches!(ours.operations().last(), Some(Operation::ChangeOwner(_))));
    }
    assert!(leaving >= 5, "only {leaving} texts ended in ChangeOwner");
    assert!((CASES / 5..CASES * 4 / 5).contains(&accepted), "both outcomes are common, yet {accepted} were accepted");
}
