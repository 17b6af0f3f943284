//! OpenID4VCI with a pre-authorized code: from an offer to a credential for the wallet's key.

use std::sync::Arc;

use alloy_primitives::{Address, B256, keccak256};
use axum::{
    body::Body,
    extract::State,
    http::{HeaderMap, header::AUTHORIZATION},
    response::Response,
};
use serde_json::{Value, json};

use super::{
    Dialect, credential, jose,
    metadata::GRANT_TYPE,
    reply::{Refusal, link, read, reply},
};
use crate::{
    clock::unix_now,
    control::{PublicKey, random::random},
    http::form::Form,
    portal::{
        app::App,
        enrolling,
        error::Problem,
        expiring::{Expiring, Visitor},
        prompts::{Place, SHOWN_FOR, VALID_FOR},
        secret::{digest, new_secret},
        store::Candidate,
    },
    text::decimal,
};

pub(in crate::portal) struct Issuer {
    /// The code that each page shows.
    shown: Expiring<Place, String>,
    /// By the digest of the code.
    codes: Expiring<B256, Place>,
    /// By the digest of the access token.
    grants: Expiring<B256, Place>,
    /// Nonces carry their own proof of origin, so that handing them to anyone takes no memory.
    nonce_key: B256,
}

impl Issuer {
    pub(in crate::portal) fn new() -> Self {
        Self {
            shown: Expiring::new(SHOWN_FOR),
            codes: Expiring::new(VALID_FOR),
            grants: Expiring::new(VALID_FOR),
            nonce_key: random(),
        }
    }

    fn code_at(&self, place: Place) -> String {
        self.shown.get(&place).filter(|code| self.codes.get(&digest(code)).is_some()).unwrap_or_else(|| {
            let code = new_secret();
            self.codes.insert(Visitor::Member, digest(&code), place);
            self.shown.insert(Visitor::Member, place, code.clone());
            code
        })
    }

    fn new_nonce(&self) -> String {
        self.sealed(&format!("{}.{}", unix_now(), new_secret()))
    }

    fn is_fresh_nonce(&self, nonce: &str) -> bool {
        let issued_at = nonce.split('.').next().and_then(decimal);
        nonce.rsplit_once('.').is_some_and(|(text, _)| digest(&self.sealed(text)) == digest(nonce))
            && issued_at.is_some_and(|time| unix_now().saturating_sub(time) < VALID_FOR.as_secs())
    }

    /// Keccak has no length extension, so a keyed hash is a MAC.
    fn sealed(&self, text: &str) -> String {
        format!("{text}.{:x}", keccak256([self.nonce_key.as_slice(), text.as_bytes()].concat()))
    }
}

/// Both dialects' offers at a place share one code, which works once.
pub(in crate::portal) fn offer_link(app: &App, place: Place, dialect: Dialect) -> String {
    let offer = json!({
        "credential_issuer": dialect.issuer(&app.url),
        "credential_configuration_ids": [credential::ID],
        "grants": { GRANT_TYPE: { "pre-authorized_code": app.issuer.code_at(place) } },
    });
    link("openid-credential-offer", &[("credential_offer", &offer.to_string())])
}

pub(super) async fn token(State(app): State<Arc<App>>, dialect: Dialect, body: Body) -> Result<Response, Refusal> {
    let form = Form::parse(&read(&app, body).await?);
    if form.get("grant_type") != GRANT_TYPE {
        return Err(Refusal::new("unsupported_grant_type", "Only a pre-authorized code is taken."));
    }
    let place = app.issuer.codes.take(&digest(form.get("pre-authorized_code")));
    let place = place
        .ok_or_else(|| Refusal::new("invalid_grant", "This code is used or old. Reload the page, and scan again."))?;
    let token = new_secret();
    app.issuer.grants.insert(Visitor::Member, digest(&token), place);
    let mut answer = json!({ "access_token": token, "token_type": "Bearer", "expires_in": VALID_FOR.as_secs() });
    if dialect == Dialect::Draft {
        add_nonce(&app, &mut answer);
    }
    Ok(reply(answer))
}

pub(super) async fn nonce(State(app): State<Arc<App>>) -> Response {
    reply(json!({ "c_nonce": app.issuer.new_nonce() }))
}

pub(super) async fn credential(
    State(app): State<Arc<App>>,
    dialect: Dialect,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let authorization = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let token = authorization
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| digest(token.trim()));
    let spent = || Refusal::new("invalid_token", "This offer is used or old. Reload the page, and scan again.");
    let (token, place) = token.and_then(|token| Some((token, app.issuer.grants.get(&token)?))).ok_or_else(spent)?;
    let request: Value = serde_json::from_slice(&read(&app, body).await?).unwrap_or_default();

    let key = proven_key(&app, dialect, &request).map_err(|(code, reason)| {
        app.prompts.report_failure(place, reason);
        app.activity.note();
        let mut refusal = Refusal::new(
            if code == "invalid_nonce" && dialect == Dialect::Draft { "invalid_proof" } else { code },
            reason,
        );
        if dialect == Dialect::Draft {
            add_nonce(&app, &mut refusal.body);
        }
        refusal
    })?;
    let identity: Address = enrolling::identity_for(&app, place.topic).await?;
    app.issuer.grants.take(&token).ok_or_else(spent)?;
    app.store.set_candidate(place, &Candidate { key, passkey_id: None }).map_err(Problem::from)?;
    app.prompts.notices.take(&place);
    app.activity.note();

    let issued = credential::issue(&app.certificate, &app.url, dialect, &key, &app.did(identity));
    Ok(reply(match dialect {
        Dialect::Final => json!({ "credentials": [{ "credential": issued }] }),
        Dialect::Draft => json!({ "format": dialect.credential_format(), "credential": issued }),
    }))
}

/// The error has OAuth's code, and a sentence for the member.
fn proven_key(app: &App, dialect: Dialect, request: &Value) -> Result<PublicKey, (&'static str, &'static str)> {
    if request["credential_configuration_id"] != credential::ID && request["vct"] != credential::vct(&app.url) {
        return Err(("invalid_credential_request", "The wallet asked for another credential. Try the other code."));
    }
    let proof = match request["proofs"]["jwt"].as_array().map(Vec::as_slice) {
        Some([only]) => only.as_str(),
        Some(_) => {
            return Err((
                "invalid_credential_request",
                "The wallet asked for a batch, and this credential has one key.",
            ));
        }
        None => request["proof"]["jwt"].as_str(),
    };
    let proof = proof.ok_or(("invalid_proof", "The wallet sent no proof of its key. Try the other code."))?;
    let (header, claims) = (jose::json_part(proof, 0), jose::json_part(proof, 1));
    let named = || header["kid"].as_str().filter(|kid| kid.starts_with("did:"))?.parse().ok();
    let key = jose::p256_key(&header["jwk"]).or_else(named).ok_or((
        "invalid_proof",
        "The wallet’s key is not a P-256 key. Choose P-256 (ES256) in its settings, in Altme a DIIP profile, and scan again.",
    ))?;
    let is_for_us = header["typ"] == "openid4vci-proof+jwt" && jose::names_audience(&claims, &dialect.issuer(&app.url));
    if !is_for_us || !jose::is_signed_by(proof, &key) {
        return Err(("invalid_proof", "The wallet’s proof of its key is not valid for this portal."));
    }
    if !claims["nonce"].as_str().is_some_and(|nonce| app.issuer.is_fresh_nonce(nonce)) {
        return Err(("invalid_nonce", "The wallet’s proof has no fresh nonce. Scan again, or try the other code."));
    }
    Ok(key)
}

fn add_nonce(app: &App, answer: &mut Value) {
    answer["c_nonce"] = app.issuer.new_nonce().into();
    answer["c_nonce_expires_in"] = VALID_FOR.as_secs().into();
}
