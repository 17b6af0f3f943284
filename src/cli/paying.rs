//! Where the paying key comes from: never from an argument, which other users of the machine can read.

use std::{env, path::PathBuf};

use super::{Failure, files};
use crate::control::Payer;

const KEY: &str = "ETHR_RESOLVER_PRIVATE_KEY";
const PASSWORD: &str = "ETHR_RESOLVER_KEYSTORE_PASSWORD";

#[derive(clap::Args)]
#[command(next_help_heading = "Paying (without --keystore, the key is read from ETHR_RESOLVER_PRIVATE_KEY)")]
pub(super) struct Paying {
    /// An encrypted keystore that holds the paying key
    #[arg(long, value_name = "FILE")]
    keystore: Option<PathBuf>,
    /// A file whose first line is the keystore's password [env: ETHR_RESOLVER_KEYSTORE_PASSWORD]
    #[arg(long, value_name = "FILE", requires = "keystore")]
    password_file: Option<PathBuf>,
}

impl Paying {
    pub(super) fn payer(&self) -> Result<Payer, Failure> {
        // `env::var`'s error would quote a value that is not Unicode.
        let variable = |name| env::var_os(name).map(|value| value.to_string_lossy().into_owned());
        let Some(keystore) = &self.keystore else {
            let key = variable(KEY).ok_or(format!("a paying key is needed: set {KEY}, or give --keystore"))?;
            return Payer::from_hex(&key).map_err(|error| format!("{KEY}: {error}").into());
        };
        let password = match &self.password_file {
            // The name is not repeated, in case it is the password itself.
            Some(path) => crate::text::read_file(path)
                .map(|text| text.lines().next().unwrap_or_default().to_owned())
                .map_err(|error| format!("cannot read the --password-file: {error}"))?,
            None => variable(PASSWORD).ok_or(format!("--keystore needs {PASSWORD} or --password-file"))?,
        };
        files::read(keystore, |json| Payer::from_keystore(json, &password))
    }
}
