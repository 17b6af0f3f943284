//! Handing a submission to a relay.

use std::error::Error as _;

use reqwest::header::CONTENT_TYPE;
use serde_json::{Value, json};
use url::Url;

use super::PATH;
use crate::{
    control::{
        error::{Error, invalid},
        evidence::{Assertion, Submission, Token},
        paying::sender::PATIENCE,
        receipt::Receipt,
    },
    events::rpc::build_client,
    text::excerpt,
};

/// A relay's answers are one line of JSON.
const MAX_ANSWER_BYTES: usize = 64 << 10;

/// Posts a submission to the relay at `url`, and waits for its block. Of an SD-JWT, only the key-binding JWT is sent.
pub async fn submit(url: &str, submission: &Submission) -> Result<Receipt, Error> {
    let url = Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let mut url = url.ok_or_else(|| invalid("the relay's URL must start with http:// or https://"))?;
    url.set_path(&format!("{}{PATH}", url.path().trim_end_matches('/').trim_end_matches(PATH)));
    let host = url[url::Position::BeforeHost..url::Position::AfterPort].to_owned();
    let failed = |what: String| Error::Relay(format!("at {host} {what}"));
    let no_answer = |error: reqwest::Error| {
        let error = error.without_url();
        let cause = std::iter::successors(error.source(), |&cause| cause.source()).last().unwrap_or(&error);
        failed(format!("gave no answer: {}", excerpt(&cause.to_string())))
    };

    let tokens = Vec::from_iter(submission.tokens.iter().map(Token::to_string));
    let passkeys = Vec::from_iter(submission.passkeys.iter().map(Assertion::to_json));
    let body = json!({ "instruction": submission.instruction.to_string(), "tokens": tokens, "passkeys": passkeys });
    let client = build_client(&url).map_err(|error| failed(format!("cannot be called: {error}")))?;
    // The relay may wait for an earlier instruction of the identity, and then for this one.
    let request = client.post(url).timeout(PATIENCE * 3).header(CONTENT_TYPE, "application/json");
    let mut response = request.body(body.to_string()).send().await.map_err(no_answer)?;
    let mut answer = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(no_answer)? {
        answer.extend_from_slice(&chunk);
        if answer.len() > MAX_ANSWER_BYTES {
            return Err(failed(format!("sent an answer of more than {MAX_ANSWER_BYTES} bytes")));
        }
    }
    let status = response.status();
    if let (true, Ok(receipt)) = (status.is_success(), serde_json::from_slice(&answer)) {
        return Ok(receipt);
    }
    let answer: Value = serde_json::from_slice(&answer).unwrap_or_default();
    let reason = answer["error"].as_str().unwrap_or("that is not a relay's answer");
    Err(failed(format!("answered {status}: {}", crate::text::printable(reason))))
}
