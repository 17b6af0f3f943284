//! `did:ethr` identifiers, DID URLs and resolution options.

mod options;
mod url;

use std::{fmt, str::FromStr};

use alloy_primitives::{Address, hex};
use k256::elliptic_curve::sec1::ToEncodedPoint;

pub(crate) use self::url::DidUrl;
#[cfg(feature = "driver")]
pub(crate) use self::url::query_pairs;
pub use options::{Options, Version};

use crate::{
    error::Error,
    text::{decimal, excerpt},
};

const PREFIX: &str = "did:ethr:";

/// Room for a public key and a long network name. Every id in a document repeats the DID.
const MAX_DID_BYTES: usize = 256;

/// A `did:ethr` identifier, which keeps the spelling that it was given in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Did {
    text: String,
    network: NetworkId,
    address: Address,
    public_key: Option<k256::PublicKey>,
}

/// How a DID names its chain.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NetworkId {
    /// `eip155:8453`, `0x2105`, or chain 1 when the DID has no network.
    ChainId(u64),
    /// A built-in or configured name, such as `base`.
    Name(String),
}

impl Did {
    /// The identifier `did:ethr:eip155:<chain_id>:<EIP-55 address>`.
    pub fn new(chain_id: u64, address: Address) -> Self {
        let text = format!("{PREFIX}eip155:{chain_id}:{address}");
        Self { text, network: NetworkId::ChainId(chain_id), address, public_key: None }
    }

    /// The DID as it was written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The network that it names.
    pub fn network(&self) -> &NetworkId {
        &self.network
    }

    /// The identity's address in the registry.
    pub fn address(&self) -> Address {
        self.address
    }

    pub(crate) fn public_key(&self) -> Option<&k256::PublicKey> {
        self.public_key.as_ref()
    }
}

impl FromStr for Did {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let invalid = |reason: &str| Error::InvalidDid(format!("`{}` {reason}", excerpt(text)));
        let Some(specific) = text.strip_prefix(PREFIX) else {
            return Err(match method_of(text) {
                Some(method) => Error::MethodNotSupported(excerpt(method)),
                None => invalid("does not have the form did:ethr:[network:]0x…"),
            });
        };
        if text.len() > MAX_DID_BYTES {
            return Err(invalid(&format!("is longer than {MAX_DID_BYTES} bytes")));
        }
        let (network, id) = match specific.rsplit_once(':') {
            Some((network, id)) => (NetworkId::parse(network).map_err(invalid)?, id),
            None => (NetworkId::ChainId(1), specific),
        };
        let digits = id.strip_prefix("0x").filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()));
        let (address, public_key) = match digits.and_then(|digits| hex::decode(digits).ok()).as_deref() {
            Some(address) if address.len() == 20 => (Address::from_slice(address), None),
            Some(point @ [2 | 3, ..]) if point.len() == 33 => {
                let key = k256::PublicKey::from_sec1_bytes(point)
                    .map_err(|_| invalid("holds a public key that is not on the secp256k1 curve"))?;
                (Address::from_raw_public_key(&key.to_encoded_point(false).as_bytes()[1..]), Some(key))
            }
            _ => return Err(invalid("must end in 0x and an address (40 hex digits) or a compressed public key (66)")),
        };
        Ok(Self { text: text.to_owned(), network, address, public_key })
    }
}

/// The method of a text that is a DID by the grammar of DID Core.
fn method_of(text: &str) -> Option<&str> {
    let (method, id) = text.strip_prefix("did:")?.split_once(':')?;
    let is_method = !method.is_empty() && method.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit());
    let is_id_char = |byte: u8| byte.is_ascii_alphanumeric() || b"._-:%".contains(&byte);
    let is_id = !id.is_empty() && !id.ends_with(':') && id.bytes().all(is_id_char) && url::has_whole_escapes(id);
    (is_method && is_id).then_some(method)
}

impl NetworkId {
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let is_id_char = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        if !text.split(':').all(|part| !part.is_empty() && part.bytes().all(is_id_char)) {
            return Err("has a network that is empty or holds more than letters, digits, `.`, `_`, `-` and `:`");
        }
        let chain_id = match (text.strip_prefix("eip155:"), text.strip_prefix("0x")) {
            (Some(digits), _) => decimal(digits),
            (_, Some(digits)) => u64::from_str_radix(digits, 16).ok(),
            _ => return Ok(Self::Name(text.to_owned())),
        };
        chain_id.map(Self::ChainId).ok_or("has a chain id that is not a number of at most 64 bits")
    }
}

impl fmt::Display for Did {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl fmt::Display for NetworkId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ChainId(chain_id) => write!(formatter, "eip155:{chain_id}"),
            Self::Name(name) => formatter.write_str(name),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_spelling_names_the_same_identity(chain_id: u64, bytes: [u8; 20]) {
            let address = Address::from(bytes);
            for network in [format!("eip155:{chain_id}"), format!("{chain_id:#x}")] {
                for id in [address.to_string(), format!("{address:#x}"), format!("0x{}", hex::encode_upper(bytes))] {
                    let text = format!("did:ethr:{network}:{id}");
                    let did: Did = text.parse().unwrap();
                    prop_assert_eq!((did.as_str(), did.address()), (text.as_str(), address));
                    prop_assert_eq!(did.network(), &NetworkId::ChainId(chain_id));
                }
            }
        }

        #[test]
        fn junk_is_parsed_whole_or_refused_in_printable_words(text in "did:ethr:(.{0,6}:){0,2}(0x)?[0-9a-fx]{38,42}.{0,3}") {
            match DidUrl::parse(&text) {
                Ok(url) => prop_assert!(url.did.as_str().ends_with(&hex::encode(url.did.address()))),
                Err(error) => prop_assert!(!error.to_string().contains(char::is_control)),
            }
        }
    }

    #[test]
    fn a_name_may_hold_a_colon_and_no_network_is_mainnet() {
        let network = |prefix| format!("did:ethr:{prefix}{}", Address::ZERO).parse::<Did>().unwrap().network;
        assert_eq!(network("rsk:testnet:"), NetworkId::Name("rsk:testnet".into()));
        assert_eq!(network(""), NetworkId::ChainId(1));
    }
}
