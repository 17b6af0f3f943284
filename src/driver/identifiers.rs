//! The `/1.0/identifiers/` route: from request to answer, with the headers that caches read.

use std::{borrow::Cow, sync::Arc, time::Instant};

use axum::{
    body::{Body, Bytes},
    extract::{Request, State},
    http::{
        HeaderMap, HeaderName, HeaderValue, Method, StatusCode,
        header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH, LOCATION, RETRY_AFTER, VARY},
    },
    response::Response,
};

use super::{
    answer::{Answer, answer},
    request,
    state::Driver,
};
use crate::{
    error::{Error, ErrorKind},
    http::body::read_body,
    text::excerpt,
};

pub(super) const PREFIX: &str = "/1.0/identifiers/";
/// A POST's options.
const MAX_BODY_BYTES: usize = 16 << 10;

pub(super) async fn handle(State(driver): State<Arc<Driver>>, request: Request) -> Response {
    let started = Instant::now();
    let (head, body) = request.into_parts();
    let is_post = head.method == Method::POST;
    let body = if is_post { read_body(body, MAX_BODY_BYTES).await } else { Ok(Bytes::new()) };
    let identifier = head.uri.path().strip_prefix(PREFIX).unwrap_or_default();
    let url = body
        .map_err(|error| Error::InvalidOptions(error.to_string()))
        .and_then(|body| request::read(identifier, head.uri.query().unwrap_or_default(), &body));
    let answer = answer(&driver.resolver, identifier, url, &joined(&head.headers, ACCEPT)).await;
    driver.metrics.record(&answer, started.elapsed());
    match &answer.error {
        Some(error) if error.kind() == ErrorKind::InternalError && answer.status != StatusCode::SERVICE_UNAVAILABLE => {
            tracing::warn!(identifier = %excerpt(identifier), %error, "cannot resolve");
        }
        _ => tracing::debug!(identifier = %excerpt(identifier), status = answer.status.as_u16(), "answered"),
    }
    let known_tags = if is_post { "".into() } else { joined(&head.headers, IF_NONE_MATCH) };
    respond(answer, &known_tags)
}

/// A list header, which may be spread over several lines.
fn joined(headers: &HeaderMap, name: HeaderName) -> Cow<'_, str> {
    let lines = headers.get_all(name).into_iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
    lines.reduce(|all, line| format!("{all},{line}").into()).unwrap_or_default()
}

fn respond(Answer { status, content_type, body, location, reuse, .. }: Answer, known_tags: &str) -> Response {
    let is_known = |tag: &str| {
        let mut known = known_tags.split(',').map(|known| known.trim().trim_start_matches("W/"));
        known.any(|known| known == "*" || known == tag.trim_start_matches("W/"))
    };
    let is_unchanged = status == StatusCode::OK && reuse.as_ref().is_some_and(|reuse| is_known(&reuse.entity_tag));
    let mut response = Response::new(if is_unchanged || location.is_some() { Body::empty() } else { body.into() });
    *response.status_mut() = if is_unchanged { StatusCode::NOT_MODIFIED } else { status };
    let headers = response.headers_mut();
    headers.reserve(8);
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(VARY, HeaderValue::from_static("accept"));
    if status == StatusCode::SERVICE_UNAVAILABLE {
        headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
    }
    let policy = match reuse.as_ref().map(|reuse| reuse.lifetime.as_secs()) {
        None => "no-store".to_owned(),
        Some(0) => "no-cache".to_owned(),
        Some(seconds) => format!("max-age={seconds}, must-revalidate"),
    };
    for (name, text) in
        [(CACHE_CONTROL, Some(policy)), (ETAG, reuse.map(|reuse| reuse.entity_tag)), (LOCATION, location)]
    {
        if let Some(value) = text.and_then(|text| HeaderValue::try_from(text).ok()) {
            headers.insert(name, value);
        }
    }
    response
}
