//! The identities that the portal creates, the keys that it has seen, and which belong together.

use alloy_primitives::{Address, B256};
use rusqlite::{Connection, Row, params};

use super::{Store, parsed, parsed_or_null};
use crate::{control::PublicKey, portal::error::Error};

/// How many identities a key's start page looks at.
const MAX_MEMBERSHIPS: i64 = 64;
/// How many of a member's devices that control nothing are remembered.
const MAX_IDLE_KEYS: i64 = 32;

pub(in crate::portal) struct NewIdentity {
    pub(in crate::portal) address: Address,
    pub(in crate::portal) name: String,
    pub(in crate::portal) salt: B256,
    pub(in crate::portal) first_key: PublicKey,
    pub(in crate::portal) audience: String,
}

/// What is known of a key that has signed here.
pub(in crate::portal) struct Holder {
    pub(in crate::portal) audience: String,
    /// Its member's own identity.
    pub(in crate::portal) member: Option<Address>,
}

impl Store {
    /// Makes it due, unless it is there already.
    pub(in crate::portal) fn add_identity(&self, identity: &NewIdentity) -> Result<(), Error> {
        self.write(|db| insert(db, identity))
    }

    pub(in crate::portal) fn name(&self, identity: Address) -> Result<Option<String>, Error> {
        self.row("SELECT name FROM identities WHERE address = ?", [identity.to_string()], |row| row.get(0))
    }

    pub(in crate::portal) fn due_identity(&self, identity: Address) -> Result<Option<NewIdentity>, Error> {
        self.row("SELECT * FROM identities WHERE address = ? AND is_due", [identity.to_string()], read)
    }

    pub(in crate::portal) fn due_identities(&self) -> Result<Vec<Address>, Error> {
        self.rows("SELECT address FROM identities WHERE is_due", [], |row| parsed(row, "address"))
    }

    pub(in crate::portal) fn note_created(&self, identity: Address) -> Result<(), Error> {
        self.execute("UPDATE identities SET is_due = 0 WHERE address = ?", [identity.to_string()]).map(drop)
    }

    /// The first word on a key stands.
    pub(in crate::portal) fn add_holder(&self, key: &PublicKey, holder: &Holder) -> Result<(), Error> {
        self.write(|db| {
            let sql = "DELETE FROM holders WHERE rowid IN (SELECT rowid FROM holders
                       WHERE member IS ? AND key NOT IN (SELECT key FROM memberships) ORDER BY rowid DESC LIMIT -1 OFFSET ?)";
            db.execute(sql, params![holder.member.map(|member| member.to_string()), MAX_IDLE_KEYS])?;
            insert_holder(db, key, &holder.audience, holder.member)
        })
    }

    pub(in crate::portal) fn holder(&self, key: &PublicKey) -> Result<Option<Holder>, Error> {
        self.row("SELECT * FROM holders WHERE key = ?", [key.to_string()], |row| {
            Ok(Holder { audience: row.get("audience")?, member: parsed_or_null(row, "member")? })
        })
    }

    pub(in crate::portal) fn add_memberships(&self, identity: Address, keys: &[PublicKey]) -> Result<(), Error> {
        self.write(|db| keys.iter().try_for_each(|key| insert_membership(db, key, identity)))
    }

    pub(in crate::portal) fn drop_membership(&self, key: &PublicKey, identity: Address) -> Result<(), Error> {
        self.execute("DELETE FROM memberships WHERE key = ? AND identity = ?", [key.to_string(), identity.to_string()])
            .map(drop)
    }

    /// Oldest first.
    pub(in crate::portal) fn memberships(&self, key: &PublicKey) -> Result<Vec<Address>, Error> {
        let sql = "SELECT identity FROM memberships WHERE key = ? ORDER BY rowid LIMIT ?";
        self.rows(sql, params![key.to_string(), MAX_MEMBERSHIPS], |row| parsed(row, "identity"))
    }
}

pub(super) fn insert(db: &Connection, identity: &NewIdentity) -> rusqlite::Result<()> {
    let NewIdentity { address, name, salt, first_key, audience } = identity;
    let sql = "INSERT OR IGNORE INTO identities (address, name, salt, first_key, audience) VALUES (?, ?, ?, ?, ?)";
    db.execute(sql, params![address.to_string(), name, salt.to_string(), first_key.to_string(), audience])?;
    insert_membership(db, first_key, *address)
}

pub(super) fn insert_holder(
    db: &Connection,
    key: &PublicKey,
    audience: &str,
    member: Option<Address>,
) -> rusqlite::Result<()> {
    let sql =
        "INSERT INTO holders VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET member = excluded.member WHERE member IS NULL";
    db.execute(sql, params![key.to_string(), audience, member.map(|member| member.to_string())]).map(drop)
}

fn insert_membership(db: &Connection, key: &PublicKey, identity: Address) -> rusqlite::Result<()> {
    db.execute("INSERT OR IGNORE INTO memberships VALUES (?, ?)", [key.to_string(), identity.to_string()]).map(drop)
}

fn read(row: &Row<'_>) -> rusqlite::Result<NewIdentity> {
    Ok(NewIdentity {
        address: parsed(row, "address")?,
        name: row.get("name")?,
        salt: parsed(row, "salt")?,
        first_key: parsed(row, "first_key")?,
        audience: row.get("audience")?,
    })
}
