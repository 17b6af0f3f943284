//! The portal's address, and the audiences that follow from it.

use std::{fmt, str::FromStr};

use url::{Host, Url};

use super::{error::Error, openid::Dialect};
use crate::text::excerpt;

/// Where browsers and wallets reach the portal: `https://HOST`, or `http://localhost:PORT` for trials.
///
/// Identities list it on chain as their audience, and passkeys are tied to it, so it is chosen for good.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicUrl {
    origin: String,
    host: String,
}

impl PublicUrl {
    /// As browsers write it. It is the audience of passkeys.
    pub(super) fn origin(&self) -> &str {
        &self.origin
    }

    pub(super) fn host(&self) -> &str {
        &self.host
    }

    pub(super) fn is_https(&self) -> bool {
        self.origin.starts_with("https:")
    }

    /// Every audience for which the portal collects approvals.
    pub(super) fn audiences(&self) -> [String; 3] {
        [self.origin.clone(), Dialect::Final.client_id(self), Dialect::Draft.client_id(self)]
    }
}

impl FromStr for PublicUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let invalid = |reason: &str| Error::Invalid(format!("the public URL `{}` {reason}", excerpt(text)));
        let url = Url::parse(text.trim()).map_err(|_| invalid("is not a URL such as https://portal.example"))?;
        let Some(Host::Domain(host)) = url.host() else {
            return Err(invalid("needs a host name: passkeys and wallets refuse an IP address"));
        };
        if url.scheme() != "https" && (url.scheme(), host) != ("http", "localhost") {
            return Err(invalid("must start with https://, or be http://localhost:PORT"));
        }
        let origin = url.origin().ascii_serialization();
        if url.as_str() != format!("{origin}/") {
            return Err(invalid("must have no path, query or user: give the portal a host of its own"));
        }
        Ok(Self { origin, host: host.to_owned() })
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.origin)
    }
}
