//! Proposals, and their confirmed approvals.

use std::str::FromStr;

use alloy_primitives::{Address, B256};
use rusqlite::{Row, params};

use super::{Store, now, parsed};
use crate::{
    control::{self, Assertion, Instruction, PublicKey, Token},
    portal::error::Error,
};

pub(in crate::portal) struct Proposal {
    pub(in crate::portal) instruction: Instruction,
    pub(in crate::portal) proposer: PublicKey,
    /// Above 0 while an approval waits for the portal to act on it.
    pub(in crate::portal) due: i64,
    pub(in crate::portal) refusal: Option<String>,
}

#[derive(Clone)]
pub(in crate::portal) struct Approval {
    pub(in crate::portal) key: PublicKey,
    pub(in crate::portal) evidence: Evidence,
}

#[derive(Clone)]
pub(in crate::portal) enum Evidence {
    Token(Token),
    Passkey(Assertion),
}

impl FromStr for Evidence {
    type Err = control::Error;

    fn from_str(text: &str) -> Result<Self, control::Error> {
        if text.starts_with('{') { text.parse().map(Self::Passkey) } else { Token::parse(text).map(Self::Token) }
    }
}

impl Store {
    pub(in crate::portal) fn add_proposal(&self, instruction: &Instruction, proposer: &PublicKey) -> Result<(), Error> {
        let sql = "INSERT INTO proposals (hash, identity, instruction, proposer, created_at) VALUES (?, ?, ?, ?, ?)";
        let (hash, identity) = (instruction.hash().to_string(), instruction.did().address().to_string());
        self.execute(sql, params![hash, identity, instruction.to_string(), proposer.to_string(), now()]).map(drop)
    }

    pub(in crate::portal) fn proposal(&self, hash: B256) -> Result<Option<Proposal>, Error> {
        self.row("SELECT * FROM proposals WHERE hash = ?", [hash.to_string()], read)
    }

    /// Newest first.
    pub(in crate::portal) fn proposals(&self, identity: Address) -> Result<Vec<Proposal>, Error> {
        self.rows("SELECT * FROM proposals WHERE identity = ? ORDER BY rowid DESC", [identity.to_string()], read)
    }

    pub(in crate::portal) fn due_proposals(&self) -> Result<Vec<B256>, Error> {
        self.rows("SELECT hash FROM proposals WHERE due", [], |row| parsed(row, "hash"))
    }

    /// False if there is none, or the portal may be submitting it.
    pub(in crate::portal) fn drop_proposal(&self, hash: B256) -> Result<bool, Error> {
        Ok(self.execute("DELETE FROM proposals WHERE hash = ? AND NOT due", [hash.to_string()])? > 0)
    }

    /// Makes the proposal due. A key's first approval stands. False if the proposal is gone.
    pub(in crate::portal) fn add_approval(&self, hash: B256, approval: &Approval) -> Result<bool, Error> {
        let evidence = match &approval.evidence {
            Evidence::Token(token) => token.to_string(),
            Evidence::Passkey(assertion) => assertion.to_string(),
        };
        self.write(|db| {
            if db.execute("UPDATE proposals SET due = due + 1, refusal = NULL WHERE hash = ?", [hash.to_string()])? == 0
            {
                return Ok(false);
            }
            db.execute(
                "INSERT OR IGNORE INTO approvals VALUES (?, ?, ?)",
                [hash.to_string(), approval.key.to_string(), evidence],
            )?;
            Ok(true)
        })
    }

    pub(in crate::portal) fn approvals(&self, hash: B256) -> Result<Vec<Approval>, Error> {
        self.rows("SELECT * FROM approvals WHERE proposal = ? ORDER BY rowid", [hash.to_string()], |row| {
            Ok(Approval { key: parsed(row, "key")?, evidence: parsed(row, "evidence")? })
        })
    }

    /// Has the portal try again with the approvals that it has.
    pub(in crate::portal) fn retry_proposal(&self, hash: B256) -> Result<(), Error> {
        self.execute("UPDATE proposals SET due = due + 1, refusal = NULL WHERE hash = ?", [hash.to_string()]).map(drop)
    }

    /// It stays due if an approval has come since `proposal` was read.
    pub(in crate::portal) fn note_dealt_with(&self, proposal: &Proposal, refusal: Option<String>) -> Result<(), Error> {
        let sql = "UPDATE proposals SET due = 0, refusal = ? WHERE hash = ? AND due = ?";
        self.execute(sql, params![refusal, proposal.instruction.hash().to_string(), proposal.due]).map(drop)
    }
}

fn read(row: &Row<'_>) -> rusqlite::Result<Proposal> {
    Ok(Proposal {
        instruction: parsed(row, "instruction")?,
        proposer: parsed(row, "proposer")?,
        due: row.get("due")?,
        refusal: row.get("refusal")?,
    })
}
