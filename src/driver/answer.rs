//! The status and body that answer one DID URL. The command line prints the same.

use std::{borrow::Cow, time::Duration};

use axum::http::StatusCode;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::{
    accept::{Envelope, Format, Representation},
    wording::Wording,
};
use crate::{
    did::DidUrl,
    error::Error,
    resolver::{Content, Dereferenced, Document, Resolution, Resolver, dereference},
};

pub(crate) struct Answer {
    pub(super) status: StatusCode,
    pub(super) content_type: &'static str,
    pub(crate) body: String,
    pub(crate) error: Option<Error>,
    pub(super) location: Option<String>,
    pub(super) reuse: Option<Reuse>,
}

/// What a cache may do with an answer.
pub(super) struct Reuse {
    pub(super) entity_tag: String,
    pub(super) lifetime: Duration,
}

/// `url` is what was read from `identifier`.
pub(crate) async fn answer(resolver: &Resolver, identifier: &str, url: Result<DidUrl, Error>, accept: &str) -> Answer {
    let format = match Format::negotiate(accept, url.as_ref().map_or(true, DidUrl::selects_services)) {
        Ok(format) => format,
        Err(unsupported) => return failure(url.err().unwrap_or(unsupported), Format::W3C),
    };
    let attempt = async {
        let url = url.map_err(|error| match format.envelope {
            Envelope::Dereferencing | Envelope::Redirect => {
                DidUrl::dereferencing_error(&percent_decode_str(identifier).decode_utf8_lossy(), error)
            }
            _ => error,
        })?;
        success(&resolver.resolve_did(&url.did, url.options).await?, &url, format)
    };
    attempt.await.unwrap_or_else(|error| failure(error, format))
}

fn success(resolution: &Resolution, url: &DidUrl, format: Format) -> Result<Answer, Error> {
    let is_gone = resolution.metadata().deactivated;
    let selected = (!is_gone && url.points_within()).then(|| dereference(resolution, url)).transpose()?;
    let format = if is_gone && format.envelope == Envelope::Redirect { Format::W3C } else { format };
    let content = match format.envelope {
        // The Universal Resolver lists a document type too, and would turn a null document into 404.
        Envelope::Resolution if is_gone && !format.wants_document => "null".into(),
        Envelope::Dereferencing if is_gone => "null".into(),
        _ => content(resolution, selected.as_ref(), format),
    };
    let (metadata, block) = (&resolution.json().metadata, resolution.block());
    let verification =
        resolution.verification().map(|it| format!(r#","verification":{{"hashSources":{}}}"#, it.hash_sources));
    let about = format!(
        r#"{{"contentType":"{}","blockNumber":{},"blockHash":"{}"{}}}"#,
        format.representation.media_type(),
        block.number,
        block.hash,
        verification.unwrap_or_default()
    );
    let (mut status, mut location) = (if is_gone { StatusCode::GONE } else { StatusCode::OK }, None);
    let body = match format.envelope {
        Envelope::Node(_) | Envelope::Resolution => resolution_result(&content, &about, metadata),
        Envelope::Dereferencing => dereferencing_result(&content, &about, metadata),
        Envelope::Bare => content.into_owned(),
        Envelope::Redirect => {
            let urls = selected.map(|selected| selected.urls).unwrap_or_default();
            let no_url = || Error::NotFound("the selected service has no endpoint that is a URL".to_owned());
            (status, location) = (StatusCode::SEE_OTHER, Some(urls.first().ok_or_else(no_url)?.clone()));
            urls.join("\r\n") + "\r\n"
        }
    };
    // Weak, since the block in the metadata moves on while the document stays the same.
    let entity_tag = format!("W/\"{:016x}{:x}\"", resolution.json().digest, format.tag());
    let lifetime = if url.options.no_cache == Some(true) { Duration::ZERO } else { resolution.fresh_for() };
    Ok(Answer {
        status,
        content_type: format.content_type(),
        body,
        error: None,
        location,
        reuse: Some(Reuse { entity_tag, lifetime }),
    })
}

/// A resolution result always holds a document; the other forms hold just what a fragment names.
fn content<'a>(resolution: &'a Resolution, selected: Option<&Dereferenced>, format: Format) -> Cow<'a, str> {
    let has_context = format.representation != Representation::Json;
    let document = match selected.map(|selected| &selected.content) {
        Some(Content::Document(document)) => document,
        Some(part) if matches!(format.envelope, Envelope::Dereferencing | Envelope::Bare) => {
            return json!(part).to_string().into();
        }
        _ if has_context => return resolution.json().document.as_str().into(),
        _ => resolution.document(),
    };
    let context = if has_context { document.context.clone() } else { Value::Null };
    json!(Document { context, ..document.clone() }).to_string().into()
}

fn resolution_result(document: &str, about: &str, metadata: &str) -> String {
    [r#"{"didDocument":"#, document, r#","didResolutionMetadata":"#, about, r#","didDocumentMetadata":"#, metadata, "}"]
        .concat()
}

/// Deployed clients read `contentStream`, the older name of `content`.
fn dereferencing_result(content: &str, about: &str, metadata: &str) -> String {
    format!(
        r#"{{"content":{content},"contentStream":{content},"dereferencingMetadata":{about},"contentMetadata":{metadata}}}"#
    )
}

fn failure(error: Error, format: Format) -> Answer {
    let Wording { status, url, name, title } = Wording::of(&error);
    let (format, detail) = match format.envelope {
        Envelope::Bare | Envelope::Redirect => (Format::W3C, error.to_string()),
        _ => (format, error.to_string()),
    };
    let about = match format.envelope {
        Envelope::Node(_) => json!({ "error": name, "message": detail }),
        _ => {
            json!({ "error": { "type": url, "title": title, "detail": detail } })
        }
    };
    let wrap = if format.envelope == Envelope::Dereferencing { dereferencing_result } else { resolution_result };
    let body = wrap("null", &about.to_string(), "{}");
    Answer { status, content_type: format.content_type(), body, error: Some(error), location: None, reuse: None }
}
