//! ssi's DID resolver traits, so that its verifiers see the keys that are on the chain.

use ssi_dids_core::{
    DIDMethod, DIDMethodResolver,
    document::{self, representation::MediaType},
    resolution::{self, Metadata, Output},
};

use super::{Document, Resolver};
use crate::{
    did::Options,
    error::{Error, ErrorKind},
};

impl DIDMethod for Resolver {
    const DID_METHOD_NAME: &'static str = "ethr";
}

/// A deactivated DID resolves to a document without keys, so nothing that it signed verifies.
impl DIDMethodResolver for Resolver {
    async fn resolve_method_representation<'a>(
        &'a self,
        method_specific_id: &'a str,
        options: resolution::Options,
    ) -> Result<Output<Vec<u8>>, resolution::Error> {
        let did = format!("did:ethr:{method_specific_id}");
        let resolve = async { self.resolve_with(&did, our_options(&options.parameters)?).await };
        let resolution = resolve.await.map_err(|error| match error.kind() {
            ErrorKind::InvalidDid => resolution::Error::InvalidMethodSpecificId(error.to_string()),
            ErrorKind::InvalidOptions => resolution::Error::InvalidOptions,
            ErrorKind::NotFound => resolution::Error::NotFound,
            _ => resolution::Error::internal(error),
        })?;
        let media_type = options.accept.unwrap_or(MediaType::JsonLd);
        let bytes = match media_type {
            MediaType::JsonLd => resolution.json().document.clone().into_bytes(),
            _ => serde_json::to_vec(&Document { context: serde_json::Value::Null, ..resolution.document().clone() })
                .map_err(resolution::Error::internal)?,
        };
        let metadata = document::Metadata { deactivated: resolution.metadata().deactivated.then_some(true) };
        Ok(Output::new(bytes, metadata, Metadata::from_content_type(Some(media_type.to_string()))))
    }
}

fn our_options(parameters: &resolution::Parameters) -> Result<Options, Error> {
    let mut options = Options::default();
    for (name, value) in [("versionId", &parameters.version_id), ("versionTime", &parameters.version_time)] {
        value.as_ref().map_or(Ok(()), |value| options.set(name, value))?;
    }
    if let Some(value) = parameters.additional.get("noCache").and_then(resolution::Parameter::as_string) {
        options.set("noCache", value)?;
    }
    Ok(options)
}
