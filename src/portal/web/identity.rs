//! An identity's page, for those whose keys control it.

use askama::Template;
use axum::{extract::Path, http::StatusCode, response::Response};

use super::{
    change::{self, Wanted},
    visit::{Frame, Visit},
    words::headline,
};
use crate::{
    control::PublicKey,
    did::Options,
    pages::{Details, Named, page, redirect},
    portal::{
        error::Problem,
        governance::{self, Note},
        jobs::Job,
        proposing::{self, MemberKey},
        standing::{Fate, Standing, holder_of},
    },
};

#[derive(Template)]
#[template(path = "managed.html")]
struct Managed<'a> {
    frame: Frame,
    identity: Named,
    details: Details,
    proposals: Vec<ProposalLine>,
    /// The controlling keys as a form offers them: each one's hash and label.
    keys: Vec<(String, String)>,
    threshold: u64,
    governance: Vec<Note>,
    visit: &'a Visit,
}

struct ProposalLine {
    path: String,
    headline: String,
    status: String,
}

#[derive(Template)]
#[template(path = "creating.html")]
struct Creating {
    frame: Frame,
    identity: Named,
    setback: Option<String>,
}

#[derive(Template)]
#[template(path = "choose_key.html")]
struct ChooseKey<'a> {
    frame: Frame,
    keys: Vec<MemberKey>,
    visit: &'a Visit,
}

pub(super) async fn show(Path(did): Path<String>, visit: Visit) -> Result<Response, Problem> {
    let Some(key) = visit.key() else { return Ok(visit.to_sign_in()) };
    let (app, frame) = (&visit.app, visit.frame());
    let address = app.identity_in(&did)?;
    let due = app.store.due_identity(address)?;
    let standing = Standing::read(app, address).await?;
    if let Some(due) = due.filter(|due| due.first_key == key && standing.history.is_empty()) {
        let identity = Named { name: due.name, did: app.did(address).to_string() };
        return Ok(page(
            StatusCode::OK,
            &Creating { frame, identity, setback: app.jobs.setback(Job::Create(address)) },
        ));
    }
    render(&visit, frame, StatusCode::OK, &standing, &key).await
}

pub(super) async fn propose(Path(did): Path<String>, visit: Visit) -> Result<Response, Problem> {
    let Some(key) = visit.key() else { return Ok(visit.to_sign_in()) };
    let app = &visit.app;
    let standing = Standing::read(app, app.identity_in(&did)?).await?;
    let proposed = match change::read(&visit, standing.state_for(&key)?).await {
        Ok(Wanted::Changes(changes)) => proposing::propose(app, &standing, &key, *changes).await,
        Ok(Wanted::OneOf(keys)) => {
            return Ok(page(
                StatusCode::OK,
                &ChooseKey { frame: Frame { activity: None, ..visit.frame() }, keys, visit: &visit },
            ));
        }
        Err(problem) => Err(problem),
    };
    match proposed {
        Ok(hash) => Ok(redirect(&format!("/proposal/{hash:x}"))),
        Err(problem) => render(&visit, visit.frame_with(Some(&problem)), problem.status, &standing, &key).await,
    }
}

async fn render(
    visit: &Visit,
    frame: Frame,
    status: StatusCode,
    standing: &Standing,
    key: &PublicKey,
) -> Result<Response, Problem> {
    let (app, state) = (&visit.app, standing.state_for(key)?);
    standing.remember(app)?;
    let (did, mut options) = (app.did(standing.identity), Options::default());
    for name in ["versionId", "versionTime"].into_iter().filter(|name| !visit.query.get(name).is_empty()) {
        options.set(name, visit.query.get(name))?;
    }
    let mut details = if options.version.is_some() {
        let (resolution, history) = app.resolver().explain(&did, options).await?;
        Details::new(&did, &resolution, &history)
    } else {
        Details::new(&did, &standing.resolution, &standing.history)
    };

    let mut keys = Vec::new();
    for shown in &mut details.keys {
        let Some(controlling) = state.keys.iter().find(|key| Some(key.hash()) == shown.controlling_hash) else {
            continue;
        };
        shown.holder = holder_of(app, controlling)?;
        let audience = app.store.holder(controlling)?.map(|holder| holder.audience);
        if let Some(audience) = audience {
            shown.kind = if audience == app.url.origin() { "Passkey" } else { "Wallet" }.to_owned();
        }
        if controlling == key {
            shown.kind += " that you signed in with";
        }
        let holder = shown.holder.as_ref().map(|holder| format!(": {}, {}", holder.name, holder.did));
        let label =
            format!("{} {}{}", shown.fragment.as_deref().unwrap_or_default(), shown.kind, holder.unwrap_or_default());
        keys.push((controlling.hash().to_string(), label));
    }
    let (identity, proposals) = (standing.named(app)?, proposal_lines(visit, standing, state.threshold)?);
    let governance = governance::notes(app).await;
    Ok(page(
        status,
        &Managed { frame, identity, details, proposals, keys, threshold: state.threshold, governance, visit },
    ))
}

/// Those that are done are in the history.
fn proposal_lines(visit: &Visit, standing: &Standing, threshold: u64) -> Result<Vec<ProposalLine>, Problem> {
    let mut lines = Vec::new();
    for proposal in visit.app.store.proposals(standing.identity)? {
        let hash = proposal.instruction.hash();
        let status = match standing.fate(&proposal.instruction) {
            Fate::Open => format!("{} of {threshold} approvals", visit.app.store.approvals(hash)?.len()),
            Fate::Overtaken => "Overtaken".to_owned(),
            Fate::Expired => "Expired".to_owned(),
            Fate::Done(_) => continue,
        };
        lines.push(ProposalLine {
            path: format!("/proposal/{hash:x}"),
            headline: headline(&proposal.instruction),
            status,
        });
    }
    Ok(lines)
}
