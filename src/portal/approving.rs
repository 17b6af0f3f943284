//! Counting an approval.

use alloy_primitives::B256;
use axum::http::StatusCode;

use super::{
    app::App,
    error::Problem,
    standing::{Fate, Standing},
    store::{Approval, Evidence, Proposal},
};
use crate::control::{Credentials, Instruction, Submission, evidence::submission::check_audience};

pub(super) async fn open_proposal(app: &App, hash: B256) -> Result<(Proposal, Standing), Problem> {
    let closed = |advice| Problem::new(StatusCode::CONFLICT, "This proposal is no longer open", advice);
    let proposal = app.store.proposal(hash)?.ok_or_else(|| closed("It has been withdrawn."))?;
    let standing = Standing::read(app, proposal.instruction.did().address()).await?;
    match standing.fate(&proposal.instruction) {
        Fate::Open => Ok((proposal, standing)),
        Fate::Done(_) => Err(closed("It has had enough approvals, and is done.")),
        Fate::Overtaken => Err(closed("Another change came first. It can be made again from its page.")),
        Fate::Expired => Err(closed("It has expired. It can be made again from its page.")),
    }
}

/// Makes the checks that the contract will make.
pub(super) async fn check(app: &App, hash: B256, evidence: Evidence) -> Result<Approval, Problem> {
    let (proposal, standing) = open_proposal(app, hash).await?;
    submission(proposal.instruction, [evidence.clone()])?;
    let (keys, listed) = standing.state.map(|state| (state.keys, state.audiences)).unwrap_or_default();
    let (signer, audiences) = match &evidence {
        Evidence::Token(token) => (token.signer(&keys), token.audiences.clone()),
        Evidence::Passkey(assertion) => (assertion.signer(&keys), vec![assertion.origin.clone()]),
    };
    let key = *signer.ok_or_else(|| {
        Problem::invalid("That key does not control this identity. Choose another credential or passkey.")
    })?;
    check_audience("it", &audiences, &listed).map_err(|_| {
        Problem::invalid(
            "This identity does not take approvals made that way. With a wallet, scan the other code: the same \
             kind, newer or older, as when you enrolled.",
        )
    })?;
    Ok(Approval { key, evidence })
}

/// Once this returns, the approval survives a crash.
pub(super) fn record(app: &App, hash: B256, approval: &Approval) -> Result<(), Problem> {
    if !app.store.add_approval(hash, approval)? {
        return Err(Problem::expired());
    }
    app.jobs.wake();
    app.activity.note();
    Ok(())
}

pub(super) fn submission(
    instruction: Instruction,
    evidence: impl IntoIterator<Item = Evidence>,
) -> Result<Submission, crate::control::Error> {
    let (mut tokens, mut passkeys) = (Vec::new(), Vec::new());
    for approval in evidence {
        match approval {
            Evidence::Token(token) => tokens.push(token),
            Evidence::Passkey(assertion) => passkeys.push(assertion),
        }
    }
    Submission::with_passkeys(instruction, tokens, passkeys, Credentials::Refuse)
}
