//! Invitations, and using one up.

use alloy_primitives::B256;
use rusqlite::{Row, params};

use super::{DAY, NewIdentity, Store, identities, now, parsed, parsed_or_null};
use crate::{
    control::PublicKey,
    did::Did,
    portal::{
        error::Error,
        invitations::{Invitation, InvitationState},
        organisations::new_member_salt,
    },
};

const LIFETIME: i64 = 7 * DAY;

pub(in crate::portal) struct StoredInvitation {
    pub(in crate::portal) invitation: Invitation,
    pub(in crate::portal) salt: B256,
    /// The browser that enrolled, and the key that it enrolled with.
    pub(in crate::portal) used_by: Option<(B256, PublicKey)>,
}

impl Store {
    pub(in crate::portal) fn add_invitation(&self, link_digest: B256, name: &str) -> Result<(), Error> {
        let sql = "INSERT INTO invitations (link_digest, name, salt, expires_at) VALUES (?, ?, ?, ?)";
        self.execute(sql, params![link_digest.to_string(), name, new_member_salt().to_string(), now() + LIFETIME])
            .map(drop)
    }

    pub(in crate::portal) fn invitations(&self) -> Result<Vec<StoredInvitation>, Error> {
        self.rows("SELECT * FROM invitations ORDER BY number", [], read)
    }

    pub(in crate::portal) fn invitation_by_link(&self, link_digest: B256) -> Result<Option<StoredInvitation>, Error> {
        self.row("SELECT * FROM invitations WHERE link_digest = ?", [link_digest.to_string()], read)
    }

    pub(in crate::portal) fn invitation(&self, number: u64) -> Result<Option<StoredInvitation>, Error> {
        self.row("SELECT * FROM invitations WHERE number = ?", [number.cast_signed()], read)
    }

    /// False if there is none, or it has been used.
    pub(in crate::portal) fn withdraw_invitation(&self, number: u64) -> Result<bool, Error> {
        Ok(self.execute(
            "UPDATE invitations SET is_withdrawn = 1 WHERE number = ? AND did IS NULL",
            [number.cast_signed()],
        )? > 0)
    }

    /// Makes the member's identity due. False if the invitation is no longer open.
    pub(in crate::portal) fn use_invitation(
        &self,
        number: u64,
        browser: B256,
        did: &Did,
        identity: &NewIdentity,
    ) -> Result<bool, Error> {
        self.write(|db| {
            let sql = "UPDATE invitations SET did = ?, browser_digest = ?, key = ?
                       WHERE number = ? AND did IS NULL AND NOT is_withdrawn AND expires_at >= ?";
            let (browser, key) = (browser.to_string(), identity.first_key.to_string());
            if db.execute(sql, params![did.as_str(), browser, key, number.cast_signed(), now()])? == 0 {
                return Ok(false);
            }
            identities::insert(db, identity)?;
            identities::insert_holder(db, &identity.first_key, &identity.audience, Some(identity.address))?;
            Ok(true)
        })
    }

    /// True the first time only, so that the link does not undo signing out.
    pub(in crate::portal) fn take_first_session(&self, number: u64) -> Result<bool, Error> {
        let sql = "UPDATE invitations SET has_signed_in = 1 WHERE number = ? AND NOT has_signed_in AND expires_at >= ?";
        Ok(self.execute(sql, [number.cast_signed(), now()])? > 0)
    }
}

fn read(row: &Row<'_>) -> rusqlite::Result<StoredInvitation> {
    let expires_at: i64 = row.get("expires_at")?;
    let state = match parsed_or_null(row, "did")? {
        Some(did) => InvitationState::Used(did),
        None if row.get("is_withdrawn")? => InvitationState::Withdrawn,
        None if expires_at < now() => InvitationState::Expired,
        None => InvitationState::Open,
    };
    let number = row.get::<_, i64>("number")?.cast_unsigned();
    Ok(StoredInvitation {
        invitation: Invitation { number, name: row.get("name")?, expires_at: expires_at.cast_unsigned(), state },
        salt: parsed(row, "salt")?,
        used_by: parsed_or_null(row, "browser_digest")?.zip(parsed_or_null(row, "key")?),
    })
}
