//! The certificate with which the portal signs credentials and requests. It is not the one for TLS.

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use serde_json::{Value, json};
use time::{Duration, OffsetDateTime};
use x509_cert::{
    der::{Decode, Encode},
    ext::pkix::{SubjectAltName, name::GeneralName},
};

use crate::{
    clock::{rfc3339, unix_now},
    control::{PrivateKey, PublicKey},
    portal::{
        error::Error,
        public_url::PublicUrl,
        store::{Setting, Store},
    },
};

/// Members keep their credentials for good, and a wallet may check the certificate in one again.
const OWN_LIFETIME: Duration = Duration::days(30 * 365);

/// An X.509 chain whose first certificate has a P-256 key, with that key.
#[derive(Clone, Debug)]
pub struct Certificate {
    /// In base64, as `x5c` holds them.
    chain: Vec<String>,
    key: PrivateKey,
    hosts: Vec<String>,
    expires_at: u64,
}

impl Certificate {
    /// From PEM text with the portal's certificate first, and then its issuers'.
    pub fn new(chain: &str, key: PrivateKey) -> Result<Self, Error> {
        let invalid = |reason: &str| Error::Invalid(format!("the certificate {reason}"));
        let lines = Vec::from_iter(chain.lines().map(str::trim)).join("\n");
        let chain: Vec<CertificateDer<'_>> =
            CertificateDer::pem_slice_iter(lines.as_bytes()).collect::<Result<_, _>>().unwrap_or_default();
        let leaf = chain.first().and_then(|der| x509_cert::Certificate::from_der(der).ok());
        let leaf = leaf
            .ok_or_else(|| invalid("is not X.509 in PEM, which starts -----BEGIN CERTIFICATE-----"))?
            .tbs_certificate;
        let certified = leaf.subject_public_key_info.to_der().ok().and_then(|der| PublicKey::from_published(&der));
        if certified != Some(key.public_key()) {
            return Err(invalid("that comes first in the chain is not for this key, or its key is not on P-256"));
        }
        let names = leaf.get::<SubjectAltName>().ok().flatten().map(|(_, names)| names.0).unwrap_or_default();
        let host =
            |name| if let GeneralName::DnsName(host) = name { Some(host.as_str().to_ascii_lowercase()) } else { None };
        Ok(Self {
            chain: chain.iter().map(|der| BASE64_STANDARD.encode(der)).collect(),
            key,
            hosts: names.into_iter().filter_map(host).collect(),
            expires_at: leaf.validity.not_after.to_unix_duration().as_secs(),
        })
    }

    /// The one that the portal made for itself, or a new one if the host has changed.
    pub(in crate::portal) fn own(store: &Store, url: &PublicUrl) -> Result<Self, Error> {
        let read = |pem: &str| Self::new(pem, pem.parse()?);
        let kept = store.setting(Setting::Certificate)?.map(|pem| read(&pem)).transpose()?;
        if let Some(kept) = kept.filter(|kept| kept.check_for(url).is_ok()) {
            return Ok(kept);
        }
        let pem =
            self_signed(url.host()).map_err(|error| Error::Invalid(format!("cannot make a certificate: {error}")))?;
        store.set(Setting::Certificate, &pem)?;
        read(&pem)
    }

    pub(in crate::portal) fn check_for(&self, url: &PublicUrl) -> Result<(), Error> {
        let host = url.host();
        if !self.hosts.iter().any(|name| name == host) {
            return Err(Error::Invalid(format!(
                "the certificate must have DNS:{host} among its alternative names; wallets take no wildcard"
            )));
        }
        if self.expires_at < unix_now() {
            return Err(Error::Invalid(format!("the certificate expired at {}", rfc3339(self.expires_at))));
        }
        Ok(())
    }

    /// A JWT whose `typ` is `media_type`.
    pub(super) fn sign(&self, media_type: &str, claims: &Value) -> String {
        let header = json!({ "alg": "ES256", "typ": media_type, "x5c": self.chain });
        let message = [&header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!("{message}.{}", BASE64_URL_SAFE_NO_PAD.encode(self.key.sign(message.as_bytes()).to_bytes()))
    }
}

/// The certificate and then its key.
fn self_signed(host: &str) -> Result<String, rcgen::Error> {
    let (key, now) = (rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?, OffsetDateTime::now_utc());
    let mut parameters = rcgen::CertificateParams::new([host.to_owned()])?;
    parameters.distinguished_name.push(rcgen::DnType::CommonName, host);
    parameters.key_usages = vec![rcgen::KeyUsagePurpose::DigitalSignature];
    (parameters.not_before, parameters.not_after) = (now - Duration::DAY, now + OWN_LIFETIME);
    Ok(parameters.self_signed(&key)?.pem() + &key.serialize_pem())
}
