//! Members at work. Browsers and wallets come from npm, so the scenarios are in `tests/js/portal/`.

use serde_json::json;

use crate::support::{Managed, PAYER, PAYER_KEY, node_script};

async fn play(managed: Managed, file: &str, scenario: &str) {
    let input = json!({
        "scenario": scenario,
        "binary": env!("CARGO_BIN_EXE_ethr-resolver"),
        "workspace": managed.workspace.path(""),
        "node": managed.anvil.url,
        "payer": PAYER,
        "payerKey": PAYER_KEY,
    });
    assert_eq!(node_script(&format!("portal/{file}"), &input).await, "passed");
}

#[tokio::test]
async fn a_wallet_and_a_passkey_run_an_organisation_on_accessible_pages() {
    play(Managed::start().await, "browsing", "organisation").await;
}

#[tokio::test]
async fn wallets_of_both_generations_work_without_javascript() {
    play(Managed::start().await, "browsing", "withoutJavaScript").await;
}

#[tokio::test]
async fn a_session_whose_key_was_removed_sees_and_does_nothing() {
    play(Managed::start().await, "rules", "removedKey").await;
}

#[tokio::test]
async fn strangers_spend_no_gas_and_no_disk_and_members_have_limits() {
    play(Managed::start().await, "rules", "strangers").await;
}

#[tokio::test]
async fn nobody_else_chooses_a_nonce() {
    play(Managed::start().await, "rules", "chosenNonces").await;
}

#[tokio::test]
async fn a_code_shown_as_a_login_or_a_replayed_answer_approves_nothing() {
    play(Managed::start().await, "rules", "blindSigning").await;
}

#[tokio::test]
async fn words_come_from_the_instruction_and_secrets_stay_out_of_sight() {
    play(Managed::start().await, "rules", "wordsAndSecrets").await;
}

#[tokio::test]
async fn an_invitation_enrols_one_member_however_many_open_it() {
    play(Managed::start().await, "rules", "invitations").await;
}

#[tokio::test]
async fn a_key_counts_only_once_its_holder_has_signed() {
    play(Managed::start().await, "rules", "borrowedKeys").await;
}

#[tokio::test]
async fn proposals_warn_of_lockouts_and_can_be_made_again() {
    play(Managed::start().await, "rules", "proposals").await;
}

#[tokio::test]
async fn the_released_controller_serves_wallets_and_is_offered_no_passkey() {
    play(Managed::released().await, "rules", "firstController").await;
}

#[tokio::test]
async fn a_crash_at_each_step_pays_once_and_loses_no_approval() {
    play(Managed::start().await, "crashes", "eachStep").await;
}

#[tokio::test]
async fn limits_survive_a_restart_and_approvals_wait_for_them() {
    play(Managed::start().await, "crashes", "storedLimits").await;
}

#[tokio::test]
async fn members_of_each_kind_sign_in_after_the_database_is_lost() {
    play(Managed::start().await, "crashes", "lostDatabase").await;
}

#[tokio::test]
async fn setbacks_lose_no_approval_and_lock_nobody_out() {
    play(Managed::start().await, "rules", "setbacks").await;
}
