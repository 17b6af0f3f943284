//! The start page: a member's identities, and creating an organisation.

use alloy_primitives::Address;
use askama::Template;
use axum::{http::StatusCode, response::Response};

use super::visit::{Frame, Visit};
use crate::{
    control::PublicKey,
    pages::{Named, page, redirect},
    portal::{
        error::Problem,
        organisations,
        standing::{Fate, Standing},
    },
};

#[derive(Template)]
#[template(path = "home.html")]
struct Home<'a> {
    frame: Frame,
    identities: Vec<Entry>,
    visit: &'a Visit,
}

struct Entry {
    identity: Named,
    kind: &'static str,
    open_proposals: usize,
}

pub(super) async fn show(visit: Visit) -> Result<Response, Problem> {
    match visit.key() {
        Some(key) => list(&visit, &key, None).await,
        None => Ok(visit.to_sign_in()),
    }
}

pub(super) async fn act(visit: Visit) -> Result<Response, Problem> {
    let Some(key) = visit.key() else { return Ok(visit.to_sign_in()) };
    let identity: Result<Address, Problem> = match visit.field("action") {
        "create" => organisations::create(&visit.app, &key, visit.field("name")).await,
        _ => visit.app.identity_in(visit.field("did")),
    };
    match identity {
        Ok(identity) => Ok(redirect(&format!("/identity/{}", visit.app.did(identity)))),
        Err(problem) => list(&visit, &key, Some(problem)).await,
    }
}

async fn list(visit: &Visit, key: &PublicKey, problem: Option<Problem>) -> Result<Response, Problem> {
    let (app, frame) = (&visit.app, visit.frame_with(problem.as_ref()));
    let mut identities = Vec::new();
    for standing in Standing::controlled_by(app, key).await? {
        let proposals = app.store.proposals(standing.identity)?;
        identities.push(Entry {
            identity: standing.named(app)?,
            kind: if standing.is_organisation { "Organisation" } else { "Member" },
            open_proposals: proposals.iter().filter(|it| standing.fate(&it.instruction) == Fate::Open).count(),
        });
    }
    for address in app.store.memberships(key)? {
        let did = app.did(address).to_string();
        if let Some(due) =
            app.store.due_identity(address)?.filter(|_| identities.iter().all(|it| it.identity.did != did))
        {
            identities.push(Entry {
                identity: Named { name: due.name, did },
                kind: "Being created",
                open_proposals: 0,
            });
        }
    }
    Ok(page(problem.map_or(StatusCode::OK, |problem| problem.status), &Home { frame, identities, visit }))
}
