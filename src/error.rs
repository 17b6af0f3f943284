//! Why there is no document.

use std::{path::PathBuf, time::Duration};

use crate::events::EndpointFailure;

/// A failure to resolve. No message holds more of an RPC URL than its host.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not a `did:ethr` identifier.
    #[error("invalid DID: {0}")]
    InvalidDid(String),
    /// The DID is fine, and what follows it is not.
    #[error("invalid DID URL: {0}")]
    InvalidDidUrl(String),
    /// An option is unreadable, repeated, or contradicts another.
    #[error("invalid options: {0}")]
    InvalidOptions(String),
    /// There is no such fragment, service or block. A failing node is never reported as this.
    #[error("not found: {0}")]
    NotFound(String),
    /// With `verificationRelationship`, the DID URL names no verification method.
    #[error("invalid verification method: {0}")]
    InvalidVerificationMethod(String),
    /// The document does not list the method under the `verificationRelationship` asked for.
    #[error("invalid relationship for the verification method: {0}")]
    InvalidRelationship(String),
    /// None of the media types asked for can be produced.
    #[error("representation not supported: {0}")]
    RepresentationNotSupported(String),
    /// The DID belongs to another method.
    #[error("the DID method `{0}` is not supported; this resolver serves did:ethr")]
    MethodNotSupported(String),
    /// The DID is on a network that this resolver does not serve.
    #[error("the network `{0}` is not configured")]
    NetworkNotConfigured(String),
    /// Nothing is configured, and no public endpoint is known to serve this chain's logs.
    #[error(
        "the network `{network}` needs an RPC URL, since no public endpoint is known to serve its logs; \
         give one with --rpc, in ETHR_RESOLVER_{chain_id}_RPC, or as `rpc` in a [[network]] section"
    )]
    #[non_exhaustive]
    RpcNeeded {
        /// Its built-in name.
        network: &'static str,
        /// Its chain id.
        chain_id: u64,
    },
    /// No endpoint gave a complete and fresh answer.
    #[error("cannot read chain {chain_id}: {}", join(failures))]
    #[non_exhaustive]
    Chain {
        /// The chain that was asked for.
        chain_id: u64,
        /// The last failure of each endpoint that was tried.
        failures: Vec<EndpointFailure>,
    },
    /// The history, or the document that it makes, is over a limit.
    #[error("the history is too large: {0}")]
    TooLarge(String),
    /// The deadline passed.
    #[error("timed out: no answer from the chain within the deadline of {}", humantime::format_duration(*.0))]
    Timeout(Duration),
    /// Too much is under way already; try again shortly.
    #[error("overloaded: too many resolutions are under way")]
    Overloaded,
    /// The index cannot be opened, read or written.
    #[error("index {}: {reason}", path.display())]
    #[non_exhaustive]
    Index {
        /// The index file, or the address of its database without the password.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// A setting is unknown, malformed or missing.
    #[error("configuration: {0}")]
    Config(String),
    /// A background task ended before it answered, because the runtime is shutting down.
    #[error("interrupted: the runtime is shutting down")]
    Interrupted,
}

fn join(failures: &[EndpointFailure]) -> String {
    failures.iter().map(ToString::to_string).collect::<Vec<_>>().join("; ")
}

/// The error types of W3C DID Resolution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// `INVALID_DID`
    InvalidDid,
    /// `INVALID_DID_URL`
    InvalidDidUrl,
    /// `INVALID_OPTIONS`
    InvalidOptions,
    /// `NOT_FOUND`
    NotFound,
    /// `REPRESENTATION_NOT_SUPPORTED`
    RepresentationNotSupported,
    /// `METHOD_NOT_SUPPORTED`
    MethodNotSupported,
    /// `FEATURE_NOT_SUPPORTED`
    FeatureNotSupported,
    /// `INTERNAL_ERROR`
    InternalError,
    /// `INVALID_VERIFICATION_METHOD`, from W3C Controlled Identifiers
    InvalidVerificationMethod,
    /// `INVALID_RELATIONSHIP_FOR_VERIFICATION_METHOD`, from the same
    InvalidRelationship,
}

impl Error {
    /// The W3C error type that this is reported as.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::InvalidDid(_) => ErrorKind::InvalidDid,
            Self::InvalidDidUrl(_) => ErrorKind::InvalidDidUrl,
            Self::InvalidOptions(_) => ErrorKind::InvalidOptions,
            Self::NotFound(_) => ErrorKind::NotFound,
            Self::InvalidVerificationMethod(_) => ErrorKind::InvalidVerificationMethod,
            Self::InvalidRelationship(_) => ErrorKind::InvalidRelationship,
            Self::RepresentationNotSupported(_) => ErrorKind::RepresentationNotSupported,
            Self::MethodNotSupported(_) => ErrorKind::MethodNotSupported,
            Self::NetworkNotConfigured(_) | Self::RpcNeeded { .. } => ErrorKind::FeatureNotSupported,
            Self::Chain { .. }
            | Self::TooLarge(_)
            | Self::Timeout(_)
            | Self::Overloaded
            | Self::Index { .. }
            | Self::Config(_)
            | Self::Interrupted => ErrorKind::InternalError,
        }
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(_: tokio::task::JoinError) -> Self {
        Self::Interrupted
    }
}
