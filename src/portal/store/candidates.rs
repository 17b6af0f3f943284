//! Keys that are halfway through enrolling.

use rusqlite::params;

use super::{Store, now, parsed};
use crate::{
    control::PublicKey,
    portal::{error::Error, prompts::Place},
};

/// For one invitation, or one identity's new devices. Beyond it, the oldest goes.
const MAX_CANDIDATES: i64 = 16;

/// A key that somebody has named. It counts for nothing until it has signed.
pub(in crate::portal) struct Candidate {
    pub(in crate::portal) key: PublicKey,
    /// In base64url; `None` for a wallet.
    pub(in crate::portal) passkey_id: Option<String>,
}

impl Store {
    pub(in crate::portal) fn set_candidate(&self, place: Place, candidate: &Candidate) -> Result<(), Error> {
        let [topic, browser] = columns(place);
        self.write(|db| {
            let values = params![topic, browser, candidate.key.to_string(), candidate.passkey_id, now()];
            db.execute("INSERT OR REPLACE INTO candidates VALUES (?, ?, ?, ?, ?)", values)?;
            let sql = "DELETE FROM candidates WHERE rowid IN
                       (SELECT rowid FROM candidates WHERE topic = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)";
            db.execute(sql, params![topic, MAX_CANDIDATES]).map(drop)
        })
    }

    pub(in crate::portal) fn candidate(&self, place: Place) -> Result<Option<Candidate>, Error> {
        self.row("SELECT * FROM candidates WHERE topic = ? AND browser_digest = ?", columns(place), |row| {
            Ok(Candidate { key: parsed(row, "key")?, passkey_id: row.get("passkey_id")? })
        })
    }

    pub(in crate::portal) fn drop_candidate(&self, place: Place) -> Result<(), Error> {
        self.execute("DELETE FROM candidates WHERE topic = ? AND browser_digest = ?", columns(place)).map(drop)
    }
}

fn columns(place: Place) -> [String; 2] {
    [place.topic.to_string(), place.browser.to_string()]
}
