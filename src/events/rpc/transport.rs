//! One round trip, over whatever reaches the endpoint.

use std::time::Duration;

use super::{Answer, Call, http::Http, provider::Alloy};
use crate::{
    Error, Rpc,
    config::{RpcTarget, parse_rpc_url},
    events::Fault,
};

pub(super) enum Transport {
    Http(Http),
    Alloy(Alloy),
}

pub(super) struct Reply {
    /// One answer for each call, or the fault that hit them all.
    pub(super) answers: Result<Vec<Answer>, Fault>,
    pub(super) retry_after: Option<Duration>,
}

impl From<Result<Vec<Answer>, Fault>> for Reply {
    fn from(answers: Result<Vec<Answer>, Fault>) -> Self {
        Self { answers, retry_after: None }
    }
}

impl Transport {
    pub(super) fn new(rpc: &Rpc) -> Result<Self, Error> {
        match &rpc.0 {
            RpcTarget::Provider(provider) => Ok(Self::Alloy(Alloy::given(provider.clone()))),
            RpcTarget::Url(url) => {
                match parse_rpc_url(url).map_err(|reason| Error::Config(format!("`rpc` {reason}")))? {
                    url if url.scheme().starts_with("ws") => Ok(Self::Alloy(Alloy::websocket(url))),
                    url => Ok(Self::Http(Http::new(url))),
                }
            }
        }
    }

    pub(super) async fn send(&self, calls: &[&Call], max_bytes: usize) -> Reply {
        match self {
            Self::Http(http) => http.send(calls, max_bytes).await,
            Self::Alloy(alloy) => alloy.send(calls, max_bytes).await.into(),
        }
    }
}
