//! From `index_url` to connection settings, with libpq's meaning of `sslmode`.

use std::{path::Path, sync::Arc, time::Duration};

use percent_encoding::percent_decode_str;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
};
use tokio_postgres::config::{SslMode, TargetSessionAttrs};

use crate::{
    config::IndexUrl,
    events::rpc::ROOTS,
    text::{self, excerpt},
};

/// For each host, so that the next is tried within a call's time.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// The parameters that tokio-postgres does not take.
#[derive(Default)]
struct TlsParameters {
    mode: Option<String>,
    roots: Option<String>,
    certificate: Option<String>,
    key: Option<String>,
}

/// The reason never repeats the URL.
pub(super) fn settings(url: &IndexUrl) -> Result<(tokio_postgres::Config, ClientConfig), String> {
    let (place, query) = url.0.split_once('?').unwrap_or((&url.0, ""));
    let (mut tls, mut others) = (TlsParameters::default(), Vec::new());
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
        let value = Some(percent_decode_str(value).decode_utf8_lossy().into_owned());
        match name {
            "sslmode" => tls.mode = value,
            "sslrootcert" => tls.roots = value,
            "sslcert" => tls.certificate = value,
            "sslkey" => tls.key = value,
            _ => others.push(parameter),
        }
    }
    let unreadable = |_| "has a port or a parameter that cannot be read, or is unknown".to_owned();
    let mut config: tokio_postgres::Config = format!("{place}?{}", others.join("&")).parse().map_err(unreadable)?;
    if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
        return Err("names no host; for a socket, add ?host=/its/folder".to_owned());
    }
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("ethr-resolver");
    }
    // A standby shows old heartbeats as if they were new, which would make an old view look fresh.
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);
    config.connect_timeout(config.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT));

    let usual = if tls.roots.as_deref() == Some("system") { "verify-full" } else { "prefer" };
    let (mode, check) = match tls.mode.as_deref().unwrap_or(usual) {
        "disable" => (SslMode::Disable, Check::Nothing),
        "allow" | "prefer" => (SslMode::Prefer, Check::Nothing),
        "require" if tls.roots.is_none() => (SslMode::Require, Check::Nothing),
        "require" | "verify-ca" => (SslMode::Require, Check::Issuer),
        "verify-full" => (SslMode::Require, Check::IssuerAndName),
        _ => {
            return Err(
                "has an sslmode other than disable, allow, prefer, require, verify-ca and verify-full".to_owned()
            );
        }
    };
    // Anyone can get a public certificate for some name.
    if check == Check::Issuer && tls.roots.as_deref().is_none_or(|roots| roots == "system") {
        return Err("needs sslmode=verify-full with the system's roots, or a file as sslrootcert".to_owned());
    }
    config.ssl_mode(mode);
    Ok((config, client_config(&tls, check).map_err(|reason| format!("cannot be used for TLS: {reason}"))?))
}

fn client_config(tls: &TlsParameters, check: Check) -> Result<ClientConfig, Box<dyn std::error::Error>> {
    let roots = match tls.roots.as_deref() {
        None | Some("system") => ROOTS.clone(),
        Some(file) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates(file)?);
            Arc::new(roots)
        }
    };
    #[allow(deprecated, reason = "the same provider as for RPC")]
    let cryptography = Arc::new(rustls::crypto::ring::default_provider());
    let full = WebPkiServerVerifier::builder_with_provider(roots, cryptography.clone()).build()?;
    let builder = ClientConfig::builder_with_provider(cryptography).with_safe_default_protocol_versions()?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(Verifier { full, check }));
    let mut config = match (&tls.certificate, &tls.key) {
        (None, None) => builder.with_no_client_auth(),
        (Some(chain), Some(key)) => {
            let der = PrivateKeyDer::from_pem_slice(pem(key)?.as_bytes())
                .map_err(|_| format!("{} holds no unencrypted key in PEM", excerpt(key)))?;
            builder.with_client_auth_cert(certificates(chain)?, der)?
        }
        _ => return Err("sslcert and sslkey go together".into()),
    };
    // `sslnegotiation=direct` needs it.
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(config)
}

fn certificates(file: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_slice_iter(pem(file)?.as_bytes()).collect::<Result<Vec<_>, _>>();
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| format!("{} holds no certificate in PEM", excerpt(file)))
}

fn pem(file: &str) -> Result<String, String> {
    let text = text::read_file(Path::new(file)).map_err(|error| format!("cannot read {}: {error}", excerpt(file)))?;
    Ok(Vec::from_iter(text.lines().map(str::trim)).join("\n"))
}

/// What `sslmode` asks of the server's certificate.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Check {
    Nothing,
    Issuer,
    IssuerAndName,
}

#[derive(Debug)]
struct Verifier {
    full: Arc<WebPkiServerVerifier>,
    check: Check,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext};
        match (self.check, self.full.verify_server_cert(leaf, issuers, name, ocsp, now)) {
            // The name is checked last, so the issuer has passed.
            (Check::Nothing, _)
            | (
                Check::Issuer,
                Err(rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })),
            ) => Ok(ServerCertVerified::assertion()),
            (_, outcome) => outcome,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.unless_unchecked(self.full.verify_tls12_signature(message, leaf, signature))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.unless_unchecked(self.full.verify_tls13_signature(message, leaf, signature))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.full.supported_verify_schemes()
    }
}

impl Verifier {
    /// rustls cannot read a version 1 certificate, which older guides to PostgreSQL make. Where any certificate is
    /// accepted, its signature shows nothing anyway.
    fn unless_unchecked(
        &self,
        outcome: Result<HandshakeSignatureValid, rustls::Error>,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match outcome {
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_))) if self.check == Check::Nothing => {
                Ok(HandshakeSignatureValid::assertion())
            }
            outcome => outcome,
        }
    }
}
