//! `explain` and `sign`, which work offline.

use std::path::PathBuf;

use super::{
    Failure,
    files::{self, UnusedConfig},
    output,
};
use crate::control::{PrivateKey, Token};

#[derive(clap::Args)]
pub(super) struct Explain {
    /// The instruction, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    _config: UnusedConfig,
}

impl Explain {
    pub(super) fn run(self) -> Result<(), Failure> {
        let instruction = files::instruction(&self.file)?;
        output::print(instruction.explain())?;
        output::warn_of(&instruction.warnings());
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct Sign {
    /// The instruction, or - for standard input
    file: PathBuf,
    /// A P-256 private key, as a JWK or PEM file
    #[arg(long)]
    key: PathBuf,
    /// One of the identity's audiences; it can be left out if the identity lists none
    #[arg(long, value_name = "TEXT")]
    audience: Option<String>,
    #[command(flatten)]
    _config: UnusedConfig,
}

impl Sign {
    pub(super) fn run(self) -> Result<(), Failure> {
        let instruction = files::instruction(&self.file)?;
        let key: PrivateKey = files::read(&self.key, str::parse)?;
        Ok(output::print(Token::sign(&instruction, &key, self.audience.as_deref())?)?)
    }
}
