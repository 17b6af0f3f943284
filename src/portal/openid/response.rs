//! OpenID4VP responses. A wallet signs blind, so what it signs waits for a word from its own device.

use std::sync::Arc;

use axum::{body::Body, extract::State, response::Response};
use serde_json::{Value, json};

use super::{
    credential::{self, read_presentation},
    jose,
    reply::{Refusal, read, reply},
    request::Scan,
};
use crate::{
    http::form::Form,
    portal::{
        app::App,
        approving, enrolling,
        error::Problem,
        prompts::{Confirmation, Proof, Topic, Unconfirmed},
        secret::{digest, new_secret},
        signing_in,
        store::Evidence,
    },
    text::excerpt,
};

pub(super) const PATH: &str = "/wallet/response";
/// How often the short code of a sign-in may be mistyped.
const CODE_TRIES: u8 = 3;

pub(super) async fn receive(State(app): State<Arc<App>>, body: Body) -> Result<Response, Refusal> {
    let form = Form::parse(&read(&app, body).await?);
    let header = jose::json_part(form.get("response"), 0);
    let state = header["kid"].as_str().unwrap_or(form.get("state")).to_owned();
    let Some(scan) = app.scans.open.take(&state) else {
        // An error may come without a `state`, and still wants a plain answer.
        return if form.get("error").is_empty() { Err(Problem::expired().into()) } else { Ok(reply(json!({}))) };
    };
    let outcome = accept(&app, &scan, &state, &form).await;
    if let Err(problem) = &outcome {
        app.prompts.report_failure(scan.prompt.place, &problem.advice);
    }
    app.activity.note();
    Ok(reply(outcome?.map_or(json!({}), |next| json!({ "redirect_uri": next }))))
}

/// Gives the page that the wallet should open, if any.
async fn accept(app: &App, scan: &Scan, state: &str, form: &Form) -> Result<Option<String>, Problem> {
    let (prompt, parameters) = (&scan.prompt, parameters(scan, state, form)?);
    if let Some(code) = parameters["error"].as_str().filter(|code| !code.is_empty()) {
        let text = format!("The wallet declined ({}). Scan again, or try the other code.", excerpt(code));
        app.prompts.report_failure(prompt.place, text);
        return Ok(None);
    }
    let text = only_presentation(&parameters["vp_token"])
        .ok_or_else(|| Problem::invalid("The wallet must send exactly one credential."))?;
    let presentation = read_presentation(&text, prompt, &app.url, scan.dialect).map_err(Problem::invalid)?;
    let visitor = prompt.place.topic.visitor();
    if !app.scans.seen.insert_new(visitor, presentation.key_binding.signature_r(), ()) {
        return Err(Problem::invalid("That answer has been sent before. Scan again."));
    }

    let audience = scan.dialect.client_id(&app.url);
    let subject = match prompt.place.topic {
        Topic::Invitation(_) | Topic::Device(_) => {
            return enrolling::complete(app, prompt, presentation.key, audience).await.map(|()| None);
        }
        Topic::SignIn => {
            let proof =
                Proof { keys: vec![presentation.key], audience, hint: presentation.did.map(|did| did.address()) };
            if !app.options.device_confirmation {
                return signing_in::complete(app, prompt, proof).map(|()| None);
            }
            Unconfirmed::SignIn { proof, tries_left: CODE_TRIES }
        }
        Topic::Proposal(hash) => {
            let approval = approving::check(app, hash, Evidence::Token(presentation.key_binding)).await?;
            if !app.options.device_confirmation {
                return approving::record(app, hash, &approval).map(|()| None);
            }
            Unconfirmed::Approval(Box::new(approval))
        }
    };
    let secret = new_secret();
    app.prompts.confirmations.insert(visitor, digest(&secret), Confirmation { prompt: prompt.clone(), subject });
    app.prompts.report_progress(prompt.place, "Now confirm on the page that the wallet has opened.");
    Ok(Some(format!("{}/confirm/{secret}", app.url)))
}

/// Where encryption was asked for, only an error may come without.
fn parameters(scan: &Scan, state: &str, form: &Form) -> Result<Value, Problem> {
    match &scan.key {
        Some(key) if form.get("error").is_empty() => {
            let json =
                jose::decrypt(form.get("response"), key).and_then(|json| serde_json::from_slice::<Value>(&json).ok());
            json.filter(|json| json["state"] == state).ok_or_else(|| {
                Problem::invalid("The wallet’s answer is not encrypted as asked. Try the code for older wallets.")
            })
        }
        _ => Ok(json!({ "error": form.get("error"), "vp_token": form.get("vp_token") })),
    }
}

/// It comes bare, in a list, or in either way under the query's id; and any of those as JSON in a string.
fn only_presentation(vp_token: &Value) -> Option<String> {
    let parsed = vp_token.as_str().and_then(|text| serde_json::from_str::<Value>(text).ok());
    let vp_token = parsed.as_ref().unwrap_or(vp_token);
    let presented = vp_token.get(credential::ID).unwrap_or(vp_token);
    match presented.as_array().map_or(std::slice::from_ref(presented), Vec::as_slice) {
        [Value::String(only)] => Some(only.clone()),
        _ => None,
    }
}
