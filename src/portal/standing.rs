//! What the chain says of an identity, which is the only source of authority.

use alloy_primitives::{Address, B256};
use axum::http::StatusCode;
use futures::{StreamExt, TryStreamExt, stream};

use super::{app::App, error::Problem, organisations::is_organisation_salt};
use crate::{
    control::{Instruction, PublicKey, Receipt, instruction::state::State},
    did::Options,
    events::Change,
    pages::Named,
    resolver::{HistoryEntry, Resolution},
};

/// How many identities one page reads at once.
const MAX_READS: usize = 8;

pub(super) struct Standing {
    pub(super) identity: Address,
    pub(super) resolution: Resolution,
    pub(super) history: Vec<HistoryEntry>,
    /// `None` unless the trust anchor created it and keys still control it.
    pub(super) state: Option<State>,
    pub(super) is_organisation: bool,
}

/// What has become of a proposal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Open,
    Done(Receipt),
    /// Another change has used its nonce.
    Overtaken,
    Expired,
}

impl Standing {
    pub(super) async fn read(app: &App, identity: Address) -> Result<Self, Problem> {
        let (resolution, history) = app.resolver().explain(&app.did(identity), Options::default()).await?;
        Self::new(app, identity, resolution, history)
    }

    /// Anyone can add a key to an identity and then bloat that, which must not lock the key out of its others.
    async fn read_unless_too_large(app: &App, identity: Address) -> Result<Option<Self>, Problem> {
        match app.resolver().explain(&app.did(identity), Options::default()).await {
            Err(crate::error::Error::TooLarge(_)) => Ok(None),
            Err(error) => Err(error.into()),
            Ok((resolution, history)) => Self::new(app, identity, resolution, history).map(Some),
        }
    }

    fn new(app: &App, identity: Address, resolution: Resolution, history: Vec<HistoryEntry>) -> Result<Self, Problem> {
        let creation: Option<(Address, B256)> = history.iter().find_map(|entry| match entry.event.change {
            Change::Bootstrapped { sender, salt, .. } => Some((sender, salt)),
            _ => None,
        });
        // Anyone can create an identity at the controller, and must not then spend our gas.
        let by_us = |(sender, _): (Address, B256)| sender == app.payer || app.options.earlier_payers.contains(&sender);
        let is_ours = creation.is_some_and(by_us) || app.store.name(identity)?.is_some();
        let state = State::of(identity, &resolution).ok().filter(|_| is_ours);
        let is_organisation = creation.is_some_and(|(_, salt)| is_organisation_salt(salt));
        Ok(Self { identity, resolution, history, state, is_organisation })
    }

    /// Of the identities that `key` is thought to control, those that it does.
    pub(super) async fn controlled_by(app: &App, key: &PublicKey) -> Result<Vec<Self>, Problem> {
        let reads =
            stream::iter(app.store.memberships(key)?).map(|identity| Self::read_unless_too_large(app, identity));
        let standings: Vec<Option<Self>> = reads.buffered(MAX_READS).try_collect().await?;
        let mut standings = Vec::from_iter(standings.into_iter().flatten());
        for lost in standings.extract_if(.., |standing| !standing.is_controlled_by(key)) {
            if !lost.history.is_empty() {
                app.store.drop_membership(key, lost.identity)?;
            }
        }
        Ok(standings)
    }

    pub(super) fn is_controlled_by(&self, key: &PublicKey) -> bool {
        self.state.as_ref().is_some_and(|state| state.keys.contains(key))
    }

    pub(super) fn state_for(&self, key: &PublicKey) -> Result<&State, Problem> {
        self.state.as_ref().filter(|state| state.keys.contains(key)).ok_or_else(|| {
            let advice = "It may have been removed, or the identity was not created by this portal. Use another of \
                          your devices, or ask one of the identity's members to add you.";
            Problem::new(StatusCode::FORBIDDEN, "Your key does not control this identity", advice)
        })
    }

    /// Notes its keys, so that each one's start page lists it.
    pub(super) fn remember(&self, app: &App) -> Result<(), Problem> {
        Ok(app.store.add_memberships(self.identity, self.state.as_ref().map_or(&[], |state| &state.keys))?)
    }

    pub(super) fn fate(&self, instruction: &Instruction) -> Fate {
        let hash = instruction.hash();
        let ran = self.history.iter().map(|entry| &entry.event).find(
            |event| matches!(event.change, Change::Executed { instruction_hash, .. } if instruction_hash == hash),
        );
        match (ran, &self.state) {
            (Some(event), _) => {
                Fate::Done(Receipt { transaction_hash: event.transaction_hash, block_number: event.block.number })
            }
            (None, Some(state)) if state.nonce == instruction.nonce() => {
                if instruction.expires_at() < state.now {
                    Fate::Expired
                } else {
                    Fate::Open
                }
            }
            (None, _) => Fate::Overtaken,
        }
    }

    pub(super) fn named(&self, app: &App) -> Result<Named, Problem> {
        let unnamed = if self.is_organisation { "An organisation" } else { "A member" };
        let name = app.store.name(self.identity)?.unwrap_or_else(|| unnamed.to_owned());
        Ok(Named { name, did: app.did(self.identity).to_string() })
    }
}

/// The member whom a key belongs to, if it has signed here.
pub(super) fn holder_of(app: &App, key: &PublicKey) -> Result<Option<Named>, Problem> {
    let Some(member) = app.store.holder(key)?.and_then(|holder| holder.member) else { return Ok(None) };
    let name = app.store.name(member)?.unwrap_or_else(|| "a member".to_owned());
    Ok(Some(Named { name, did: app.did(member).to_string() }))
}
