//! Governance in plain words.

use std::time::Duration;

use alloy_primitives::{Address, B256, hex, keccak256};
use alloy_sol_types::SolCall;
use humantime::format_duration;

use super::{Governance, ScheduledOperation, Timelock};
use crate::{
    clock::rfc3339,
    events::timelock::{
        ADMIN_ROLE, acceptOwnershipCall, grantRoleCall, renounceOwnershipCall, revokeRoleCall, transferOwnershipCall,
        updateDelayCall, upgradeToAndCallCall,
    },
    resolver::Severity,
    text::excerpt,
};

impl Governance {
    /// Who can upgrade, then whatever is coming, each as a sentence about "the controller".
    pub(crate) fn notes(&self) -> Vec<(Severity, String)> {
        let mut notes = match (self.owner, &self.timelock) {
            (None, _) => vec![(Severity::Fine, "nobody can upgrade the controller".to_owned())],
            (Some(owner), None) => vec![(
                Severity::Warning,
                format!("{owner} can upgrade the controller at once, and so take over its identities"),
            )],
            (Some(owner), Some(timelock)) => timelock_notes(owner, timelock),
        };
        let pending = |next| (Severity::Warning, format!("{next} can become the controller's owner at any moment"));
        notes.extend(self.pending_owner.map(pending));
        notes
    }
}

fn timelock_notes(address: Address, timelock: &Timelock) -> Vec<(Severity, String)> {
    let who = match timelock.schedule.as_ref().map(|schedule| &schedule.proposers[..]) {
        Ok([]) => "nobody".to_owned(),
        Ok(proposers) => Vec::from_iter(proposers.iter().map(Address::to_string)).join(" or "),
        Err(_) => "its proposers".to_owned(),
    };
    let delay = format_duration(timelock.delay);
    let severity = if timelock.delay.is_zero() { Severity::Warning } else { Severity::Fine };
    let mut notes = vec![(
        severity,
        format!("{who} can upgrade the controller after a delay of {delay}, through the timelock {address}"),
    )];
    if !timelock.has_known_code {
        notes.push((
            Severity::Warning,
            "the timelock's code or origin is unknown, so its delay and schedule are only its own word".to_owned(),
        ));
    }
    match &timelock.schedule {
        Ok(schedule) if schedule.operations.is_empty() => {
            notes.push((Severity::Fine, "nothing is scheduled in the timelock".to_owned()));
        }
        Ok(schedule) => notes.extend(schedule.operations.iter().map(|it| (Severity::Warning, describe_operation(it)))),
        Err(error) => notes.push((Severity::Warning, format!("what the timelock has scheduled is unknown: {error}"))),
    }
    notes
}

fn describe_operation(operation: &ScheduledOperation) -> String {
    let calls = Vec::from_iter(operation.calls.iter().map(|call| call.description.as_str())).join(", then ");
    let state = if operation.is_ready { "ready to run at any moment since" } else { "pending until" };
    format!("{state} {}: {calls} (operation {})", rfc3339(operation.ready_at), operation.id)
}

pub(super) fn describe_call(controller: Address, timelock: Address, target: Address, data: &[u8]) -> String {
    let known = match target {
        _ if target == controller => describe_controller_call(data),
        _ if target == timelock => describe_timelock_call(data),
        _ => None,
    };
    known.unwrap_or_else(|| format!("call {target} with {}", excerpt(&hex::encode_prefixed(data))))
}

fn describe_controller_call(data: &[u8]) -> Option<String> {
    if let Ok(call) = upgradeToAndCallCall::abi_decode(data) {
        let and_call = if call.data.is_empty() { "" } else { " and run some of it" };
        return Some(format!("upgrade the controller to the code at {}{and_call}", call.implementation));
    }
    if let Ok(call) = transferOwnershipCall::abi_decode(data) {
        return Some(format!("offer the controller's ownership to {}, which may have no delay", call.newOwner));
    }
    match *data.first_chunk()? {
        acceptOwnershipCall::SELECTOR => Some("accept the controller's ownership".to_owned()),
        renounceOwnershipCall::SELECTOR => Some("end upgrades for good".to_owned()),
        _ => None,
    }
}

fn describe_timelock_call(data: &[u8]) -> Option<String> {
    if let Ok(call) = updateDelayCall::abi_decode(data) {
        return Some(format!("set the delay to {}", format_duration(Duration::from_secs(call.delay.saturating_to()))));
    }
    if let Ok(call) = grantRoleCall::abi_decode(data) {
        return Some(format!("give {} the role {}", call.account, role_name(call.role)));
    }
    let call = revokeRoleCall::abi_decode(data).ok()?;
    Some(format!("take the role {} from {}", role_name(call.role), call.account))
}

fn role_name(role: B256) -> String {
    let named = ["PROPOSER_ROLE", "EXECUTOR_ROLE", "CANCELLER_ROLE"].into_iter().find(|name| keccak256(name) == role);
    named.or((role == ADMIN_ROLE).then_some("DEFAULT_ADMIN_ROLE")).map_or_else(|| role.to_string(), str::to_owned)
}
