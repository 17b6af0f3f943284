//! JSON-RPC over HTTP. Unlike alloy's transport it bounds the body, and keeps the status and `Retry-After`.

use std::{
    io::Read,
    sync::{Arc, LazyLock},
    time::{Duration, SystemTime},
};

use reqwest::{Client, Response, header, redirect};
use serde_json::{Value, json, value::RawValue};
use url::Url;

use super::{
    Answer, Call,
    call::Reply,
    envelope::{self, Envelope},
    redact::Redactor,
    refusal::classify,
};
use crate::events::Fault;

/// Some providers refuse a request without one.
const USER_AGENT: &str = concat!("ethr-resolver/", env!("CARGO_PKG_VERSION"));

/// The system's roots allow a private CA; the built-in ones serve where the system has none.
pub(crate) static ROOTS: LazyLock<Arc<rustls::RootCertStore>> = LazyLock::new(|| {
    let mut roots = rustls::RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Arc::new(roots)
});

pub(super) struct Http {
    url: Url,
    redactor: Redactor,
    client: Result<Client, Fault>,
}

impl Http {
    pub(super) fn new(url: Url) -> Self {
        let redactor = Redactor::new(&url);
        let client = build_client(&url).map_err(|error| Fault::Unreachable(redactor.cause(&*error)));
        Self { url, redactor, client }
    }

    pub(super) async fn send(&self, calls: &[&Call], max_bytes: usize) -> Reply {
        let response = match self.post(calls).await {
            Ok(response) => response,
            Err(fault) => return Err(fault).into(),
        };
        let (status, retry_after) = (response.status().as_u16(), retry_after(&response));
        let answers = self.read(response, max_bytes).await.and_then(|body| self.match_up(status, &body, calls.len()));
        Reply { answers, retry_after }
    }

    async fn post(&self, calls: &[&Call]) -> Result<Response, Fault> {
        let request = |(id, call): (usize, &&Call)| json!({ "jsonrpc": "2.0", "id": id, "method": call.method, "params": call.params });
        let body = match calls {
            [only] => request((0, only)),
            _ => calls.iter().enumerate().map(request).collect(),
        };
        let post = self.client.as_ref().map_err(Clone::clone)?.post(self.url.clone());
        let post = if calls.iter().any(|call| call.is_worth_compressing()) {
            post.header(header::ACCEPT_ENCODING, "gzip")
        } else {
            post
        };
        let sent = post.header(header::CONTENT_TYPE, "application/json").body(body.to_string()).send().await;
        sent.map_err(|error| self.unreachable(error))
    }

    async fn read(&self, mut response: Response, max_bytes: usize) -> Result<Vec<u8>, Fault> {
        let announced = usize::try_from(response.content_length().unwrap_or(0)).unwrap_or(usize::MAX);
        if announced > max_bytes {
            return Err(Fault::ResponseTooLarge(max_bytes));
        }
        let is_gzip = response
            .headers()
            .get(header::CONTENT_ENCODING)
            .is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"gzip"));
        let mut body = Vec::with_capacity(announced);
        while let Some(chunk) = response.chunk().await.map_err(|error| self.unreachable(error))? {
            if body.len() + chunk.len() > max_bytes {
                return Err(Fault::ResponseTooLarge(max_bytes));
            }
            body.extend_from_slice(&chunk);
        }
        if !is_gzip {
            return Ok(body);
        }
        tokio::task::spawn_blocking(move || gunzip(&body, max_bytes)).await.unwrap_or(Err(Fault::Congested))
    }

    /// Puts the answers in the order of the calls.
    fn match_up(&self, status: u16, body: &[u8], count: usize) -> Result<Vec<Answer>, Fault> {
        let envelopes = envelope::parse(body, count);
        let mut answers: Vec<Option<Answer>> = (0..count).map(|_| None).collect();
        let mut unaddressed = None;
        for Envelope { id, result, error, code, message } in envelopes.unwrap_or_default() {
            let is_bare_error = result.is_none() && code.as_ref().is_some_and(Value::is_i64);
            let error = error.or_else(|| is_bare_error.then(|| json!({ "code": code, "message": message })));
            let slot = id.as_u64().and_then(|id| answers.get_mut(usize::try_from(id).ok()?));
            match (slot, error) {
                (Some(slot), None) => *slot = Some(Answer(Ok(result.unwrap_or_else(|| RawValue::NULL.to_owned())))),
                (Some(slot), Some(error)) => *slot = Some(Answer(Err(self.refusal(status, &error)))),
                (None, Some(error)) => unaddressed = Some(self.refusal(status, &error)),
                (None, None) => {}
            }
        }
        if let Some(fault) = unaddressed {
            if answers.iter().all(Option::is_none) {
                return Err(fault);
            }
            return Ok(answers
                .into_iter()
                .map(|answer| answer.unwrap_or_else(|| Answer(Err(fault.clone()))))
                .collect());
        }
        if answers.iter().all(Option::is_some) {
            return Ok(answers.into_iter().flatten().collect());
        }
        // One error under the first call's id often stands for the whole batch.
        if let Some(fault) = answers.into_iter().flatten().find_map(|answer| answer.0.err()) {
            return Err(fault);
        }
        if (200..300).contains(&status) {
            return Err(Fault::Malformed("it is not JSON-RPC, or leaves a call unanswered".to_owned()));
        }
        let text = self.redactor.clean(&String::from_utf8_lossy(body));
        Err(classify(status, None, format!("HTTP {status} {text}").trim_end().to_owned(), None))
    }

    fn refusal(&self, status: u16, error: &Value) -> Fault {
        let mut message =
            error["message"].as_str().or(error.as_str()).unwrap_or("an error without a message").to_owned();
        // Some providers put the real reason here.
        if let Some(detail) = error["data"].as_str().filter(|detail| !detail.starts_with("0x")) {
            message = format!("{message}: {detail}");
        }
        classify(status, Some(error["code"].as_i64().unwrap_or(0)), self.redactor.clean(&message), error.get("data"))
    }

    fn unreachable(&self, error: reqwest::Error) -> Fault {
        Fault::Unreachable(self.redactor.cause(&error.without_url()))
    }
}

/// The limit is on what it unpacks to.
fn gunzip(packed: &[u8], max_bytes: usize) -> Result<Vec<u8>, Fault> {
    let mut body = Vec::new();
    let read = flate2::read::MultiGzDecoder::new(packed).take(max_bytes as u64 + 1).read_to_end(&mut body);
    read.map_err(|_| Fault::Malformed("it is not the gzip that it says it is".to_owned()))?;
    if body.len() > max_bytes { Err(Fault::ResponseTooLarge(max_bytes)) } else { Ok(body) }
}

pub(crate) fn build_client(url: &Url) -> Result<Client, Box<dyn std::error::Error>> {
    let roots = if url.scheme() == "https" { ROOTS.clone() } else { Arc::new(rustls::RootCertStore::empty()) };
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but keeps the build quick and the image small")]
    let cryptography = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ClientConfig::builder_with_provider(cryptography)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let builder = Client::builder().tls_backend_preconfigured(tls).user_agent(USER_AGENT);
    // A redirect would send our calls to a host that nobody configured.
    Ok(builder.redirect(redirect::Policy::none()).build()?)
}

fn retry_after(response: &Response) -> Option<Duration> {
    let text = response.headers().get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}
