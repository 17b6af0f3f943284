//! Providers and chains that misbehave. Every test ends in the right document or a clear error.

mod endpoints;
mod freshness;
pub(crate) mod misdeeds;
mod refusals;
mod reorgs;
pub(crate) mod rig;
mod silent;
mod stream;
