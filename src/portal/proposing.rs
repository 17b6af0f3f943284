//! Making proposals. The portal builds every instruction itself.

use std::time::Duration;

use alloy_primitives::B256;

use super::{
    app::App,
    error::Problem,
    standing::{Fate, Standing},
};
use crate::{
    control::{Changes, Instruction, Operation, PublicKey, instruction::state::State},
    did::DidUrl,
};

/// Long enough for a colleague who is away for some days.
const LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);
/// For each key of an identity, so that one member cannot crowd out the others' proposals.
const MAX_OPEN: usize = 10;
/// How many of an identity's proposals are kept once they are done, overtaken or expired.
const MAX_CLOSED: usize = 20;

/// A key of a colleague's DID.
pub(super) struct MemberKey {
    pub(super) key: PublicKey,
    /// The DID URL that names it.
    pub(super) id: String,
    /// Those that it signs for here.
    pub(super) audiences: Vec<String>,
}

/// Gives the proposal's hash.
pub(super) async fn propose(
    app: &App,
    standing: &Standing,
    proposer: &PublicKey,
    mut changes: Changes,
) -> Result<B256, Problem> {
    standing.state_for(proposer)?;
    changes.expires_in = LIFETIME;
    let instruction = app.client().propose(&app.did(standing.identity), &changes).await?;

    let _one_at_a_time = app.proposing.lock();
    let proposals = app.store.proposals(standing.identity)?.into_iter();
    let (open, closed): (Vec<_>, Vec<_>) =
        proposals.partition(|it| it.refusal.is_none() && standing.fate(&it.instruction) == Fate::Open);
    // A form that is sent twice, or by two members, must not split the approvals.
    let is_same = |earlier: &Instruction| {
        earlier.nonce() == instruction.nonce() && earlier.operations() == instruction.operations()
    };
    if let Some(same) = open.iter().find(|earlier| is_same(&earlier.instruction)) {
        return Ok(same.instruction.hash());
    }
    if open.iter().filter(|earlier| earlier.proposer == *proposer).count() >= MAX_OPEN {
        return Err(Problem::invalid(format!(
            "You have {MAX_OPEN} open proposals for this identity. Withdraw one first."
        )));
    }
    for old in closed.iter().skip(MAX_CLOSED) {
        app.store.drop_proposal(old.instruction.hash())?;
    }
    app.store.add_proposal(&instruction, proposer)?;
    app.activity.note();
    Ok(instruction.hash())
}

/// Also lists the audiences that the key signs for. With none listed, every audience counts already.
pub(super) fn add_key(changes: &mut Changes, state: &State, key: PublicKey, audiences: Vec<String>) {
    changes.add_keys.push(key);
    let is_missing = |audience: &String| !state.audiences.is_empty() && !state.audiences.contains(audience);
    changes.add_audiences.extend(audiences.into_iter().filter(is_missing));
}

/// Lowers the threshold if too few keys would be left for it.
pub(super) fn remove_key(changes: &mut Changes, state: &State, hash: B256) {
    changes.remove_keys.push(hash);
    let left = (state.keys.len() + changes.add_keys.len() - 1) as u64;
    if changes.threshold.is_none() && (1..state.threshold).contains(&left) {
        changes.threshold = Some(left);
    }
}

/// The same changes, for the identity as it is now.
pub(super) fn again(instruction: &Instruction, state: &State) -> Changes {
    let has = |is_it: fn(&Operation) -> bool| instruction.operations().iter().any(is_it);
    // There, a threshold was not chosen, but followed from the keys that the identity had then.
    let only_removes = has(|it| matches!(it, Operation::RemoveKey(_))) && !has(|it| matches!(it, Operation::AddKey(_)));
    let mut changes = Changes::default();
    for operation in instruction.operations() {
        match operation {
            Operation::AddAudience(audience) if state.audiences.contains(audience) => {}
            Operation::RemoveKey(hash) if only_removes => remove_key(&mut changes, state, *hash),
            _ if only_removes => {}
            other => changes.operations.push(other.clone()),
        }
    }
    changes
}

/// The keys that a DID offers, or the one that a DID URL names. Only one is added: a person has one vote.
pub(super) async fn keys_of(app: &App, did_url: &str) -> Result<Vec<MemberKey>, Problem> {
    let url = DidUrl::parse(did_url.trim())?;
    let standing = Standing::read(app, app.identity_in(url.did.as_str())?).await?;
    if standing.is_organisation {
        return Err(Problem::invalid("That DID is an organisation’s. Enter a member’s own DID."));
    }
    let (document, managed) = (standing.resolution.document(), &standing.resolution.metadata().identity_controller);
    let listed = managed.as_ref().map_or(&[][..], |managed| &managed.audiences);
    let mut keys: Vec<MemberKey> = Vec::new();
    for method in document.verification_method.iter().filter(|method| !document.key_agreement.contains(&method.id)) {
        let is_meant = url.fragment.as_ref().is_none_or(|fragment| method.id.ends_with(&format!("#{fragment}")));
        let key = PublicKey::from_method(method).filter(|key| is_meant && keys.iter().all(|it| it.key != *key));
        // A key that its own identity has stopped trusting may still be published.
        let controls =
            |key: &PublicKey| managed.as_ref().is_none_or(|it| it.keys.iter().any(|it| it.key_hash == key.hash()));
        let Some(key) = key.filter(controls) else { continue };
        let audiences = match app.store.holder(&key)? {
            Some(holder) => vec![holder.audience],
            None => app.url.audiences().into_iter().filter(|ours| listed.contains(ours)).collect(),
        };
        keys.push(MemberKey { key, id: method.id.clone(), audiences });
    }
    if keys.is_empty() {
        return Err(Problem::invalid(
            "That DID has no P-256 key to approve with. Ask your colleague for the DID at the top of their page.",
        ));
    }
    Ok(keys)
}
