//! What the issuer says of itself.

use serde_json::{Value, json};

use super::{Dialect, credential};
use crate::portal::public_url::PublicUrl;

pub(super) const GRANT_TYPE: &str = "urn:ietf:params:oauth:grant-type:pre-authorized_code";

pub(super) fn issuer(url: &PublicUrl, dialect: Dialect) -> Value {
    let issuer = dialect.issuer(url);
    let display = json!([{
        "name": format!("Membership at {}", url.host()),
        "description": "Signs you in and approves changes to your identity. Do not delete it.",
        "locale": "en",
        "background_color": "#2450c8",
        "text_color": "#ffffff",
    }]);
    let claim_display = json!([{ "name": "Your DID", "locale": "en" }]);
    let mut configuration = json!({
        "format": dialect.credential_format(),
        "vct": credential::vct(url),
        "scope": credential::ID,
        "cryptographic_binding_methods_supported": ["jwk"],
        "credential_signing_alg_values_supported": ["ES256"],
        "proof_types_supported": { "jwt": { "proof_signing_alg_values_supported": ["ES256"] } },
    });
    let mut metadata = json!({
        "credential_issuer": issuer,
        "credential_endpoint": format!("{issuer}/wallet/credential"),
        "display": [{ "name": url.host(), "locale": "en" }],
    });
    match dialect {
        Dialect::Final => {
            let claims = json!([{ "path": [credential::CLAIM], "display": claim_display }]);
            configuration["credential_metadata"] = json!({ "display": display, "claims": claims });
            metadata["nonce_endpoint"] = json!(format!("{url}/wallet/nonce"));
        }
        Dialect::Draft => {
            configuration["cryptographic_binding_methods_supported"] = json!(["jwk", "did:jwk"]);
            configuration["display"] = display;
            configuration["claims"] = json!({ credential::CLAIM: { "display": claim_display } });
        }
    }
    metadata["credential_configurations_supported"] = json!({ credential::ID: configuration });
    metadata
}

pub(super) fn authorization_server(url: &PublicUrl, dialect: Dialect) -> Value {
    let issuer = dialect.issuer(url);
    json!({
        "issuer": issuer,
        "token_endpoint": format!("{issuer}/wallet/token"),
        "grant_types_supported": [GRANT_TYPE],
        "response_types_supported": ["none"],
        "token_endpoint_auth_methods_supported": ["none"],
        "pre-authorized_grant_anonymous_access_supported": true,
    })
}
