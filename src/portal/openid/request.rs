//! OpenID4VP requests: the link in a QR code, and the signed request behind it.

use std::sync::Arc;

use alloy_primitives::{B256, hex};
use axum::{
    body::Body,
    extract::{Path, State},
    http::header::{CACHE_CONTROL, CONTENT_TYPE},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use super::{
    Dialect,
    credential::{self, MAX_CLOCK_SKEW},
    jose::ENCRYPTIONS,
    reply::{Refusal, link, read},
    response,
};
use crate::{
    clock::unix_now,
    control::PrivateKey,
    http::form::Form,
    portal::{
        app::App,
        error::Problem,
        expiring::Expiring,
        prompts::{Prompt, SHOWN_FOR, VALID_FOR},
        secret::new_secret,
    },
};

/// One wallet's fetch of a request. All who approve a proposal share a nonce, so only this tells their answers apart.
#[derive(Clone)]
pub(super) struct Scan {
    pub(super) prompt: Prompt,
    pub(super) dialect: Dialect,
    /// What the answer is encrypted to; the drafts' answers are not.
    pub(super) key: Option<PrivateKey>,
}

pub(in crate::portal) struct Scans {
    /// By `state`, which is also the `kid` of the key.
    pub(super) open: Expiring<String, Scan>,
    /// The signatures that have been sent, each by its `r`: kept for as long as their time would pass.
    pub(super) seen: Expiring<B256, ()>,
}

impl Scans {
    pub(in crate::portal) fn new() -> Self {
        Self { open: Expiring::new(SHOWN_FOR), seen: Expiring::new(VALID_FOR) }
    }
}

pub(in crate::portal) fn request_link(app: &App, prompt: &Prompt, dialect: Dialect) -> String {
    let (client_id, uri) =
        (dialect.client_id(&app.url), format!("{}/wallet/request/{}", dialect.issuer(&app.url), prompt.id));
    let mut parameters = vec![("client_id", client_id.as_str()), ("request_uri", &uri)];
    parameters.extend((dialect == Dialect::Draft).then_some(("client_id_scheme", "x509_san_dns")));
    link("openid4vp", &parameters)
}

pub(super) async fn serve(
    State(app): State<Arc<App>>,
    dialect: Dialect,
    Path(id): Path<String>,
    body: Body,
) -> Result<Response, Refusal> {
    let form = Form::parse(&read(&app, body).await?);
    let prompt = app.prompts.get(&id).ok_or_else(Problem::expired)?;
    let (state, key) = (new_secret(), (dialect == Dialect::Final).then(PrivateKey::generate));
    let mut claims = match &key {
        Some(key) => final_claims(&app, key, &state),
        None => draft_claims(&app),
    };
    let common = json!({
        "aud": "https://self-issued.me/v2",
        "iat": unix_now().saturating_sub(MAX_CLOCK_SKEW),
        "exp": unix_now() + VALID_FOR.as_secs(),
        "client_id": dialect.client_id(&app.url),
        "response_type": "vp_token",
        "response_uri": format!("{}{}", app.url, response::PATH),
        "nonce": hex::encode(prompt.nonce),
        "state": state,
    });
    for (name, value) in common.as_object().into_iter().flatten() {
        claims[name] = value.clone();
    }
    if !form.get("wallet_nonce").is_empty() {
        claims["wallet_nonce"] = form.get("wallet_nonce").into();
    }
    app.scans.open.insert(prompt.place.topic.visitor(), state, Scan { prompt, dialect, key });
    let headers = [(CONTENT_TYPE, "application/oauth-authz-req+jwt"), (CACHE_CONTROL, "no-store")];
    Ok((headers, app.certificate.sign("oauth-authz-req+jwt", &claims)).into_response())
}

fn final_claims(app: &App, key: &PrivateKey, kid: &str) -> Value {
    let mut jwk = key.public_key().to_jwk();
    jwk.extend([("kid", kid), ("use", "enc"), ("alg", "ECDH-ES")].map(|(name, value)| (name.to_owned(), value.into())));
    let format = Dialect::Final.credential_format();
    json!({
        "response_mode": "direct_post.jwt",
        "dcql_query": { "credentials": [{
            "id": credential::ID,
            "format": format,
            "meta": { "vct_values": [credential::vct(&app.url)] },
            "claims": [{ "path": [credential::CLAIM] }],
        }] },
        "client_metadata": {
            "client_name": app.url.host(),
            "jwks": { "keys": [jwk] },
            "encrypted_response_enc_values_supported": ENCRYPTIONS,
            "vp_formats_supported": { format: algorithms() },
        },
    })
}

fn draft_claims(app: &App) -> Value {
    let formats = json!({ Dialect::Draft.credential_format(): algorithms() });
    let fields = json!([
        { "path": ["$.vct"], "filter": { "type": "string", "const": credential::vct(&app.url) } },
        { "path": [format!("$.{}", credential::CLAIM)] },
    ]);
    json!({
        "client_id_scheme": "x509_san_dns",
        "response_mode": "direct_post",
        "presentation_definition": {
            "id": credential::ID,
            "input_descriptors": [{
                "id": credential::ID,
                "format": formats,
                "constraints": { "limit_disclosure": "required", "fields": fields },
            }],
        },
        "client_metadata": { "client_name": app.url.host(), "vp_formats": formats },
    })
}

fn algorithms() -> Value {
    json!({ "sd-jwt_alg_values": ["ES256"], "kb-jwt_alg_values": ["ES256"] })
}
