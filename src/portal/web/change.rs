//! From the forms on an identity's page to changes.

use alloy_primitives::B256;

use super::visit::Visit;
use crate::{
    config::parse_address,
    control::{Changes, instruction::state::State},
    portal::{
        error::Problem,
        proposing::{self, MemberKey},
    },
    text::decimal,
};

pub(super) enum Wanted {
    Changes(Box<Changes>),
    /// The member to add has several keys.
    OneOf(Vec<MemberKey>),
}

pub(super) async fn read(visit: &Visit, state: &State) -> Result<Wanted, Problem> {
    let mut changes =
        Changes { threshold: threshold(visit)?.filter(|it| *it != state.threshold), ..Changes::default() };
    match visit.field("action") {
        "add-member" => {
            let mut keys = proposing::keys_of(&visit.app, visit.field("member")).await?;
            if keys.len() > 1 {
                return Ok(Wanted::OneOf(keys));
            }
            if let Some(MemberKey { key, audiences, .. }) = keys.pop() {
                proposing::add_key(&mut changes, state, key, audiences);
            }
            if !visit.field("key").is_empty() {
                proposing::remove_key(&mut changes, state, key_hash(visit)?);
            }
        }
        "remove-key" if state.keys.len() == 1 => {
            return Err(Problem::invalid(
                "That is this identity’s only key. Add another first, or deactivate the identity.",
            ));
        }
        "remove-key" => proposing::remove_key(&mut changes, state, key_hash(visit)?),
        "threshold" if changes.threshold.is_none() => {
            return Err(Problem::invalid("That many approvals are needed already."));
        }
        "threshold" => {}
        "add-service" => {
            changes.add_services.push((visit.field("type").to_owned(), visit.field("endpoint").to_owned()))
        }
        "remove-service" => changes.remove_services.push(visit.field("service").to_owned()),
        "leave" => {
            let owner = parse_address(visit.field("owner"));
            changes.change_owner = Some(owner.map_err(|reason| Problem::invalid(format!("The new owner {reason}.")))?);
        }
        "deactivate" => changes.deactivate = true,
        _ => return Err(Problem::invalid("Choose one of the changes on this page.")),
    }
    Ok(Wanted::Changes(Box::new(changes)))
}

fn threshold(visit: &Visit) -> Result<Option<u64>, Problem> {
    match visit.field("threshold") {
        "" => Ok(None),
        digits => {
            decimal(digits).map(Some).ok_or_else(|| Problem::invalid("The approvals needed must be a whole number."))
        }
    }
}

fn key_hash(visit: &Visit) -> Result<B256, Problem> {
    visit.field("key").parse().map_err(|_| Problem::invalid("Choose the key from the list."))
}
