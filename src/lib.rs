//! Resolves `did:ethr` identifiers by replaying ERC-1056 events into DID documents.
//!
//! A wrong document is worse than none: when a history cannot be shown complete and fresh, the answer is an [`Error`].
//!
//! ```no_run
//! use ethr_resolver::{Network, Resolver};
//!
//! # async fn example() -> Result<(), ethr_resolver::Error> {
//! let resolver = Resolver::new(Network::new(1).with_rpc("https://node.example"))?;
//! let resolution = resolver.resolve("did:ethr:0xb9c5714089478a327f09197987f16f9e5d936e8a").await?;
//! for method in &resolution.document().verification_method {
//!     println!("{} {:?}", method.id, method.material);
//! }
//! # Ok(()) }
//! ```
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `cli` (default) | The `ethr-resolver` binary, and every feature below but `ssi` |
//! | `control` | Deploying the contracts and changing managed identities |
//! | `driver` | The Universal Resolver driver |
//! | `index` | The SQLite index |
//! | `portal` | The members' web portal |
//! | `postgres` | An index in PostgreSQL, which replicas share |
//! | `ws` | WebSocket endpoints |
//! | `ssi` | ssi's DID resolver traits for [`Resolver`] |

mod byte_lru;
mod cache;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod clock;
mod config;
#[cfg(feature = "control")]
pub mod control;
mod did;
#[cfg(feature = "driver")]
pub mod driver;
mod error;
mod events;
#[cfg(feature = "driver")]
mod http;
mod metrics;
#[cfg(feature = "driver")]
mod pages;
#[cfg(feature = "portal")]
pub mod portal;
mod resolver;
#[cfg(test)]
mod testing;
mod text;

pub use alloy_primitives::Address;
pub use cache::{IndexStatus, Role};
pub use config::{Config, ControllerMethod, IndexUrl, KeyFormat, LogFormat, Network, Rpc};
pub use did::{Did, NetworkId, Options, Version};
pub use error::{Error, ErrorKind};
pub use events::{Advance, Block, Change, EndpointFailure, Event, Fault, Update, Verification, verify::verify_block};
pub use resolver::{
    Content, ControllerKey, ControllerMetadata, Dereferenced, Document, DocumentMetadata, Finding, Governance,
    HistoryEntry, Jwk, KeyMaterial, NetworkStatus, Outcome, Resolution, Resolver, Schedule, ScheduledCall,
    ScheduledOperation, Service, Severity, Timelock, VerificationMethod,
};
