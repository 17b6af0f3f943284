//! Upgrading a live proxy, timelocks, and leaving.

use alloy_primitives::{Address, Bytes};
use alloy_sol_types::{SolCall, sol};
use ethr_resolver::Resolver;
use serde_json::json;

use super::{
    passkeys::{ORIGIN, assert_with_passkey},
    resolve, with_identity, words,
};
use crate::support::{Anvil, CHAIN_ID, FOREVER, Managed, PAYER, Proxy, attribute, identity, owner};

sol! {
    function transferOwnership(address newOwner);
}

const WEEK: u64 = 7 * 24 * 3600;

/// The value of each line that starts with `label`.
fn printed<'a>(output: &'a str, label: &str) -> Vec<&'a str> {
    output.lines().filter_map(|line| line.trim().strip_prefix(label)?.strip_prefix("  ")).map(str::trim).collect()
}

async fn pass(managed: &Managed, seconds: u64) {
    managed.anvil.rpc("evm_increaseTime", json!([seconds])).await;
    managed.anvil.mine_empty(1).await;
}

async fn governance(managed: &Managed) -> ethr_resolver::Governance {
    Resolver::one_shot(managed.config()).unwrap().governance(CHAIN_ID).await.unwrap().remove(0)
}

/// Sends a call that `upgrade` printed, as a multisig would.
async fn send_printed(managed: &Managed, from: Address, output: &str, call: usize) {
    let (to, data) = (printed(output, "to")[call], printed(output, "data")[call]);
    managed.anvil.transact([json!({ "from": from, "to": to, "data": data, "gasPrice": "0x0" })]).await;
}

#[tokio::test]
async fn a_released_proxy_is_upgraded_and_delayed_and_a_member_leaves_in_time() {
    let managed = Managed::released().await;
    let jwk = managed.new_key("a.jwk").await;
    let (did, stays) = (managed.create("a.jwk").await, managed.create("a.jwk").await);
    managed.apply(&did, &words(&format!("--add-service A=urn:0 --add-audience {ORIGIN}")), &["a.jwk"]).await;
    let before = resolve(&managed, &did).await;
    let predicted = managed.run(&words("identity predict --index 9")).await.stdout;
    assert!(managed.run(&["check"]).await.ok().contains(&format!("{PAYER} can upgrade the controller at once")));

    let (heir, sent) = (identity(7), managed.sent().await);
    let leave = ["--change-owner", &heir.to_string()];
    managed.run(&[&["propose", &did], &leave[..]].concat()).await.assert_refused("too old for ChangeOwner");
    let file = managed.approve(&did, &words("--add-service B=urn:1 --expires-in 2h"), &[]).await.remove(0);
    assert_with_passkey(&managed, &jwk, &file).await;
    managed.run(&["submit", &file, "passkey.json"]).await.assert_refused("too old for passkeys");
    assert_eq!(managed.sent().await, sent);

    managed.run(&["upgrade"]).await.ok();
    assert_eq!(resolve(&managed, &did).await["didDocumentMetadata"], before["didDocumentMetadata"]);
    assert_eq!(managed.run(&words("identity predict --index 9")).await.stdout, predicted);
    let managed_block = managed.anvil.head().await;
    managed.run(&["submit", &file, "passkey.json"]).await.ok();
    assert!(managed.run(&["upgrade"]).await.stderr.contains("Nothing was sent"));

    managed.run(&words("upgrade --upgrade-delay 7d")).await.ok();
    let report = managed.run(&["check"]).await.ok().to_owned();
    assert!(report.contains(&format!("{PAYER} can upgrade the controller after a delay of 7days")), "{report}");
    assert!(report.contains("nothing is scheduled"), "{report}");

    let scheduling = managed.run(&words("upgrade --force")).await;
    let next: Address = printed(scheduling.ok(), "implementation")[0].parse().unwrap();
    let report = managed.run(&["check"]).await.ok().to_owned();
    assert!(report.contains("pending until") && report.contains(&format!("to the code at {next}")), "{report}");

    let files = managed.approve(&did, &leave, &["a.jwk"]).await;
    assert!(managed.run(&["explain", &files[0]]).await.ok().contains("This is final"));
    managed.submit(&files, &[]).await.ok();

    pass(&managed, WEEK - 600).await;
    managed.run(&["upgrade"]).await.assert_refused("the delay has not passed");
    assert_ne!(governance(&managed).await.implementation, next);
    pass(&managed, 600).await;
    assert!(managed.run(&["check"]).await.ok().contains("ready to run at any moment"));
    managed.run(&["upgrade"]).await.ok();
    let after = governance(&managed).await;
    assert!(after.implementation == next && after.timelock.unwrap().schedule.unwrap().operations.is_empty());
    managed.apply(&stays, &words("--add-service A=urn:0"), &["a.jwk"]).await;

    let address = did.parse::<ethr_resolver::Did>().unwrap().address();
    managed.anvil.mine([attribute(address, "did/svc/Own", "urn:own", FOREVER).by(heir)]).await;
    let left = resolve(&managed, &did).await;
    let document = &left["didDocument"];
    assert_eq!(document["verificationMethod"][0]["blockchainAccountId"], format!("eip155:{CHAIN_ID}:{heir}"));
    assert_eq!(
        (&document["verificationMethod"][1]["publicKeyJwk"]["x"], &document["service"][2]["type"]),
        (&jwk["x"], &json!("Own"))
    );
    assert!(left["didDocumentMetadata"].get("identityController").is_none());
    let past = resolve(&managed, &format!("{did}?versionId={managed_block}")).await;
    assert_eq!(past["didDocumentMetadata"]["identityController"], before["didDocumentMetadata"]["identityController"]);

    managed.anvil.mine([owner(address, managed.controller()).by(heir)]).await;
    assert!(managed.run(&["history", &did]).await.ok().contains("freezes the DID"));
    let frozen = &resolve(&managed, &did).await["didDocumentMetadata"]["identityController"];
    assert_eq!((&frozen["threshold"], &frozen["keys"]), (&json!(0), &json!([])));
    managed.run(&["propose", &did, "--deactivate"]).await.assert_refused("is frozen");
}

#[tokio::test]
async fn a_multisig_is_given_the_calls_that_only_it_may_send() {
    let (managed, multisig) = (Managed::undeployed(Anvil::start().await).await, identity(9));
    managed.run(&words(&format!("deploy --owner {multisig} --out config.toml --force"))).await.ok();
    let output = managed.run(&words("upgrade --force --upgrade-delay 7d")).await.ok().to_owned();
    assert_eq!(printed(&output, "to send").len(), 4, "{output}");
    send_printed(&managed, multisig, &output, 0).await;
    send_printed(&managed, multisig, &output, 1).await;
    assert!(managed.run(&["check"]).await.ok().contains("can become the controller's owner at any moment"));

    let (rest, sent) = (managed.run(&words("upgrade --upgrade-delay 7d")).await.ok().to_owned(), managed.sent().await);
    assert_eq!(printed(&rest, "data"), printed(&output, "data")[2..], "it goes on with the same timelock");
    send_printed(&managed, multisig, &rest, 0).await;
    send_printed(&managed, multisig, &rest, 1).await;
    let now = governance(&managed).await;
    assert_eq!(now.implementation.to_string(), printed(&output, "implementation")[0]);
    let timelock = now.timelock.unwrap();
    assert_eq!((timelock.delay.as_secs(), timelock.schedule.unwrap().proposers), (WEEK, vec![multisig]));

    let shorter = managed.run(&words("upgrade --upgrade-delay 1h")).await.ok().to_owned();
    send_printed(&managed, multisig, &shorter, 0).await;
    assert!(managed.run(&["check"]).await.ok().contains("set the delay to 1h"));
    assert_eq!(managed.sent().await, sent);
}

#[tokio::test]
async fn a_schedule_is_listed_whole_behind_a_range_cap_or_said_to_be_unknown() {
    let managed = Managed::undeployed(Anvil::start().await).await;
    managed.run(&words("deploy --upgrade-delay 2y --out new.toml")).await.assert_refused("a second to a year");
    managed.anvil.mine_empty(30).await;
    let deployed = managed.run(&words("deploy --upgrade-delay 7d --out config.toml --force")).await.ok().to_owned();
    assert_eq!(governance(&managed).await.owner.unwrap().to_string(), printed(&deployed, "timelock")[0]);
    let takeover = Bytes::from(transferOwnershipCall { newOwner: PAYER }.abi_encode());
    let call = json!({ "from": PAYER, "to": managed.controller(), "data": takeover });
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": "eth_call", "params": [call, "latest"] });
    let answer = crate::support::Reply::to(crate::support::http().post(&managed.anvil.url).json(&request)).await;
    assert_eq!(answer.body["error"]["code"], 3, "the proposer has no direct power");
    managed.run(&words(&format!("upgrade --implementation {PAYER}"))).await.assert_refused("the contract refuses");
    managed.run(&words("upgrade --upgrade-delay 1d")).await.ok();
    managed.anvil.mine_empty(40).await;

    let proxy = Proxy::start(&managed.anvil.url).await;
    proxy.edit_answers(|call, answer| {
        let height = |end: &str| u64::from_str_radix(&call["params"][0][end].as_str().unwrap()[2..], 16).unwrap();
        if call["method"] == "eth_getLogs"
            && call["params"][0]["toBlock"].is_string()
            && height("toBlock") - height("fromBlock") >= 10
        {
            let message = "eth_getLogs is limited to a 10 range";
            *answer = json!({ "id": call["id"], "error": { "code": -32614, "message": message } });
        }
    });
    assert!(managed.run(&["check", "--rpc", &proxy.url]).await.stdout.contains("set the delay to 1day"));
    proxy.edit_logs(Vec::clear);
    assert!(managed.run(&["check", "--rpc", &proxy.url]).await.stdout.contains("has scheduled is unknown"));
}

#[tokio::test]
async fn an_identity_cannot_leave_to_an_owner_that_could_not_act() {
    let (managed, did, _) = with_identity().await;
    let itself = did.parse::<ethr_resolver::Did>().unwrap().address();
    for heir in [Address::ZERO, itself, managed.controller()] {
        managed.run(&["propose", &did, "--change-owner", &heir.to_string()]).await.assert_refused("cannot be the zero");
    }
    managed.new_key("other.jwk").await;
    let keyless = managed.create("other.jwk").await.parse::<ethr_resolver::Did>().unwrap().address();
    for heir in [keyless, managed.anvil.registry] {
        managed.run(&["propose", &did, "--change-owner", &heir.to_string()]).await.assert_refused("could never change");
    }
    managed.run(&["propose", &did, "--change-owner", &PAYER.to_string()]).await.ok();
}

#[tokio::test]
async fn a_hand_over_goes_on_with_its_timelock_unless_something_else_is_scheduled_there() {
    let (managed, multisig) = (Managed::undeployed(Anvil::start().await).await, identity(9));
    managed.run(&words(&format!("deploy --owner {multisig} --out config.toml --force"))).await.ok();
    let first = managed.run(&words("upgrade --upgrade-delay 7d")).await;
    let (timelock, sent) = (printed(first.ok(), "timelock")[0], managed.sent().await);
    assert!(first.stderr.contains(&format!("--timelock {timelock}")), "{}", first.stderr);
    let again = async |delay| managed.run(&["upgrade", "--upgrade-delay", delay, "--timelock", timelock]).await;
    assert_eq!((again("7d").await.ok(), managed.sent().await), (first.ok(), sent));
    send_printed(&managed, multisig, again("1s").await.ok(), 1).await;
    again("7d").await.assert_refused("would run without the delay");
}

#[tokio::test]
async fn older_code_needs_force_and_a_timelock_of_unknown_origin_gets_a_warning() {
    let managed = Managed::released().await;
    managed.run(&["upgrade"]).await.ok();
    managed.run(&words(&format!("upgrade --implementation {}", PAYER.create(0)))).await.assert_refused("is older");
    managed.run(&words("upgrade --upgrade-delay 7d")).await.ok();
    assert!(!managed.run(&["check"]).await.ok().contains("origin is unknown"));
    let proxy = Proxy::start(&managed.anvil.url).await;
    proxy.answer_with("eth_getTransactionByHash", json!({ "input": "0x6080" }));
    assert!(managed.run(&["check", "--rpc", &proxy.url]).await.stdout.contains("origin is unknown"));
}
