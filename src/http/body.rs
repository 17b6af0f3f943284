//! Reading a request's body within limits of size and time.

use axum::body::{Body, Bytes};

use super::server::CLIENT_TIMEOUT;

/// Why a request's body was not read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BodyError {
    #[error("the request body is broken or larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("the request body did not arrive within {} s", CLIENT_TIMEOUT.as_secs())]
    TooSlow,
}

#[cfg(feature = "control")]
impl BodyError {
    pub(crate) fn status(&self) -> axum::http::StatusCode {
        match self {
            Self::TooLarge(_) => axum::http::StatusCode::PAYLOAD_TOO_LARGE,
            Self::TooSlow => axum::http::StatusCode::REQUEST_TIMEOUT,
        }
    }
}

pub(crate) async fn read_body(body: Body, limit: usize) -> Result<Bytes, BodyError> {
    let read = tokio::time::timeout(CLIENT_TIMEOUT, axum::body::to_bytes(body, limit));
    read.await.map_err(|_| BodyError::TooSlow)?.map_err(|_| BodyError::TooLarge(limit))
}
