//! The one-time page that a wallet opens. Only the wallet's device learns its address.

use askama::Template;
use axum::{extract::Path, http::StatusCode, response::Response};

use super::{
    message,
    visit::{Frame, Visit},
    words::Words,
};
use crate::{
    pages::{page, redirect},
    portal::{
        approving,
        error::Problem,
        prompts::{Confirmation, Unconfirmed},
        secret::digest,
        signing_in,
    },
};

#[derive(Template)]
#[template(path = "confirm_approval.html")]
struct ConfirmApproval {
    frame: Frame,
    words: Words,
}

#[derive(Template)]
#[template(path = "confirm_sign_in.html")]
struct ConfirmSignIn<'a> {
    frame: Frame,
    host: &'a str,
    /// Filled in if this is the very browser that shows it.
    short_code: &'a str,
}

pub(super) async fn show(Path(secret): Path<String>, visit: Visit) -> Result<Response, Problem> {
    let Confirmation { prompt, subject } =
        visit.app.prompts.confirmations.get(&digest(&secret)).ok_or_else(Problem::expired)?;
    Ok(match subject {
        Unconfirmed::SignIn { .. } => {
            let short_code = if prompt.place.browser == visit.browser { &prompt.short_code[..] } else { "" };
            page(StatusCode::OK, &ConfirmSignIn { frame: Frame::default(), host: visit.app.url.host(), short_code })
        }
        Unconfirmed::Approval(_) => {
            let (proposal, standing) = approving::open_proposal(&visit.app, prompt.nonce).await?;
            page(
                StatusCode::OK,
                &ConfirmApproval {
                    frame: Frame::default(),
                    words: Words::new(&visit.app, &standing, &proposal.instruction)?,
                },
            )
        }
    })
}

pub(super) async fn act(Path(secret): Path<String>, visit: Visit) -> Result<Response, Problem> {
    let (app, id) = (&visit.app, digest(&secret));
    let Confirmation { prompt, subject } = app.prompts.confirmations.take(&id).ok_or_else(Problem::expired)?;
    let (place, is_same_browser) = (prompt.place, prompt.place.browser == visit.browser);
    let typed = visit.field("code").replace(|it: char| it.is_whitespace() || it == '-', "");
    let response = match subject {
        _ if visit.field("action") != "confirm" => {
            app.prompts.report_failure(place, "It was rejected on the wallet’s device.");
            message(
                StatusCode::OK,
                "Rejected",
                "Nothing was approved, and nobody was signed in. You can close this page.",
            )
        }
        Unconfirmed::Approval(approval) => {
            let still_open = approving::open_proposal(app, prompt.nonce).await;
            if let Err(problem) = still_open.and_then(|_| approving::record(app, prompt.nonce, &approval)) {
                app.prompts.confirmations.insert(
                    place.topic.visitor(),
                    id,
                    Confirmation { prompt, subject: Unconfirmed::Approval(approval) },
                );
                return Err(problem);
            }
            app.prompts.notices.take(&place);
            let done = || message(StatusCode::OK, "Approved", "Your approval is counted. You can close this page.");
            if is_same_browser { redirect(&format!("/proposal/{:x}", prompt.nonce)) } else { done() }
        }
        Unconfirmed::SignIn { proof, .. } if typed == prompt.short_code => {
            signing_in::complete(app, &prompt, proof)?;
            let done = || {
                message(
                    StatusCode::OK,
                    "Signed in",
                    "Go on in the browser that showed the code. You can close this page.",
                )
            };
            if is_same_browser { redirect("/sign-in") } else { done() }
        }
        Unconfirmed::SignIn { tries_left: ..=1, .. } => {
            app.prompts.report_failure(place, "The wrong code was typed too often. Scan again.");
            message(
                StatusCode::FORBIDDEN,
                "Nobody was signed in",
                "The code was wrong too often. To sign in, scan again.",
            )
        }
        Unconfirmed::SignIn { proof, tries_left } => {
            let subject = Unconfirmed::SignIn { proof, tries_left: tries_left - 1 };
            app.prompts.confirmations.insert(place.topic.visitor(), id, Confirmation { prompt, subject });
            let frame =
                Frame { problem: Some("That is not the code on the sign-in page.".to_owned()), ..Frame::default() };
            page(StatusCode::BAD_REQUEST, &ConfirmSignIn { frame, host: app.url.host(), short_code: "" })
        }
    };
    app.activity.note();
    Ok(response)
}
