//! The status and the names of each error.

use axum::http::StatusCode;

use crate::error::{Error, ErrorKind};

/// What each form of result calls an error.
pub(super) struct Wording {
    pub(super) status: StatusCode,
    /// The W3C error's `type`.
    pub(super) url: &'static str,
    pub(super) name: &'static str,
    pub(super) title: &'static str,
}

impl Wording {
    pub(super) fn of(error: &Error) -> Self {
        use StatusCode as Status;
        let (status, url, name, title) = match error.kind() {
            ErrorKind::InvalidDid => {
                (Status::BAD_REQUEST, "https://www.w3.org/ns/did#INVALID_DID", "invalidDid", "Invalid DID")
            }
            ErrorKind::InvalidDidUrl => {
                (Status::BAD_REQUEST, "https://www.w3.org/ns/did#INVALID_DID_URL", "invalidDidUrl", "Invalid DID URL")
            }
            ErrorKind::InvalidOptions => {
                (Status::BAD_REQUEST, "https://www.w3.org/ns/did#INVALID_OPTIONS", "invalidOptions", "Invalid options")
            }
            ErrorKind::NotFound => (Status::NOT_FOUND, "https://www.w3.org/ns/did#NOT_FOUND", "notFound", "Not found"),
            ErrorKind::RepresentationNotSupported => (
                Status::NOT_ACCEPTABLE,
                "https://www.w3.org/ns/did#REPRESENTATION_NOT_SUPPORTED",
                "representationNotSupported",
                "Representation not supported",
            ),
            ErrorKind::MethodNotSupported => (
                Status::NOT_IMPLEMENTED,
                "https://www.w3.org/ns/did#METHOD_NOT_SUPPORTED",
                "methodNotSupported",
                "Method not supported",
            ),
            ErrorKind::FeatureNotSupported => (
                Status::NOT_IMPLEMENTED,
                "https://www.w3.org/ns/did#FEATURE_NOT_SUPPORTED",
                "featureNotSupported",
                "Feature not supported",
            ),
            // The HTTP binding gives 500 to every error type that it does not list.
            ErrorKind::InvalidVerificationMethod => (
                Status::INTERNAL_SERVER_ERROR,
                "https://w3id.org/security#INVALID_VERIFICATION_METHOD",
                "invalidVerificationMethod",
                "Invalid verification method",
            ),
            ErrorKind::InvalidRelationship => (
                Status::INTERNAL_SERVER_ERROR,
                "https://w3id.org/security#INVALID_RELATIONSHIP_FOR_VERIFICATION_METHOD",
                "invalidRelationshipForVerificationMethod",
                "Invalid relationship for verification method",
            ),
            ErrorKind::InternalError => (
                Status::INTERNAL_SERVER_ERROR,
                "https://www.w3.org/ns/did#INTERNAL_ERROR",
                "internalError",
                "Internal error",
            ),
        };
        let status = if matches!(error, Error::Overloaded) { Status::SERVICE_UNAVAILABLE } else { status };
        Self { status, url, name, title }
    }
}
