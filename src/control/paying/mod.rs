//! Getting a transaction mined: the paying key, fees, nonces, receipts and the budget. It never reads an instruction.

#[cfg(feature = "driver")]
pub(crate) mod budget;
mod keystore;
pub(crate) mod node;
pub(crate) mod nonces;
mod payer;
pub(crate) mod sender;

pub use payer::Payer;
