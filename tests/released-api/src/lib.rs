//! A program that names every released item by its released path and signature. It is compiled, never run.
//!
//! `scripts/lint` compiles it once for each feature. Add to it at each release; never change or remove a line.

#![allow(dead_code, reason = "being compiled is all that these functions are for")]

#[macro_use]
mod pins;

#[cfg(feature = "control")]
mod control;
mod resolving;

#[cfg(feature = "cli")]
const MAIN: fn() -> std::process::ExitCode = ethr_resolver::cli::main;

#[cfg(feature = "driver")]
fn driver(resolver: ethr_resolver::Resolver, listener: tokio::net::TcpListener) {
    pins::gives::<()>(ethr_resolver::driver::serve(resolver, listener, std::future::pending()));
}

#[cfg(feature = "ssi")]
implements!(ethr_resolver::Resolver => ssi_dids_core::DIDMethod + ssi_dids_core::DIDMethodResolver);
