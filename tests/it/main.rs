//! Tests against real parts: anvil, the ERC-1056 registry, HTTP, the binary and npm's implementations.
//! They share one executable, since linking takes longer than most of them.

mod cli;
mod control;
mod driver;
mod faults;
mod fixtures;
mod formats;
mod index;
mod library;
mod portal;
mod released;
#[cfg(feature = "ssi")]
mod ssi;
mod support;
mod verify;
