//! One request from a browser: who it is from, and its form once that is known not to be forged.

use std::sync::Arc;

use alloy_primitives::B256;
use axum::{
    extract::{FromRequest, Request},
    http::{HeaderMap, Method, StatusCode},
    response::Response,
};

use super::cookies::{Browser, Cookie};
use crate::{
    control::PublicKey,
    http::{body::read_body, form::Form},
    pages::{redirect, sentence},
    portal::{
        app::App,
        error::Problem,
        prompts::{Place, Prompt, Topic},
        secret::digest,
    },
};

pub(super) struct Visit {
    pub(super) app: Arc<App>,
    /// The digest of its cookie.
    pub(super) browser: B256,
    /// The session's cookie, and the key that signed in.
    pub(super) session: Option<(String, PublicKey)>,
    pub(super) path: String,
    pub(super) query: Form,
    /// `None` unless it is a POST.
    pub(super) form: Option<Form>,
    csrf_token: String,
}

/// What every page's template gets.
#[derive(Default)]
pub(super) struct Frame {
    pub(super) csrf_token: String,
    pub(super) is_signed_in: bool,
    /// Present if the page should follow what happens elsewhere.
    pub(super) activity: Option<String>,
    /// Why the form that was just sent did not work.
    pub(super) problem: Option<String>,
}

impl FromRequest<Arc<App>> for Visit {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let (head, body) = request.into_parts();
        let Browser(cookie) = head.extensions.get::<Browser>().ok_or_else(Problem::not_found)?;
        let csrf_token = format!("{:x}", digest(&format!("csrf {cookie}")));
        let mut form = None;
        if head.method == Method::POST {
            let body = read_body(body, app.options.limits.max_body_bytes).await;
            let fields =
                Form::parse(&body.map_err(|error| Problem::new(error.status(), "That did not work", sentence(error)))?);
            // A wallet's built-in browser may keep no cookies. There, the secret in the address does the token's job.
            let has_token =
                head.uri.path().starts_with("/confirm/") || digest(fields.get("csrf")) == digest(&csrf_token);
            if !has_token || is_from_elsewhere(&head.headers, app) {
                let advice = format!("Open {}, allow its cookies, and try again.", app.url);
                return Err(Problem::new(StatusCode::FORBIDDEN, "That form did not come from this portal", advice));
            }
            form = Some(fields);
        }
        let session = match Cookie::Session.read(app, &head.headers) {
            Some(cookie) => app.store.session(&cookie)?.map(|key| (cookie, key)),
            None => None,
        };
        let (path, query) = (head.uri.path().to_owned(), Form::parse(head.uri.query().unwrap_or_default().as_bytes()));
        Ok(Self { app: app.clone(), browser: digest(cookie), session, path, query, form, csrf_token })
    }
}

/// Under `Referrer-Policy: no-referrer`, our own forms come with the origin `null`.
fn is_from_elsewhere(headers: &HeaderMap, app: &App) -> bool {
    headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin")
        || headers.get("origin").is_some_and(|origin| origin != "null" && origin != app.url.origin())
}

impl Visit {
    pub(super) fn key(&self) -> Option<PublicKey> {
        self.session.as_ref().map(|(_, key)| *key)
    }

    pub(super) fn field(&self, name: &str) -> &str {
        self.form.as_ref().map_or("", |form| form.get(name))
    }

    pub(super) fn place(&self, topic: Topic) -> Place {
        Place { browser: self.browser, topic }
    }

    /// The prompt that a passkey's form answers, if it was shown to this browser for this topic.
    pub(super) fn prompt(&self, topic: Topic) -> Result<Prompt, Problem> {
        self.app
            .prompts
            .get(self.field("prompt"))
            .filter(|prompt| prompt.place == self.place(topic))
            .ok_or_else(Problem::expired)
    }

    /// Call it before reading what the page shows, so that no change falls between the two.
    pub(super) fn frame(&self) -> Frame {
        Frame {
            csrf_token: self.csrf_token.clone(),
            is_signed_in: self.session.is_some(),
            activity: Some(self.app.activity.mark()),
            problem: None,
        }
    }

    /// For a page that shows a form again, with what was wrong.
    pub(super) fn frame_with(&self, problem: Option<&Problem>) -> Frame {
        match problem {
            Some(problem) => Frame { activity: None, problem: Some(problem.advice.clone()), ..self.frame() },
            None => self.frame(),
        }
    }

    /// To the sign-in page, and from there back here.
    pub(super) fn to_sign_in(&self) -> Response {
        let next = String::from_iter(url::form_urlencoded::byte_serialize(self.path.as_bytes()));
        redirect(&if self.path == "/" { "/sign-in".to_owned() } else { format!("/sign-in?next={next}") })
    }

    pub(super) fn start_session(&self, key: &PublicKey, next: &str) -> Result<Response, Problem> {
        if let Some((earlier, _)) = &self.session {
            self.app.store.end_session(earlier)?;
        }
        Ok(Cookie::Session.set(&self.app, &self.app.store.start_session(key)?, redirect(next)))
    }
}
