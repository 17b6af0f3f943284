//! A proposal's page: what it does, who has approved, and approving.

use alloy_primitives::B256;
use askama::Template;
use axum::{extract::Path, http::StatusCode, response::Response};

use super::{
    code::{PasskeyRequest, WalletCodes},
    visit::{Frame, Visit},
    words::{Words, removed_key},
};
use crate::{
    control::PublicKey,
    pages::{Named, page, redirect},
    portal::{
        app::App,
        approving,
        error::Problem,
        jobs::Job,
        passkey,
        prompts::Topic,
        proposing,
        standing::{Fate, Standing, holder_of},
        store::{Approval, Evidence, Proposal},
    },
};

#[derive(Template)]
#[template(path = "proposal.html")]
struct ProposalPage {
    frame: Frame,
    words: Words,
    stage: Stage,
    approvers: Vec<Option<Named>>,
    /// Whether the viewer's key still controls the identity.
    is_member: bool,
    may_withdraw: bool,
    /// The other identities that a removed key controls.
    elsewhere: Vec<Elsewhere>,
}

enum Stage {
    Collecting(Box<Collecting>),
    /// With the reason for a delay, if there is one.
    Submitting(Option<String>),
    Done {
        block: u64,
        transaction: B256,
    },
    Closed {
        reason: String,
        remedy: &'static str,
    },
}

struct Collecting {
    missing: u64,
    has_approved: bool,
    prefers_passkey: bool,
    codes: WalletCodes,
    passkey: PasskeyRequest,
}

struct Elsewhere {
    identity: Named,
    key_hash: B256,
    /// Whether the viewer may propose there.
    is_member: bool,
}

/// A proposal, as far as one key may see it.
struct Seen {
    proposal: Proposal,
    standing: Standing,
    approvals: Vec<Approval>,
    key: PublicKey,
}

pub(super) async fn show(Path(hash): Path<String>, visit: Visit) -> Result<Response, Problem> {
    let Some(key) = visit.key() else { return Ok(visit.to_sign_in()) };
    let frame = visit.frame();
    render(&visit, frame, StatusCode::OK, &read(&visit.app, &hash, key).await?).await
}

pub(super) async fn act(Path(hash): Path<String>, visit: Visit) -> Result<Response, Problem> {
    let Some(key) = visit.key() else { return Ok(visit.to_sign_in()) };
    let seen = read(&visit.app, &hash, key).await?;
    seen.standing.state_for(&key)?;
    match perform(&visit, &seen).await {
        Ok(next) => Ok(redirect(&next)),
        Err(problem) => render(&visit, visit.frame_with(Some(&problem)), problem.status, &seen).await,
    }
}

/// Gives the page to go to.
async fn perform(visit: &Visit, Seen { proposal, standing, key, .. }: &Seen) -> Result<String, Problem> {
    let (app, hash) = (&visit.app, proposal.instruction.hash());
    let fate = standing.fate(&proposal.instruction);
    match visit.field("action") {
        "again" if fate == Fate::Open && proposal.refusal.is_some() => {
            app.store.retry_proposal(hash)?;
            app.jobs.wake();
            Ok(visit.path.clone())
        }
        "again" if matches!(fate, Fate::Overtaken | Fate::Expired) => {
            let changes = proposing::again(&proposal.instruction, standing.state_for(key)?);
            let new = proposing::propose(app, standing, key, changes).await?;
            app.store.drop_proposal(hash)?;
            Ok(format!("/proposal/{new:x}"))
        }
        "withdraw" => {
            let is_anothers = fate == Fate::Open && proposal.refusal.is_none() && proposal.proposer != *key;
            if is_anothers || !app.store.drop_proposal(hash)? {
                return Err(Problem::invalid(
                    "Only its proposer can withdraw it, and only until it has its approvals.",
                ));
            }
            app.activity.note();
            Ok(format!("/identity/{}", proposal.instruction.did()))
        }
        "assert" => {
            // Its nonce is the instruction's hash, so it needs no prompt that a restart could have lost.
            let prompt = app.prompts.at(visit.place(Topic::Proposal(hash)));
            let assertion = passkey::read_assertion(visit.field("credential"), &prompt, &app.url)?;
            approving::record(app, hash, &approving::check(app, hash, Evidence::Passkey(assertion)).await?)?;
            Ok(visit.path.clone())
        }
        _ => Ok(visit.path.clone()),
    }
}

async fn read(app: &App, hash: &str, key: PublicKey) -> Result<Seen, Problem> {
    let gone = || {
        let advice = "It may have been withdrawn or made again. The identity’s page lists those that are open.";
        Problem::new(StatusCode::NOT_FOUND, "There is no such proposal", advice)
    };
    let hash = hash.parse().map_err(|_| gone())?;
    let proposal = app.store.proposal(hash)?.ok_or_else(gone)?;
    let approvals = app.store.approvals(hash)?;
    let standing = Standing::read(app, proposal.instruction.did().address()).await?;
    // Whoever has just lost control by this very change may see that it is done, which the chain shows anyone.
    let ended_its_control = standing.state.is_none() || removed_key(&proposal.instruction) == Some(key);
    let took_part = proposal.proposer == key || approvals.iter().any(|approval| approval.key == key);
    if !(ended_its_control && took_part && matches!(standing.fate(&proposal.instruction), Fate::Done(_))) {
        standing.state_for(&key)?;
    }
    Ok(Seen { proposal, standing, approvals, key })
}

async fn render(visit: &Visit, mut frame: Frame, status: StatusCode, seen: &Seen) -> Result<Response, Problem> {
    let (app, Seen { proposal, standing, approvals, key }) = (&visit.app, seen);
    let (stage, is_member) = (stage(visit, seen)?, standing.is_controlled_by(key));
    if matches!(stage, Stage::Done { .. }) {
        frame.activity = None;
    }
    let may_withdraw = match stage {
        Stage::Collecting(_) => proposal.proposer == *key,
        Stage::Closed { .. } => true,
        Stage::Submitting(_) | Stage::Done { .. } => false,
    };
    let approvers = approvals.iter().map(|approval| holder_of(app, &approval.key)).collect::<Result<_, _>>()?;
    let (words, elsewhere) = (Words::new(app, standing, &proposal.instruction)?, elsewhere(app, seen).await?);
    Ok(page(status, &ProposalPage { frame, words, stage, approvers, is_member, may_withdraw, elsewhere }))
}

fn stage(visit: &Visit, Seen { proposal, standing, approvals, key }: &Seen) -> Result<Stage, Problem> {
    let (app, hash) = (&visit.app, proposal.instruction.hash());
    let threshold = standing.state.as_ref().map_or(0, |state| state.threshold);
    let missing = threshold.saturating_sub(approvals.len() as u64);
    let closed = |reason: &str| Stage::Closed { reason: reason.to_owned(), remedy: "Propose it again" };
    Ok(match (standing.fate(&proposal.instruction), &proposal.refusal) {
        (Fate::Done(receipt), _) => Stage::Done { block: receipt.block_number, transaction: receipt.transaction_hash },
        (Fate::Overtaken, _) => closed("This proposal was overtaken: another change to the identity came first."),
        (Fate::Expired, _) => closed("This proposal has expired."),
        (Fate::Open, Some(refusal)) => Stage::Closed {
            reason: format!("This proposal could not be carried out. {refusal} Its approvals are kept."),
            remedy: "Try again",
        },
        (Fate::Open, None) if missing == 0 => Stage::Submitting(app.jobs.setback(Job::Submit(hash))),
        (Fate::Open, None) => {
            let prompt = app.prompts.at(visit.place(Topic::Proposal(hash)));
            Stage::Collecting(Box::new(Collecting {
                missing,
                has_approved: approvals.iter().any(|approval| approval.key == *key),
                prefers_passkey: app.store.holder(key)?.is_some_and(|holder| holder.audience == app.url.origin()),
                codes: WalletCodes::request(app, &prompt),
                passkey: PasskeyRequest::new(&prompt),
            }))
        }
    })
}

/// Only for the removed key's own member.
async fn elsewhere(app: &App, Seen { proposal, standing, key, .. }: &Seen) -> Result<Vec<Elsewhere>, Problem> {
    let Some(removed) = removed_key(&proposal.instruction) else { return Ok(Vec::new()) };
    let member = |key| Ok::<_, Problem>(app.store.holder(key)?.and_then(|holder| holder.member));
    if removed != *key && (member(key)?.is_none() || member(key)? != member(&removed)?) {
        return Ok(Vec::new());
    }
    let others =
        Standing::controlled_by(app, &removed).await?.into_iter().filter(|other| other.identity != standing.identity);
    others
        .map(|other| {
            Ok(Elsewhere {
                identity: other.named(app)?,
                key_hash: removed.hash(),
                is_member: other.is_controlled_by(key),
            })
        })
        .collect()
}
