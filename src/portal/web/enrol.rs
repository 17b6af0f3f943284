//! The pages that enrol a key: an invitation's, and the one for another device.

use askama::Template;
use axum::{extract::Path, http::StatusCode, response::Response};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use super::{
    code::{PasskeyRequest, WalletCodes},
    visit::{Frame, Visit},
};
use crate::{
    control::Changes,
    pages::{page, redirect},
    portal::{
        enrolling::{self, closed_invitation},
        error::Problem,
        invitations::InvitationState,
        passkey,
        prompts::Topic,
        proposing,
        secret::digest,
        standing::Standing,
        store::{Candidate, Holder},
    },
};

#[derive(Template)]
#[template(path = "enrol.html")]
struct Enrol<'a> {
    frame: Frame,
    name: &'a str,
    did: String,
    is_first_key: bool,
    step: Step,
}

enum Step {
    /// `user` starts the passkey's user handle, and is absent if the controller takes no passkeys.
    Choose {
        codes: WalletCodes,
        user: Option<String>,
    },
    Present(WalletCodes),
    Assert(PasskeyRequest),
}

pub(super) async fn invitation(Path(secret): Path<String>, visit: Visit) -> Result<Response, Problem> {
    let frame = visit.frame();
    let stored = visit.app.store.invitation_by_link(digest(&secret))?;
    let stored = stored.ok_or_else(|| {
        let advice = "Check that you have the whole link. If you have enrolled, sign in from the start page.";
        Problem::new(StatusCode::NOT_FOUND, "There is no such invitation", advice)
    })?;
    let (number, name) = (stored.invitation.number, &stored.invitation.name);
    match (&stored.invitation.state, stored.used_by) {
        (InvitationState::Open, _) => next_step(&visit, frame, Topic::Invitation(number), name).await,
        (InvitationState::Used(did), Some((browser, key))) if browser == visit.browser => {
            let next = format!("/identity/{did}");
            if visit.app.store.take_first_session(number)? {
                visit.start_session(&key, &next)
            } else {
                Ok(redirect(&next))
            }
        }
        (InvitationState::Used(_), _) => Ok(redirect("/sign-in")),
        _ => Err(closed_invitation()),
    }
}

pub(super) async fn device(Path(did): Path<String>, visit: Visit) -> Result<Response, Problem> {
    let Some(key) = visit.key() else { return Ok(visit.to_sign_in()) };
    let (app, frame) = (&visit.app, visit.frame());
    let standing = Standing::read(app, app.identity_in(&did)?).await?;
    let (state, topic) = (standing.state_for(&key)?, Topic::Device(standing.identity));
    let proof = app.prompts.proofs.get(&visit.place(topic));
    let Some((new_key, audience)) = proof.and_then(|proof| Some((*proof.keys.first()?, proof.audience))) else {
        return next_step(&visit, frame, topic, &standing.named(app)?.name).await;
    };

    // A key that its member has removed may still control an organisation, and must not lend that member's name.
    let own = Standing::controlled_by(app, &key).await?;
    let member = app
        .store
        .holder(&key)?
        .and_then(|holder| holder.member)
        .filter(|member| own.iter().any(|it| it.identity == *member));
    app.store.add_holder(&new_key, &Holder { audience: audience.clone(), member })?;
    let mut changes = Changes::default();
    proposing::add_key(&mut changes, state, new_key, vec![audience]);
    let next = match proposing::propose(app, &standing, &key, changes).await {
        Ok(hash) => format!("/proposal/{hash:x}"),
        // The proof is kept, so that a reload tries again.
        Err(problem) if problem.status.is_server_error() => return Err(problem),
        Err(problem) => {
            app.prompts.report_failure(visit.place(topic), problem.advice);
            visit.path.clone()
        }
    };
    app.prompts.proofs.take(&visit.place(topic));
    Ok(redirect(&next))
}

async fn next_step(visit: &Visit, mut frame: Frame, topic: Topic, name: &str) -> Result<Response, Problem> {
    let (app, place, mut status) = (&visit.app, visit.place(topic), StatusCode::OK);
    if visit.form.is_some() {
        let Err(problem) = act(visit, topic).await else { return Ok(redirect(&visit.path)) };
        (frame, status) = (visit.frame_with(Some(&problem)), problem.status);
    }
    let identity = enrolling::identity_for(app, topic).await?;
    let step = match app.store.candidate(place)? {
        None => {
            let user = app.takes_passkeys().await?.then(|| BASE64_URL_SAFE_NO_PAD.encode(identity));
            Step::Choose { codes: WalletCodes::offer(app, place), user }
        }
        Some(Candidate { passkey_id: None, .. }) => Step::Present(WalletCodes::request(app, &app.prompts.at(place))),
        Some(Candidate { passkey_id: Some(allowed), .. }) => {
            Step::Assert(PasskeyRequest { allowed, ..PasskeyRequest::new(&app.prompts.at(place)) })
        }
    };
    let is_first_key = matches!(topic, Topic::Invitation(_));
    Ok(page(status, &Enrol { frame, name, did: app.did(identity).to_string(), is_first_key, step }))
}

async fn act(visit: &Visit, topic: Topic) -> Result<(), Problem> {
    let (app, place, json) = (&visit.app, visit.place(topic), visit.field("credential"));
    if visit.field("action") == "restart" {
        app.prompts.notices.take(&place);
        return Ok(app.store.drop_candidate(place)?);
    }
    if !app.takes_passkeys().await? {
        return Err(Problem::invalid("This portal’s contract takes no passkeys yet. Use a wallet."));
    }
    if visit.field("action") == "create" {
        return Ok(app.store.set_candidate(place, &passkey::read_creation(json)?)?);
    }
    let prompt = visit.prompt(topic)?;
    let assertion = passkey::read_assertion(json, &prompt, &app.url)?;
    let candidate = app.store.candidate(place)?.filter(|candidate| assertion.signer(&[candidate.key]).is_some());
    let candidate = candidate
        .ok_or_else(|| Problem::invalid("That is not the passkey that was just created. Try again, or start again."))?;
    enrolling::complete(app, &prompt, candidate.key, assertion.origin).await
}
