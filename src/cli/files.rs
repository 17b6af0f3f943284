//! The files that the control commands read and write.

use std::{
    convert::Infallible,
    fmt::Display,
    fs::OpenOptions,
    io,
    path::{Path, PathBuf},
};

use super::Failure;
use crate::{
    control::{Client, Instruction, PublicKey},
    text::{self, excerpt},
};

/// Reads a file, or standard input for `-`, and names it in any error.
pub(super) fn read<T, E: Display>(path: &Path, parse: impl FnOnce(&str) -> Result<T, E>) -> Result<T, Failure> {
    let text = if path == "-" { text::read(io::stdin()) } else { text::read_file(path) };
    let text = text.map_err(|error| format!("cannot read {}: {error}", shown(path)))?;
    parse(&text).map_err(|error| format!("{}: {error}", shown(path)).into())
}

pub(super) fn instruction(path: &Path) -> Result<Instruction, Failure> {
    read(path, Instruction::from_padded)
}

/// A key or a member's DID, given in place or as the name of a file that holds it.
pub(super) async fn public_key(argument: &str, client: &Client) -> Result<PublicKey, Failure> {
    let is_in_place = argument.trim_start().starts_with('{') || argument.trim_start().starts_with("did:");
    let whole = |text: &str| Ok::<_, Infallible>(text.to_owned());
    let text = if is_in_place { argument.to_owned() } else { read(Path::new(argument), whole)? };
    let text = text::unquoted(&text);
    let key = if text.starts_with("did:ethr:") { client.key_of(text).await } else { text.parse() };
    key.map_err(
        |error| if is_in_place { error.into() } else { format!("{}: {error}", shown(Path::new(argument))).into() },
    )
}

/// A name that is no file may be a key or a token pasted in its place, and is then not repeated.
pub(super) fn shown(path: &Path) -> String {
    let name = path.to_string_lossy();
    let has_long_word = name.split(['/', '\\', '.']).any(|part| part.len() >= 40);
    if (has_long_word || name.contains(['{', '\n'])) && !path.exists() {
        return "the file (give its name, not its contents)".to_owned();
    }
    excerpt(&name)
}

/// Who may read a new file.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Readers {
    Owner,
    Anyone,
}

/// Options that create a file.
pub(super) fn creating(readers: Readers) -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, if readers == Readers::Owner { 0o600 } else { 0o666 });
    #[cfg(not(unix))]
    let _ = readers;
    options
}

/// For the commands that work offline, so that a script can give `--config` to all alike.
#[derive(clap::Args)]
pub(super) struct UnusedConfig {
    /// Accepted as by every command; this one needs no settings
    #[arg(long = "config", value_name = "FILE")]
    _config: Option<PathBuf>,
}
