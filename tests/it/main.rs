//! Tests against real parts: anvil, the ERC-1056 registry, HTTP, the binary and npm's implementations.
//! They share one executable, since linking takes longer than most of them.

mod cli;
mod driver;
mod fixtures;
mod formats;
mod library;
mod support;
