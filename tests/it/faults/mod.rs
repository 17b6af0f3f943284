//! Providers and chains that misbehave. Every test ends in the right document or a clear error.

pub(crate) mod balancer;
pub(crate) mod controlled;
mod endpoints;
mod freshness;
pub(crate) mod misdeeds;
mod providers;
mod refusals;
mod reorgs;
pub(crate) mod rig;
mod sharing;
mod silent;
mod stream;
