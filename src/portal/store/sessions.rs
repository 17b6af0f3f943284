//! Which key each signed-in browser has shown.

use rusqlite::params;

use super::{Store, now, parsed};
use crate::{
    control::PublicKey,
    portal::{
        error::Error,
        secret::{digest, new_secret},
    },
};

/// In seconds.
pub(in crate::portal) const SESSION_LIFETIME: i64 = 12 * 3600;
/// For one key. Beyond it, the oldest ends.
const MAX_SESSIONS: i64 = 20;

impl Store {
    /// Gives the cookie's value.
    pub(in crate::portal) fn start_session(&self, key: &PublicKey) -> Result<String, Error> {
        let (cookie, key) = (new_secret(), key.to_string());
        self.write(|db| {
            db.execute(
                "INSERT INTO sessions VALUES (?, ?, ?)",
                params![digest(&cookie).to_string(), key, now() + SESSION_LIFETIME],
            )?;
            let sql = "DELETE FROM sessions WHERE rowid IN
                       (SELECT rowid FROM sessions WHERE key = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)";
            db.execute(sql, params![key, MAX_SESSIONS])
        })?;
        Ok(cookie)
    }

    pub(in crate::portal) fn session(&self, cookie: &str) -> Result<Option<PublicKey>, Error> {
        let sql = "SELECT key FROM sessions WHERE cookie_digest = ? AND expires_at >= ?";
        self.row(sql, params![digest(cookie).to_string(), now()], |row| parsed(row, "key"))
    }

    pub(in crate::portal) fn end_session(&self, cookie: &str) -> Result<(), Error> {
        self.execute("DELETE FROM sessions WHERE cookie_digest = ?", [digest(cookie).to_string()]).map(drop)
    }
}
