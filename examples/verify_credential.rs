//! Verifies an ES256 JWT credential with ssi: `cargo run --features ssi --example verify_credential -- CONFIG JWT`

use std::error::Error;

use did_jwk::DIDJWK;
use ethr_resolver::{Config, Resolver};
use ssi_claims::{
    Jws, VerificationParameters,
    jwt::{Issuer, ToDecodedJwt},
};
use ssi_dids_core::{DID, DIDResolver, VerificationMethodDIDResolver};
use ssi_verification_methods::{AnyMethod, Controller, ProofPurpose};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let [_, config, jwt] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: verify_credential CONFIG JWT".into());
    };
    let resolver = Resolver::one_shot(Config::from_file(config.as_ref())?)?;
    println!("valid, and issued by {}", verify(resolver, jwt.trim()).await?);
    Ok(())
}

/// Returns the issuer.
pub(crate) async fn verify(ethr: Resolver, jwt: &str) -> Result<String, Box<dyn Error>> {
    // A tuple of methods resolves each of them.
    let dids = VerificationMethodDIDResolver::<_, AnyMethod>::new((ethr, DIDJWK));
    let jwt = Jws::new(jwt).map_err(|_| "not a JWT")?;
    jwt.verify_jwt(&VerificationParameters::from_resolver(&dids)).await??;

    // ssi has checked the signature against `kid`, but not that this key may speak for the issuer.
    let decoded = jwt.to_decoded_jwt()?;
    let key_id = decoded.header().key_id.as_deref().ok_or("no kid")?;
    let issuer = decoded.signing_bytes.payload.registered.get::<Issuer>().ok_or("no iss")?.0.as_str();
    let document = dids.resolve(DID::new(issuer).map_err(|_| "iss is not a DID")?).await?.document;
    if !document
        .allows_verification_method(key_id.try_into().map_err(|_| "kid is not a URL")?, ProofPurpose::Assertion.into())
    {
        return Err("the key is not one of the issuer's assertion methods".into());
    }
    Ok(issuer.to_owned())
}
