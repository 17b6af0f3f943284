//! Typed events of the registry and the controllers, and everything that reads them from a chain.

pub(crate) mod abi;
mod chain;
mod event;
mod fault;
mod fetch;
mod history;
pub(crate) mod links;
mod logs;
pub(crate) mod rpc;
mod scan;
mod stream;

pub(crate) use chain::Chain;
pub use event::{Block, Change, Event};
pub use fault::{EndpointFailure, Fault};
pub(crate) use history::{History, Known, Limits, Snapshot, weigh};
#[cfg(feature = "index")]
pub(crate) use scan::Scanned;
pub(crate) use scan::Scanner;
pub(crate) use stream::Follower;
pub use stream::{Advance, Update};
