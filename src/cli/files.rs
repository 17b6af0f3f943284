//! The files that the control commands read and write.

use std::{
    fmt::Display,
    fs::OpenOptions,
    io,
    path::{Path, PathBuf},
};

use super::Failure;
use crate::{
    control::{Instruction, PublicKey},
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

/// A key given in place, or the name of a file that holds one.
pub(super) fn public_key(argument: &str) -> Result<PublicKey, Failure> {
    if argument.trim_start().starts_with('{') || argument.trim_start().starts_with("did:") {
        return Ok(argument.parse()?);
    }
    read(Path::new(argument), str::parse)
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
