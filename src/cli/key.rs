//! `key new`

use std::{io::Write, path::PathBuf};

use super::{
    Failure,
    files::{self, UnusedConfig},
    output,
};
use crate::control::PrivateKey;

#[derive(clap::Subcommand)]
pub(super) enum Key {
    /// Write a new P-256 private key as a JWK, and print its did:key
    New {
        /// The file to create, readable by its owner only
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        #[command(flatten)]
        _config: UnusedConfig,
    },
}

impl Key {
    pub(super) fn run(self) -> Result<(), Failure> {
        let Self::New { out, .. } = self;
        let key = PrivateKey::generate();
        let jwk = serde_json::to_string_pretty(&key.to_secret_jwk())?;
        let written = files::creating(files::Readers::Owner)
            .open(&out)
            .and_then(|mut file| writeln!(file, "{jwk}").and(file.sync_all()));
        written.map_err(|error| format!("cannot create {}: {error}", files::shown(&out)))?;
        Ok(output::print(key.public_key())?)
    }
}
