//! The routes that browsers call.

mod change;
mod code;
mod confirm;
mod cookies;
mod enrol;
mod home;
mod identity;
mod proposal;
mod sign_in;
mod visit;
mod words;

use std::sync::Arc;

use askama::Template;
use axum::{
    Json, Router,
    extract::State,
    http::{StatusCode, header::CACHE_CONTROL},
    middleware,
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde_json::json;
use visit::Frame;

use super::{app::App, error::Problem};
use crate::pages::{asset, assets, page};

pub(super) fn router(app: &Arc<App>) -> Router {
    let script = async || asset("text/javascript;charset=utf-8", include_str!("portal.js"));
    let activity = async |State(app): State<Arc<App>>| ([(CACHE_CONTROL, "no-store")], app.activity.mark());
    Router::new()
        .route("/", get(home::show).post(home::act))
        .route("/sign-in", get(sign_in::show).post(sign_in::act))
        .route("/sign-out", post(sign_in::sign_out))
        .route("/invitation/{secret}", get(enrol::invitation).post(enrol::invitation))
        .route("/identity/{did}", get(identity::show).post(identity::propose))
        .route("/identity/{did}/device", get(enrol::device).post(enrol::device))
        .route("/proposal/{hash}", get(proposal::show).post(proposal::act))
        .route("/confirm/{secret}", get(confirm::show).post(confirm::act))
        .layer(middleware::from_fn_with_state(app.clone(), cookies::recognise_browser))
        .route("/activity", get(activity))
        .route("/health", get(async || Json(json!({ "status": "up" }))))
        .route("/assets/portal.js", get(script))
        .merge(assets())
        .fallback(async || Problem::not_found())
        .with_state(app.clone())
}

/// A page that says one thing.
#[derive(Template)]
#[template(path = "message.html")]
struct Message<'a> {
    frame: Frame,
    title: &'a str,
    text: &'a str,
}

fn message(status: StatusCode, title: &str, text: &str) -> Response {
    page(status, &Message { frame: Frame::default(), title, text })
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        message(self.status, self.title, &self.advice)
    }
}
