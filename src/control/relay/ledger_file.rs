//! The file in which a relay's counts outlive it.

use std::{
    fmt,
    fs::{self, File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
};

use crate::{
    control::{
        error::{Error, invalid},
        paying::budget::{Ledger, LedgerStore},
    },
    text::{self, excerpt},
};

/// What a relay has used of its [`Limits`](super::Limits), and its unconfirmed transactions, kept in a JSON file.
pub struct LedgerFile(pub(super) Ledger);

impl LedgerFile {
    /// Reads or creates the file, and holds it against other processes. A damaged one is refused and left as it is.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let ledger = lock(path).and_then(|lock| Ledger::stored(LockedFile { path: path.to_owned(), _lock: lock }));
        ledger.map(Self).map_err(|reason| invalid(format!("ledger {}: {reason}", excerpt(&path.to_string_lossy()))))
    }
}

impl fmt::Debug for LedgerFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("LedgerFile").finish_non_exhaustive()
    }
}

struct LockedFile {
    path: PathBuf,
    _lock: File,
}

/// A file of its own, since saving replaces the ledger's.
fn lock(path: &Path) -> Result<File, String> {
    let file = File::options().create(true).append(true).open(path.with_added_extension("lock"));
    let file = file.map_err(|error| format!("cannot write beside it: {error}"))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err("it is in use by another process".to_owned()),
        Err(TryLockError::Error(error)) => Err(error.to_string()),
    }
}

impl LedgerStore for LockedFile {
    fn load(&self) -> Result<Option<String>, String> {
        match text::read_file(&self.path) {
            Ok(json) if json.trim().is_empty() => {
                tracing::warn!("the ledger is empty, so its counts start afresh");
                Ok(None)
            }
            Ok(json) => Ok(Some(json)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error.to_string()),
        }
    }

    fn save(&self, json: &str) -> Result<(), String> {
        let replace = || {
            let draft = self.path.with_added_extension("new");
            let mut file = File::create(&draft)?;
            file.write_all(json.as_bytes())?;
            file.sync_all()?;
            fs::rename(draft, &self.path)?;
            // The new name is durable only once its folder is.
            #[cfg(unix)]
            std::path::absolute(&self.path)?.parent().map(|folder| File::open(folder)?.sync_all()).transpose()?;
            Ok(())
        };
        replace().map_err(|error: io::Error| error.to_string())
    }
}
