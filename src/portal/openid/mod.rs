//! The routes that wallets call: OpenID4VCI and OpenID4VP, each in version 1.0 and as the older drafts.

mod certificate;
mod credential;
mod dialect;
mod issuer;
mod jose;
mod metadata;
mod reply;
mod request;
mod response;

use std::sync::Arc;

use axum::{
    Json, Router,
    http::Method,
    routing::{get, post},
};
pub use certificate::Certificate;
pub(super) use dialect::Dialect;
pub(super) use issuer::{Issuer, offer_link};
pub(super) use request::{Scans, request_link};
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

use super::app::App;

pub(super) fn router(app: &Arc<App>) -> Router {
    let mut router = Router::new();
    for dialect in [Dialect::Final, Dialect::Draft] {
        let path = dialect.path();
        let documents = [
            ("openid-credential-issuer", metadata::issuer(&app.url, dialect)),
            ("oauth-authorization-server", metadata::authorization_server(&app.url, dialect)),
            ("openid-configuration", metadata::authorization_server(&app.url, dialect)),
        ];
        for (name, document) in documents {
            let document = get(async move || Json(document));
            router = router.route(&format!("{path}/.well-known/{name}"), document.clone());
            // The drafts append the well-known part to the issuer's path, and RFC 8414 puts it first.
            if dialect == Dialect::Draft {
                router = router.route(&format!("/.well-known/{name}{path}"), document);
            }
        }
        let request = move |app, id, body| request::serve(app, dialect, id, body);
        router = router
            .route(&format!("{path}/wallet/token"), post(move |app, body| issuer::token(app, dialect, body)))
            .route(
                &format!("{path}/wallet/credential"),
                post(move |app, headers, body| issuer::credential(app, dialect, headers, body)),
            )
            .route(&format!("{path}/wallet/request/{{id}}"), get(request).post(request));
    }
    router
        .route("/wallet/nonce", post(issuer::nonce))
        .route(response::PATH, post(response::receive))
        // Web wallets call these from their own sites. None of them reads a cookie.
        .layer(
            CorsLayer::new()
                .allow_origin(Any)
                .allow_methods([Method::GET, Method::POST])
                .allow_headers(AllowHeaders::mirror_request()),
        )
        .with_state(app.clone())
}
