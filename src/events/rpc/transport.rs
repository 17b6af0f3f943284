//! One round trip, over whatever reaches the endpoint.

use super::{Call, call::Reply, http::Http, provider::Alloy};
use crate::{
    config::{Rpc, RpcTarget, parse_rpc_url},
    error::Error,
};

pub(super) enum Transport {
    Http(Http),
    Alloy(Alloy),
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
