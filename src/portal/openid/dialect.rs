//! The two generations of the OpenID4VC protocols.

use crate::portal::public_url::PublicUrl;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::portal) enum Dialect {
    /// OpenID4VCI 1.0 and OpenID4VP 1.0.
    Final,
    /// OpenID4VCI draft 13 and OpenID4VP draft 20.
    Draft,
}

impl Dialect {
    /// What its routes start with. A wallet refuses metadata or a request that mixes the two.
    pub(super) fn path(self) -> &'static str {
        match self {
            Self::Final => "",
            Self::Draft => "/draft",
        }
    }

    pub(super) fn issuer(self, url: &PublicUrl) -> String {
        format!("{url}{}", self.path())
    }

    /// The verifier's name, and so the `aud` of what wallets sign.
    pub(in crate::portal) fn client_id(self, url: &PublicUrl) -> String {
        match self {
            Self::Final => format!("x509_san_dns:{}", url.host()),
            Self::Draft => url.host().to_owned(),
        }
    }

    pub(super) fn credential_format(self) -> &'static str {
        match self {
            Self::Final => "dc+sd-jwt",
            Self::Draft => "vc+sd-jwt",
        }
    }
}
