//! What the driver's pages and the portal's share: templates, one stylesheet, and the view of an identity.

mod identity;
mod timeline;

use askama::Template;
use axum::{
    Router,
    http::{
        StatusCode,
        header::{CACHE_CONTROL, CONTENT_TYPE},
    },
    response::{IntoResponse, Response},
    routing::get,
};
pub(crate) use identity::Details;
#[cfg(feature = "portal")]
pub(crate) use identity::Named;

/// Nothing loads from elsewhere or runs inline, no other site can frame a page, and no address leaves in a `Referer`.
const PAGE_HEADERS: [(&str, &str); 7] = [
    ("content-type", "text/html;charset=utf-8"),
    (
        "content-security-policy",
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-frame-options", "DENY"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub(crate) fn page(status: StatusCode, template: &impl Template) -> Response {
    match template.render() {
        Ok(html) => (status, PAGE_HEADERS, html).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("cannot write the page: {error}")).into_response(),
    }
}

/// `path` is on this server, and percent-encoded.
pub(crate) fn redirect(path: &str) -> Response {
    (StatusCode::SEE_OTHER, PAGE_HEADERS, [("location", path)]).into_response()
}

pub(crate) fn assets<State: Clone + Send + Sync + 'static>() -> Router<State> {
    Router::new()
        .route("/assets/style.css", get(async || asset("text/css;charset=utf-8", include_str!("style.css"))))
        .route("/assets/icon.svg", get(async || asset("image/svg+xml", include_str!("icon.svg"))))
}

pub(crate) fn asset(content_type: &'static str, contents: &'static str) -> Response {
    ([(CONTENT_TYPE, content_type), (CACHE_CONTROL, "max-age=300")], contents).into_response()
}

/// An error's message, which starts in lower case and has no full stop, as a sentence.
pub(crate) fn sentence(message: impl ToString) -> String {
    let mut text = message.to_string();
    let keeps_its_case = text.starts_with("did:");
    if let Some(first) = text.get_mut(..1).filter(|_| !keeps_its_case) {
        first.make_ascii_uppercase();
    }
    if text.ends_with('.') { text } else { text + "." }
}

/// Such as `2026-03-01 14:05 UTC`.
pub(crate) fn minute(seconds: u64) -> String {
    let time = crate::clock::rfc3339(seconds);
    format!("{} UTC", time.get(..16).unwrap_or_default().replace('T', " "))
}
