//! The portal's two cookies. One tells browsers apart and is stored nowhere; the other is a session.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{
        HeaderMap, HeaderValue, Method,
        header::{COOKIE, SET_COOKIE},
    },
    middleware::Next,
    response::Response,
};

use crate::portal::{app::App, secret::new_secret, store::SESSION_LIFETIME};

/// Longer than an invitation lasts. In seconds.
const BROWSER_LIFETIME: i64 = 8 * 24 * 3600;

#[derive(Clone, Copy)]
pub(super) enum Cookie {
    Browser,
    Session,
}

/// The value of a request's browser cookie, or the one that its response will set.
#[derive(Clone)]
pub(super) struct Browser(pub(super) String);

impl Cookie {
    /// The prefix keeps a neighbouring host from planting one.
    fn name(self, app: &App) -> String {
        let prefix = if app.url.is_https() { "__Host-" } else { "" };
        match self {
            Self::Browser => format!("{prefix}portal-browser"),
            Self::Session => format!("{prefix}portal-session"),
        }
    }

    pub(super) fn read(self, app: &App, headers: &HeaderMap) -> Option<String> {
        let name = self.name(app);
        let lines = headers.get_all(COOKIE).into_iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
        let is_ours = |value: &&str| {
            value.len() == 32 && value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        let value = |pair: &str| pair.trim().strip_prefix(&name)?.strip_prefix('=').filter(is_ours).map(str::to_owned);
        lines.into_iter().find_map(|line| line.split(';').find_map(value))
    }

    /// An empty value deletes it.
    pub(super) fn set(self, app: &App, value: &str, mut response: Response) -> Response {
        let seconds = match self {
            _ if value.is_empty() => 0,
            Self::Browser => BROWSER_LIFETIME,
            Self::Session => SESSION_LIFETIME,
        };
        let secure = if app.url.is_https() { "; Secure" } else { "" };
        let line = format!("{}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}", self.name(app));
        if let Ok(line) = HeaderValue::try_from(line) {
            response.headers_mut().append(SET_COOKIE, line);
        }
        response
    }
}

pub(super) async fn recognise_browser(State(app): State<Arc<App>>, mut request: Request, next: Next) -> Response {
    let value = Cookie::Browser.read(&app, request.headers()).unwrap_or_else(new_secret);
    let is_get = request.method() == Method::GET;
    request.extensions_mut().insert(Browser(value.clone()));
    let response = next.run(request).await;
    // Another site's POST comes without the cookie, and must not replace it.
    if is_get { Cookie::Browser.set(&app, &value, response) } else { response }
}
