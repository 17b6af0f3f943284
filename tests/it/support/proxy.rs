//! A JSON-RPC proxy that records what passes and misbehaves on demand.

use std::{sync::Arc, time::Duration};

use axum::{
    Json, Router,
    extract::State,
    http::{HeaderMap, HeaderValue, StatusCode},
    response::IntoResponse,
};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::{net::TcpListener, task::JoinHandle};

use super::http;

pub(crate) struct Proxy {
    pub(crate) url: String,
    shared: Arc<Shared>,
    server: JoinHandle<()>,
}

/// An HTTP response, on its way back from the node.
pub(crate) struct Response {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Value,
    pub(crate) delay: Duration,
}

/// Gets the request's headers and body, and may change the response.
type Meddler = Box<dyn FnMut(&HeaderMap, &Value, &mut Response) + Send>;

struct Shared {
    upstream: String,
    client: reqwest::Client,
    meddler: Mutex<Meddler>,
    requests: Mutex<Vec<Value>>,
}

impl Proxy {
    pub(crate) async fn start(upstream: &str) -> Self {
        let meddler: Mutex<Meddler> = Mutex::new(Box::new(|_, _, _| {}));
        let shared =
            Arc::new(Shared { upstream: upstream.to_owned(), client: http(), meddler, requests: Mutex::default() });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let router = Router::new().fallback(forward).with_state(shared.clone());
        Self { url, shared, server: tokio::spawn(async { axum::serve(listener, router).await.unwrap() }) }
    }

    /// Replaces any earlier misbehaviour with one that sees whole round trips.
    pub(crate) fn meddle(&self, meddler: impl FnMut(&HeaderMap, &Value, &mut Response) + Send + 'static) {
        *self.shared.meddler.lock() = Box::new(meddler);
    }

    /// [`Self::meddle`] call by call: gets each call, also within a batch, and its answer.
    pub(crate) fn edit_answers(&self, mut edit: impl FnMut(&Value, &mut Value) + Send + 'static) {
        self.meddle(move |_, request, response| match &mut response.body {
            Value::Array(answers) => calls(request).iter().zip(answers).for_each(|(call, answer)| edit(call, answer)),
            answer => edit(&calls(request)[0], answer),
        });
    }

    /// [`Self::meddle`] with the result of each `eth_getLogs`.
    pub(crate) fn edit_logs(&self, mut edit: impl FnMut(&mut Vec<Value>) + Send + 'static) {
        self.edit_answers(move |call, answer| {
            if let Some(Value::Array(logs)) = answer.get_mut("result").filter(|_| call["method"] == "eth_getLogs") {
                edit(logs);
            }
        });
    }

    pub(crate) fn behave(&self) {
        self.meddle(|_, _, _| {});
    }

    /// The round trips since the last time that this was called, each as its calls.
    pub(crate) fn take_round_trips(&self) -> Vec<Vec<Value>> {
        self.shared.requests.lock().drain(..).map(|request| calls(&request).to_vec()).collect()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.server.abort();
    }
}

fn calls(request: &Value) -> &[Value] {
    request.as_array().map_or(std::slice::from_ref(request), Vec::as_slice)
}

async fn forward(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
    Json(request): Json<Value>,
) -> impl IntoResponse {
    shared.requests.lock().push(request.clone());
    let ask = async { shared.client.post(&shared.upstream).json(&request).send().await?.json::<Value>().await };
    let (status, body) = ask.await.map_or((502, Value::Null), |body| (200, body));
    let mut response = Response { status, headers: HeaderMap::new(), body, delay: Duration::ZERO };
    (shared.meddler.lock())(&headers, &request, &mut response);
    tokio::time::sleep(response.delay).await;
    response.headers.insert("content-type", HeaderValue::from_static("application/json"));
    (StatusCode::from_u16(response.status).unwrap(), response.headers, response.body.to_string())
}
