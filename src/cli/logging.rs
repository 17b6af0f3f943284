//! The log on stderr.

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

use crate::{config::LogFormat, error::Error, text::excerpt};

const VARIABLE: &str = "ETHR_RESOLVER_LOG";

/// Only our own messages are shown: those of the HTTP and WebSocket clients quote whole RPC URLs.
pub(super) fn start(format: LogFormat, usual: LevelFilter) -> Result<(), Error> {
    let level = match std::env::var(VARIABLE) {
        Ok(text) => text.trim().parse().map_err(|_| {
            Error::Config(format!("{VARIABLE} must be off, error, warn, info or debug, not `{}`", excerpt(&text)))
        })?,
        Err(_) => usual,
    };
    let layer = fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
    let layer = match format {
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
        LogFormat::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
    };
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    tracing_subscriber::registry().with(layer).with(ours).try_init().map_err(|error| Error::Config(error.to_string()))
}
