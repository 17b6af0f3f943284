//! Typed events of the registry and the controllers, and everything that reads them from a chain.

pub(crate) mod abi;
pub(crate) mod builds;
mod chain;
mod check;
mod check_queue;
mod deployless;
mod event;
mod fault;
mod fetch;
mod heads;
mod history;
pub(crate) mod links;
mod logs;
mod position;
pub(crate) mod proving;
pub(crate) mod pruning;
mod refresh;
pub(crate) mod rpc;
mod scan;
mod state;
mod stream;
pub(crate) mod timelock;
mod update;
pub(crate) mod verify;
mod walk;

pub(crate) use chain::Chain;
pub use event::{Block, Change, Event};
pub use fault::{EndpointFailure, Fault};
pub use history::Verification;
pub(crate) use history::{History, Known, Limits, Snapshot, weigh};
#[cfg(feature = "index")]
pub(crate) use refresh::Renewal;
#[cfg(feature = "index")]
pub(crate) use scan::Scanned;
pub(crate) use scan::Scanner;
#[cfg(feature = "index")]
pub(crate) use state::States;
pub(crate) use stream::Follower;
pub use update::{Advance, Update};
