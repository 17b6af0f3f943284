//! Signing in and out.

use askama::Template;
use axum::{http::StatusCode, response::Response};

use super::{
    code::{PasskeyRequest, WalletCodes},
    cookies::Cookie,
    visit::{Frame, Visit},
};
use crate::{
    pages::{page, redirect},
    portal::{
        error::Problem,
        passkey,
        prompts::{Proof, Topic},
        signing_in,
    },
};

const MAX_DESTINATION_BYTES: usize = 300;

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn {
    frame: Frame,
    codes: WalletCodes,
    passkey: PasskeyRequest,
    short_code: Option<String>,
}

#[derive(Template)]
#[template(path = "which_identity.html")]
struct WhichIdentity<'a> {
    frame: Frame,
    entered: &'a str,
}

pub(super) async fn show(visit: Visit) -> Result<Response, Problem> {
    let frame = visit.frame();
    match visit.app.prompts.proofs.get(&visit.place(Topic::SignIn)) {
        Some(proof) => admit(&visit, proof).await,
        None if visit.session.is_some() => Ok(redirect(&next(&visit))),
        None => Ok(form(&visit, frame, StatusCode::OK)),
    }
}

pub(super) async fn act(visit: Visit) -> Result<Response, Problem> {
    let (app, place) = (&visit.app, visit.place(Topic::SignIn));
    match visit.field("action") {
        "identity" => {
            let proof = app.prompts.proofs.get(&place).ok_or_else(Problem::expired)?;
            match app.identity_in(visit.field("did")) {
                Ok(identity) => admit(&visit, Proof { hint: Some(identity), ..proof }).await,
                Err(problem) => Ok(ask_for_identity(&visit, Some(problem))),
            }
        }
        "restart" => {
            app.prompts.proofs.take(&place);
            Ok(redirect("/sign-in"))
        }
        _ => match by_passkey(&visit) {
            Ok(()) => show(visit).await,
            Err(problem) => Ok(form(&visit, visit.frame_with(Some(&problem)), problem.status)),
        },
    }
}

pub(super) async fn sign_out(visit: Visit) -> Result<Response, Problem> {
    if let Some((cookie, _)) = &visit.session {
        visit.app.store.end_session(cookie)?;
    }
    Ok(Cookie::Session.set(&visit.app, "", redirect("/sign-in")))
}

fn form(visit: &Visit, frame: Frame, status: StatusCode) -> Response {
    let (app, prompt) = (&visit.app, visit.app.prompts.at(visit.place(Topic::SignIn)));
    if let Some(destination) = destination(visit) {
        app.prompts.destinations.insert(Topic::SignIn.visitor(), prompt.place, destination);
    }
    let short_code = app.options.device_confirmation.then(|| prompt.short_code.clone());
    page(
        status,
        &SignIn { frame, codes: WalletCodes::request(app, &prompt), passkey: PasskeyRequest::new(&prompt), short_code },
    )
}

fn by_passkey(visit: &Visit) -> Result<(), Problem> {
    let (prompt, json) = (visit.prompt(Topic::SignIn)?, visit.field("credential"));
    let assertion = passkey::read_assertion(json, &prompt, &visit.app.url)?;
    let proof = Proof { keys: assertion.possible_signers(), audience: assertion.origin, hint: passkey::hint(json) };
    signing_in::complete(&visit.app, &prompt, proof)
}

async fn admit(visit: &Visit, proof: Proof) -> Result<Response, Problem> {
    let Some(key) = signing_in::admit(&visit.app, &proof).await? else {
        let reason = "Your key does not control that identity, or it was not created by this portal.";
        return Ok(ask_for_identity(visit, (visit.field("action") == "identity").then(|| Problem::invalid(reason))));
    };
    // Another tab may have been quicker, and has then set the cookie.
    match visit.app.prompts.proofs.take(&visit.place(Topic::SignIn)) {
        Some(_) => visit.start_session(&key, &next(visit)),
        None => Ok(redirect(&next(visit))),
    }
}

fn ask_for_identity(visit: &Visit, problem: Option<Problem>) -> Response {
    let frame = Frame { activity: None, ..visit.frame_with(problem.as_ref()) };
    page(
        problem.map_or(StatusCode::OK, |problem| problem.status),
        &WhichIdentity { frame, entered: visit.field("did") },
    )
}

fn next(visit: &Visit) -> String {
    let remembered = visit.app.prompts.destinations.take(&visit.place(Topic::SignIn));
    destination(visit).or(remembered).unwrap_or_else(|| "/".to_owned())
}

/// Only one of our own pages.
fn destination(visit: &Visit) -> Option<String> {
    let next = visit.query.get("next");
    let is_plain = next.len() <= MAX_DESTINATION_BYTES
        && next.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/:%".contains(&byte));
    (is_plain && ["/identity/", "/proposal/"].iter().any(|ours| next.starts_with(ours))).then(|| next.to_owned())
}
