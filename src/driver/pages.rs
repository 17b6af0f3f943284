//! The routes for people: a form to enter a DID, and the page of an identity.

use std::sync::Arc;

use askama::Template;
use axum::{
    extract::State,
    http::{StatusCode, Uri},
    response::Response,
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::{request, state::Driver, wording::Wording};
use crate::{
    http::form::Form,
    pages::{Details, page, redirect, sentence},
    text::excerpt,
};

pub(super) const PREFIX: &str = "/identity/";
/// A plain DID stays readable in the address bar.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b':').remove(b'-').remove(b'_');

#[derive(Default, Template)]
#[template(path = "lookup.html")]
struct Lookup {
    entered: String,
    problem: Option<String>,
}

#[derive(Template)]
#[template(path = "identity.html")]
struct Identity {
    details: Details,
}

pub(super) async fn lookup() -> Response {
    page(StatusCode::OK, &Lookup::default())
}

/// Where the form leads.
pub(super) async fn find(uri: Uri) -> Response {
    match Form::parse(uri.query().unwrap_or_default().as_bytes()).get("did") {
        "" => redirect("/"),
        did => redirect(&format!("{PREFIX}{}", utf8_percent_encode(did, ESCAPED))),
    }
}

pub(super) async fn identity(State(driver): State<Arc<Driver>>, uri: Uri) -> Response {
    let identifier = uri.path().strip_prefix(PREFIX).unwrap_or_default();
    let details = async {
        let url = request::read(identifier, uri.query().unwrap_or_default(), &[])?;
        let (resolution, history) = driver.resolver.explain(&url.did, url.options).await?;
        Ok(Details::new(&url.did, &resolution, &history))
    };
    match details.await {
        Ok(details) => page(StatusCode::OK, &Identity { details }),
        Err(error) => {
            let status = Wording::of(&error).status;
            let is_ours = status.is_server_error() && status != StatusCode::NOT_IMPLEMENTED;
            let advice = if is_ours { "No document is better than a wrong one; try again shortly." } else { "" };
            let entered = excerpt(&percent_decode_str(identifier).decode_utf8_lossy());
            page(status, &Lookup { entered, problem: Some(format!("{} {advice}", sentence(&error))) })
        }
    }
}
