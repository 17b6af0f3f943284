//! JSON-RPC through an alloy provider: the caller's own, or one that we open on a WebSocket URL.

use alloy_provider::{DynProvider, Provider};
use alloy_rpc_client::BatchRequest;
use alloy_transport::{RpcError, TransportError, TransportErrorKind};
use futures::future::join_all;
use parking_lot::Mutex;
use serde_json::value::RawValue;
use url::Url;

use super::{Answer, Call, redact::Redactor, refusal::classify};
use crate::events::Fault;

pub(super) struct Alloy {
    /// Set for a WebSocket, which is opened on first use and again after a failure.
    url: Option<Url>,
    provider: Mutex<Option<DynProvider>>,
    opening: tokio::sync::Mutex<()>,
    redactor: Redactor,
}

impl Alloy {
    pub(super) fn given(provider: DynProvider) -> Self {
        Self { url: None, provider: Mutex::new(Some(provider)), opening: <_>::default(), redactor: Redactor::default() }
    }

    pub(super) fn websocket(url: Url) -> Self {
        Self { redactor: Redactor::new(&url), url: Some(url), provider: Mutex::new(None), opening: <_>::default() }
    }

    pub(super) async fn send(&self, calls: &[&Call], max_bytes: usize) -> Result<Vec<Answer>, Fault> {
        let provider = self.connected().await?;
        let results: Vec<Result<Box<RawValue>, TransportError>> = if let [only] = calls {
            vec![provider.client().request(only.method, only.params.clone()).await]
        } else {
            let mut batch = BatchRequest::new(provider.client());
            let waiters: Result<Vec<_>, _> =
                calls.iter().map(|call| batch.add_call(call.method, &call.params)).collect();
            let waiters = waiters.map_err(|error| self.fault(&error))?;
            batch.send().await.map_err(|error| self.fault(&error))?;
            join_all(waiters).await
        };
        let answer = |result: Result<Box<RawValue>, TransportError>| match result {
            Ok(raw) if raw.get().len() > max_bytes => Answer(Err(Fault::ResponseTooLarge(max_bytes))),
            result => Answer(result.map_err(|error| self.fault(&error))),
        };
        Ok(results.into_iter().map(answer).collect())
    }

    /// Drops a WebSocket that may be dead, so that the next call opens a new one.
    pub(super) fn disconnect(&self) {
        if self.url.is_some() {
            self.provider.lock().take();
        }
    }

    /// Ticks at each new block, until the subscription ends. `None` if this provider cannot subscribe.
    #[cfg(feature = "ws")]
    pub(super) async fn new_heads(&self) -> Option<futures::stream::BoxStream<'static, ()>> {
        use futures::StreamExt;

        let provider = self.connected().await.ok()?;
        provider.client().pubsub_frontend()?;
        let subscription = provider.subscribe::<_, Box<RawValue>>(["newHeads"]).await.ok()?;
        Some(subscription.into_stream().map(|_| ()).boxed())
    }

    async fn connected(&self) -> Result<DynProvider, Fault> {
        let _one_at_a_time = self.opening.lock().await;
        if let Some(provider) = self.provider.lock().clone() {
            return Ok(provider);
        }
        let provider = self.open().await?;
        Ok(self.provider.lock().insert(provider).clone())
    }

    async fn open(&self) -> Result<DynProvider, Fault> {
        #[cfg(feature = "ws")]
        if let Some(url) = &self.url {
            // Reconnecting is ours to do: the chain id must be checked again, and failover must not wait.
            let socket = alloy_provider::WsConnect::new(url.as_str()).with_max_retries(0);
            let client = alloy_rpc_client::ClientBuilder::default().ws(socket).await;
            return Ok(alloy_provider::RootProvider::new(client.map_err(|error| self.fault(&error))?).erased());
        }
        Err(Fault::Unreachable("WebSocket URLs need the crate's `ws` feature".to_owned()))
    }

    fn fault(&self, error: &TransportError) -> Fault {
        match error {
            RpcError::ErrorResp(payload) => {
                let data = payload.data.as_ref().and_then(|raw| serde_json::from_str(raw.get()).ok());
                classify(200, Some(payload.code), self.redactor.clean(&payload.message), data.as_ref())
            }
            RpcError::Transport(TransportErrorKind::HttpError(http)) => {
                let code = (http.body.contains("\"error\"")).then_some(0);
                classify(http.status, code, self.redactor.clean(&format!("HTTP {} {}", http.status, http.body)), None)
            }
            // Infura's bare elements are no JSON-RPC to alloy.
            RpcError::DeserError { text, .. } if text.contains("Too Many Requests") => {
                Fault::RateLimited("Too Many Requests".to_owned())
            }
            // alloy drops an error that answers a whole batch, so this is all that is left of it.
            RpcError::Transport(TransportErrorKind::MissingBatchResponse(_)) => {
                Fault::BatchTooLarge("it left calls of a batch unanswered".to_owned())
            }
            _ => {
                self.disconnect();
                Fault::Unreachable(self.redactor.cause(error))
            }
        }
    }
}
