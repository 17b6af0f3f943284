//! What goes wrong for the operator, and what goes wrong for a member.

use std::path::PathBuf;

use axum::http::StatusCode;

use crate::{control, error::ErrorKind, pages::sentence};

/// Why the portal cannot start, or an invitation cannot be made or withdrawn.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A URL, name, certificate or number cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// The database cannot be opened, read or written.
    #[error("portal database {}: {reason}", path.display())]
    #[non_exhaustive]
    Database {
        /// Its file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The configuration is wrong.
    #[error(transparent)]
    Control(#[from] control::Error),
}

/// Why a request was not done, in words for the member.
#[derive(Clone, Debug)]
pub(super) struct Problem {
    pub(super) status: StatusCode,
    pub(super) title: &'static str,
    /// The cause, and what to do.
    pub(super) advice: String,
}

impl Problem {
    pub(super) fn new(status: StatusCode, title: &'static str, advice: impl Into<String>) -> Self {
        Self { status, title, advice: advice.into() }
    }

    pub(super) fn invalid(advice: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "That did not work", advice)
    }

    pub(super) fn expired() -> Self {
        let advice = "It has been used, or was left for too long. Reload the page where you began, and try again.";
        Self::new(StatusCode::GONE, "This request is no longer open", advice)
    }

    pub(super) fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "There is no such page", "Check the address, or go to the start page.")
    }

    fn ours(title: &'static str, error: &impl std::fmt::Display) -> Self {
        tracing::warn!("{error}");
        let advice = "Nothing was lost. Try again in a moment; if it goes on, tell whoever runs this portal.";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, title, advice)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(reason) => Self::invalid(sentence(reason)),
            Error::Database { .. } => Self::ours("The portal cannot use its database", &error),
            Error::Control(error) => error.into(),
        }
    }
}

impl From<control::Error> for Problem {
    fn from(error: control::Error) -> Self {
        match error {
            control::Error::Resolver(error) => error.into(),
            other => Self::invalid(sentence(other)),
        }
    }
}

impl From<crate::error::Error> for Problem {
    fn from(error: crate::error::Error) -> Self {
        if error.kind() == ErrorKind::InternalError && !matches!(error, crate::error::Error::TooLarge(_)) {
            return Self::ours("The chain cannot be read just now", &error);
        }
        Self::invalid(sentence(error))
    }
}
