//! Enrolling a key: as a new member's first, or as another device. It counts only once it has signed.

use alloy_primitives::Address;
use axum::http::StatusCode;

use super::{
    app::App,
    error::Problem,
    invitations::InvitationState,
    prompts::{Prompt, Proof, Topic},
    standing::Standing,
    store::{NewIdentity, StoredInvitation},
};
use crate::control::{PublicKey, Salt};

/// The identity that a new credential or passkey is for, if it may still be made.
pub(super) async fn identity_for(app: &App, topic: Topic) -> Result<Address, Problem> {
    match topic {
        Topic::Invitation(number) => {
            let salt = Salt::Bytes(open_invitation(app, number)?.salt);
            Ok(app.client().predict(app.chain_id, app.payer, salt).await?.address())
        }
        Topic::Device(identity) => Ok(identity),
        Topic::SignIn | Topic::Proposal(_) => Err(Problem::expired()),
    }
}

/// `key` has signed the prompt's nonce for `audience`.
pub(super) async fn complete(app: &App, prompt: &Prompt, key: PublicKey, audience: String) -> Result<(), Problem> {
    let place = prompt.place;
    if app.store.candidate(place)?.is_none_or(|candidate| candidate.key != key) {
        return Err(Problem::invalid(
            "That is not the credential or passkey that was just made on this page. Choose the newest, or start again.",
        ));
    }
    if let Topic::Invitation(number) = place.topic {
        let address = identity_for(app, place.topic).await?;
        // Enrolling gives a session unconfirmed. Some wallets have one key for everything, and would sign for a stranger.
        if !Standing::controlled_by(app, &key).await?.is_empty() {
            return Err(Problem::invalid(
                "This wallet’s key belongs to a member already. Sign in with it, or use another.",
            ));
        }
        // A database restored from a backup may not know that the invitation was used.
        if !Standing::read(app, address).await?.history.is_empty() {
            return Err(closed_invitation());
        }
        let StoredInvitation { invitation, salt, .. } = open_invitation(app, number)?;
        let identity = NewIdentity { address, name: invitation.name, salt, first_key: key, audience };
        if !app.prompts.spend(prompt)
            || !app.store.use_invitation(number, place.browser, &app.did(address), &identity)?
        {
            return Err(closed_invitation());
        }
        app.jobs.wake();
    } else if app.prompts.spend(prompt) {
        app.prompts.proofs.insert(place.topic.visitor(), place, Proof { keys: vec![key], audience, hint: None });
    }
    Ok(app.store.drop_candidate(place)?)
}

pub(super) fn closed_invitation() -> Problem {
    let advice = "It has been used or withdrawn, or is more than a week old. If you have enrolled, sign in. \
                  Otherwise ask whoever invited you for a new link.";
    Problem::new(StatusCode::GONE, "This invitation is no longer open", advice)
}

fn open_invitation(app: &App, number: u64) -> Result<StoredInvitation, Problem> {
    app.store
        .invitation(number)?
        .filter(|stored| stored.invitation.state == InvitationState::Open)
        .ok_or_else(closed_invitation)
}
