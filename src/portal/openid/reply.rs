//! Answering a wallet.

use axum::{
    Json,
    body::{Body, Bytes},
    http::{
        StatusCode,
        header::{CACHE_CONTROL, WWW_AUTHENTICATE},
    },
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use crate::{
    http::body::read_body,
    portal::{app::App, error::Problem},
};

/// An OAuth error.
pub(super) struct Refusal {
    status: StatusCode,
    pub(super) body: Value,
}

impl Refusal {
    pub(super) fn new(code: &str, description: &str) -> Self {
        let status = if code == "invalid_token" { StatusCode::UNAUTHORIZED } else { StatusCode::BAD_REQUEST };
        // OAuth allows only ASCII here.
        let description = description.replace('’', "'").replace(|it: char| !it.is_ascii() || "\"\\".contains(it), "");
        Self { status, body: json!({ "error": code, "error_description": description }) }
    }
}

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        let description = format!("{}. {}", problem.title, problem.advice);
        if problem.status.is_server_error() {
            return Self { status: problem.status, ..Self::new("temporarily_unavailable", &description) };
        }
        Self::new("invalid_request", &description)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let challenge = (self.status == StatusCode::UNAUTHORIZED)
            .then_some([(WWW_AUTHENTICATE, r#"Bearer error="invalid_token""#)]);
        (self.status, challenge, reply(self.body)).into_response()
    }
}

pub(super) fn reply(body: Value) -> Response {
    ([(CACHE_CONTROL, "no-store")], Json(body)).into_response()
}

pub(super) async fn read(app: &App, body: Body) -> Result<Bytes, Refusal> {
    let body = read_body(body, app.options.limits.max_body_bytes).await;
    body.map_err(|error| Refusal { status: error.status(), ..Refusal::new("invalid_request", &error.to_string()) })
}

/// What opens a wallet.
pub(super) fn link(scheme: &str, parameters: &[(&str, &str)]) -> String {
    format!("{scheme}://?{}", url::form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish())
}
