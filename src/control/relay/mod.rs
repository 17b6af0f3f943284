//! The relay: an HTTP service that pays for anyone's approved instruction, within limits, and its client.

#[cfg(feature = "driver")]
mod ledger_file;
#[cfg(feature = "driver")]
mod limits;
mod remote;
#[cfg(feature = "driver")]
mod routes;

#[cfg(feature = "driver")]
pub use ledger_file::LedgerFile;
#[cfg(feature = "driver")]
pub use limits::Limits;
pub use remote::submit;
#[cfg(feature = "driver")]
pub use routes::{serve, serve_with_ledger};

const PATH: &str = "/1.0/instructions";
