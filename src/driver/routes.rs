//! The driver's routes, and those among them that describe it.

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    http::{
        Method, StatusCode, Uri,
        header::{CACHE_CONTROL, CONTENT_TYPE, ETAG},
    },
    response::{IntoResponse, Response},
    routing::get,
};
use serde_json::{Value, json};
use tower_http::cors::{Any, CorsLayer};

use super::{identifiers, metrics::RequestMetrics, pages, request, state::Driver, wording::Wording};
use crate::{config::KeyFormat, resolver::Resolver};

const HISTORY_PREFIX: &str = "/1.0/history/";
const JSON: &str = "application/json;charset=utf-8";
/// The address in the did:ethr specification's examples. Any address resolves, on any chain.
const SAMPLE_ADDRESS: &str = "0xb9c5714089478a327f09197987f16f9e5d936e8a";

pub(super) fn router(resolver: Resolver) -> Router {
    let resolve = get(identifiers::handle).post(identifiers::handle);
    let cors = CorsLayer::new().allow_origin(Any).allow_methods([Method::GET]).allow_headers(Any);
    Router::new()
        .route(&format!("{}{{*identifier}}", identifiers::PREFIX), resolve.clone())
        .route(identifiers::PREFIX, resolve)
        .route("/", get(pages::lookup))
        .route("/identity", get(pages::find))
        .route(&format!("{}{{*identifier}}", pages::PREFIX), get(pages::identity))
        .route(&format!("{HISTORY_PREFIX}{{*identifier}}"), get(history))
        .merge(crate::pages::assets())
        .route("/health", get(async || reply(StatusCode::OK, &json!({ "status": "up" }))))
        .route("/ready", get(ready))
        .route("/metrics", get(metrics))
        .route("/1.0/methods", get(async || reply(StatusCode::OK, &json!(["ethr"]))))
        .route("/1.0/properties", get(properties))
        .route("/1.0/testIdentifiers", get(test_identifiers))
        .route("/openapi.json", get(async || ([(CONTENT_TYPE, JSON)], include_str!("openapi.json"))))
        .fallback(async || reply(StatusCode::NOT_FOUND, &json!({ "error": "no such route; see /openapi.json" })))
        .layer(cors.expose_headers([ETAG]).vary([]))
        .with_state(Arc::new(Driver { resolver, metrics: RequestMetrics::new() }))
}

fn reply(status: StatusCode, body: &Value) -> Response {
    (status, [(CONTENT_TYPE, JSON), (CACHE_CONTROL, "no-store")], body.to_string()).into_response()
}

async fn history(State(driver): State<Arc<Driver>>, uri: Uri) -> Response {
    let identifier = uri.path().strip_prefix(HISTORY_PREFIX).unwrap_or_default();
    let entries = async {
        let url = request::read(identifier, uri.query().unwrap_or_default(), &[])?;
        driver.resolver.history_of(&url.did, url.options).await
    };
    match entries.await {
        Ok(entries) => ([(CONTENT_TYPE, JSON), (CACHE_CONTROL, "no-store")], axum::Json(entries)).into_response(),
        Err(error) => {
            let Wording { status, name, .. } = Wording::of(&error);
            reply(status, &json!({ "error": name, "message": error.to_string() }))
        }
    }
}

async fn ready(State(driver): State<Arc<Driver>>) -> Response {
    let networks = driver.resolver.status().await;
    let ready = networks.iter().all(|network| network.ready);
    let status = if ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    reply(status, &json!({ "ready": ready, "networks": networks }))
}

async fn metrics(State(driver): State<Arc<Driver>>) -> Response {
    match driver.metrics.page(&driver.resolver) {
        Ok(page) => {
            ([(CONTENT_TYPE, "application/openmetrics-text;version=1.0.0;charset=utf-8")], page).into_response()
        }
        Err(error) => reply(StatusCode::INTERNAL_SERVER_ERROR, &json!({ "error": error.to_string() })),
    }
}

/// The Universal Resolver shows these to anyone, so they say nothing of the endpoints.
async fn properties(State(driver): State<Arc<Driver>>) -> Response {
    let networks = driver.resolver.chains().map(|chain| {
        let network = &chain.network;
        json!({
            "chainId": network.chain_id,
            "names": Vec::from_iter(network.all_names()),
            "registry": chain.registry().to_string(),
            "controllers": Vec::from_iter(network.controllers.iter().map(ToString::to_string)),
            "index": network.index,
            "verify": network.verify,
            "maxStaleness": humantime::format_duration(network.staleness()).to_string(),
            "confirmations": network.confirmations,
        })
    });
    let key_format = if driver.resolver.config().key_format == KeyFormat::Legacy { "legacy" } else { "current" };
    let version = env!("CARGO_PKG_VERSION");
    reply(StatusCode::OK, &json!({ "version": version, "keyFormat": key_format, "networks": Vec::from_iter(networks) }))
}

async fn test_identifiers(State(driver): State<Arc<Driver>>) -> Response {
    let sample = |chain_id: u64| format!("did:ethr:eip155:{chain_id}:{SAMPLE_ADDRESS}");
    let samples: Vec<String> = driver.resolver.chains().map(|chain| sample(chain.network.chain_id)).collect();
    reply(StatusCode::OK, &json!({ "ethr": samples }))
}
