//! The relay's HTTP side: requests in, status codes out.

use std::{fmt::Display, sync::Arc};

use axum::{
    Json, Router,
    body::Body,
    extract::State,
    http::{Method, StatusCode, header::RETRY_AFTER},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde_json::{Value, json};
use tokio::{net::TcpListener, sync::Semaphore};
use tower_http::cors::{Any, CorsLayer};

use super::{LedgerFile, Limits, PATH};
use crate::{
    control::{
        client::Client,
        error::{Error, invalid},
        evidence::{Assertion, Credentials, Submission, Token, token::MAX_TOKENS},
        instruction::Instruction,
        paying::{
            budget::{Denial, Ledger},
            sender::PATIENCE,
        },
        sponsor::Sponsor,
    },
    http::{body::read_body, server},
    text,
};

/// Requests being checked or waiting for a block. More are turned away.
const MAX_UNDER_WAY: usize = 256;

#[derive(Clone)]
struct Shared {
    relay: Arc<Sponsor>,
    places: Arc<Semaphore>,
}

/// Answers `POST /1.0/instructions` and `GET /health` until `shutdown` completes, then finishes what is under way.
/// `client` must have a payer.
pub async fn serve(client: Client, limits: Limits, listener: TcpListener, shutdown: impl Future<Output = ()>) {
    run(Sponsor::new(client, limits, Ledger::default()), listener, shutdown).await;
}

/// [`serve`] with a budget and rates that survive a restart. A retry after a crash then replaces the transaction that
/// was under way, instead of paying beside it.
pub async fn serve_with_ledger(
    client: Client,
    limits: Limits,
    ledger: LedgerFile,
    listener: TcpListener,
    shutdown: impl Future<Output = ()>,
) {
    run(Sponsor::new(client, limits, ledger.0), listener, shutdown).await;
}

async fn run(sponsor: Sponsor, listener: TcpListener, shutdown: impl Future<Output = ()>) {
    let shared = Shared { relay: Arc::new(sponsor), places: Arc::new(Semaphore::new(MAX_UNDER_WAY)) };
    let router = Router::new()
        .route(PATH, post(handle))
        .route("/health", get(async || Json(json!({ "status": "up" }))))
        .fallback(async || refusal(StatusCode::NOT_FOUND, format_args!("no such route; POST to {PATH}")))
        .layer(CorsLayer::new().allow_origin(Any).allow_methods([Method::POST]).allow_headers(Any))
        .with_state(shared);
    server::run(router, listener, shutdown, PATIENCE).await;
}

async fn handle(State(Shared { relay, places }): State<Shared>, body: Body) -> Response {
    let body = match read_body(body, relay.limits.max_body_bytes).await {
        Ok(body) => body,
        Err(error) => return refusal(error.status(), error),
    };
    let Ok(place) = places.try_acquire_owned() else {
        return refusal(StatusCode::SERVICE_UNAVAILABLE, "the relay is overloaded; try again shortly");
    };
    // A task of its own, so that a caller who hangs up leaves no transaction unwatched.
    let work = tokio::spawn(async move {
        let _place = place;
        relay.land(&read_submission(&body, relay.limits.credentials)?).await
    });
    match work.await.unwrap_or_else(|stopped| Err(Denial::Failed(Error::Resolver(stopped.into())))) {
        Ok(receipt) => Json(receipt).into_response(),
        Err(Denial::Failed(error)) => refusal(status(&error), error),
        Err(Denial::Exhausted { reason, retry_after }) => {
            tracing::warn!("{reason}");
            ([(RETRY_AFTER, retry_after.as_secs() + 1)], refusal(StatusCode::TOO_MANY_REQUESTS, reason)).into_response()
        }
    }
}

fn read_submission(body: &[u8], credentials: Credentials) -> Result<Submission, Error> {
    let request: Value = text::read(body).ok().and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
    let list = |name: &str| request[name].as_array().map(Vec::as_slice);
    let (answers, assertions) = (list("tokens"), list("passkeys"));
    let Some(instruction) = request["instruction"].as_str().filter(|_| answers.or(assertions).is_some()) else {
        return Err(invalid(
            r#"the body must be JSON of the form {"instruction": "…", "tokens": ["…"], "passkeys": [{…}]}"#,
        ));
    };
    let instruction = Instruction::from_padded(instruction)?;
    let (mut tokens, mut passkeys) = (Vec::new(), Vec::new());
    for (number, answer) in (1..).zip(answers.unwrap_or_default()).take(MAX_TOKENS + 1) {
        let numbered = |error: Error| invalid(format!("token {number}: {error}"));
        match Assertion::find(answer) {
            Some(found) => passkeys.extend(found.map_err(numbered)?),
            None => tokens.extend(Token::extract(&answer.to_string()).map_err(numbered)?),
        }
    }
    for (number, json) in (1..).zip(assertions.unwrap_or_default()).take(MAX_TOKENS + 1) {
        passkeys.push(Assertion::from_json(json).map_err(|error| invalid(format!("passkey {number}: {error}")))?);
    }
    Submission::with_passkeys(instruction, tokens, passkeys, credentials)
}

fn status(error: &Error) -> StatusCode {
    match error {
        Error::Invalid(_) => StatusCode::BAD_REQUEST,
        Error::WrongNonce { .. } | Error::AlreadyRun { .. } | Error::Reverted(_) => StatusCode::CONFLICT,
        Error::Refused(_)
        | Error::Resolver(crate::error::Error::NetworkNotConfigured(_) | crate::error::Error::TooLarge(_)) => {
            StatusCode::UNPROCESSABLE_ENTITY
        }
        Error::NotSent(_) => StatusCode::SERVICE_UNAVAILABLE,
        Error::Unconfirmed { .. } => StatusCode::GATEWAY_TIMEOUT,
        Error::Resolver(_) | Error::Relay(_) => StatusCode::BAD_GATEWAY,
    }
}

fn refusal(status: StatusCode, reason: impl Display) -> Response {
    // Anyone can cause a refusal, so only our own failures are worth a line at the usual level.
    if status.is_server_error() {
        tracing::warn!(status = status.as_u16(), "{reason}");
    } else {
        tracing::debug!(status = status.as_u16(), "{reason}");
    }
    (status, Json(json!({ "error": reason.to_string() }))).into_response()
}
