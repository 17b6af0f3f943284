//! From a signature of a random nonce to a session. It needs nothing from the database, so losing that locks nobody out.

use std::num::NonZeroU32;

use alloy_primitives::Address;
use axum::http::StatusCode;
use governor::{DefaultDirectRateLimiter, Quota};

use super::{
    app::App,
    error::Problem,
    prompts::{Prompt, Proof},
    standing::Standing,
    store::Holder,
};
use crate::control::PublicKey;

/// Anyone can sign with a key of their own, and must not use up the RPC quota that way.
const UNKNOWN_KEYS_A_MINUTE: NonZeroU32 = NonZeroU32::new(120).unwrap();

pub(super) struct StrangerRate(DefaultDirectRateLimiter);

impl StrangerRate {
    pub(super) fn new() -> Self {
        Self(DefaultDirectRateLimiter::direct(Quota::per_minute(UNKNOWN_KEYS_A_MINUTE)))
    }
}

/// Leaves the proof for the browser that showed the prompt.
pub(super) fn complete(app: &App, prompt: &Prompt, proof: Proof) -> Result<(), Problem> {
    if !app.prompts.spend(prompt) {
        return Err(Problem::expired());
    }
    app.prompts.proofs.insert(prompt.place.topic.visitor(), prompt.place, proof);
    Ok(())
}

/// The key that may have a session: one that controls an identity here, such as the proof's hint.
pub(super) async fn admit(app: &App, proof: &Proof) -> Result<Option<PublicKey>, Problem> {
    for key in &proof.keys {
        let controlled = Standing::controlled_by(app, key).await?;
        // A hint that is not among these is the member's own identity, which the database has lost.
        let own = controlled.iter().find(|standing| !standing.is_organisation).map(|standing| standing.identity);
        if !controlled.is_empty() || awaits_identity(app, key)? {
            let member = match own {
                Some(own) if proof.hint.is_none_or(|hint| hint == own) => Some(own),
                _ => hinted(app, proof).await?.filter(|standing| !standing.is_organisation).map(|it| it.identity),
            };
            app.store.add_holder(key, &Holder { audience: proof.audience.clone(), member })?;
            return Ok(Some(*key));
        }
    }
    if proof.hint.is_some() && app.stranger_rate.0.check().is_err() {
        return Err(Problem::new(
            StatusCode::TOO_MANY_REQUESTS,
            "Too many are signing in",
            "Reload this page in a minute.",
        ));
    }
    let Some(standing) = hinted(app, proof).await? else { return Ok(None) };
    let Some(key) = proof.keys.iter().find(|key| standing.is_controlled_by(key)) else { return Ok(None) };
    let member: Option<Address> = (!standing.is_organisation).then_some(standing.identity);
    app.store.add_holder(key, &Holder { audience: proof.audience.clone(), member })?;
    Ok(Some(*key))
}

/// The hinted identity, if the signer controls it.
async fn hinted(app: &App, proof: &Proof) -> Result<Option<Standing>, Problem> {
    let Some(hint) = proof.hint else { return Ok(None) };
    let standing = Standing::read(app, hint).await?;
    if !proof.keys.iter().any(|key| standing.is_controlled_by(key)) {
        return Ok(None);
    }
    standing.remember(app)?;
    Ok(Some(standing))
}

fn awaits_identity(app: &App, key: &PublicKey) -> Result<bool, Problem> {
    let member = app.store.holder(key)?.and_then(|holder| holder.member);
    let due = member.map(|member| app.store.due_identity(member)).transpose()?.flatten();
    Ok(due.is_some_and(|due| due.first_key == *key))
}
