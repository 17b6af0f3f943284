//! Selecting what a DID URL points to within a document.

use percent_encoding::percent_decode_str;
use serde::Serialize;
use serde_json::Value;
use url::Url;

use super::{Document, Resolution, Service, VerificationMethod};
use crate::{did::DidUrl, error::Error, text::excerpt};

/// The result of dereferencing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dereferenced {
    /// What the DID URL points to.
    pub content: Content,
    /// With `service` or `serviceType`, the endpoints that are URLs, with `relativeRef` and the fragment applied.
    pub urls: Vec<String>,
    /// The resolution that it was taken from.
    pub resolution: Resolution,
}

/// What a DID URL points to.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Content {
    /// The document; with `service` or `serviceType`, it holds only the services selected.
    Document(Document),
    /// The method that the fragment names.
    VerificationMethod(VerificationMethod),
    /// The service that the fragment names.
    Service(Service),
}

pub(crate) fn dereference(resolution: &Resolution, url: &DidUrl) -> Result<Dereferenced, Error> {
    let document = resolution.document();
    let missing = |what: String| match resolution.metadata().deactivated {
        true => Error::NotFound(format!("the DID is deactivated, so it has no {what}")),
        false => Error::NotFound(format!("the document has no {what}")),
    };
    if !url.path.is_empty() {
        return Err(Error::NotFound(format!("did:ethr has no resources at a path such as `{}`", excerpt(&url.path))));
    }
    let mut urls = Vec::new();
    let content = if let Some(relationship) = &url.relationship {
        Content::VerificationMethod(authorized_method(document, url, relationship)?.clone())
    } else if url.selects_services() {
        let mut selected = document.clone();
        selected.service.retain(|service| is_selected(document, service, url));
        if selected.service.is_empty() {
            let asked = [("service", &url.service), ("serviceType", &url.service_type)];
            let asked: Vec<String> =
                asked.iter().filter_map(|(name, value)| Some(format!("{name}={}", excerpt(value.as_ref()?)))).collect();
            return Err(missing(format!("service that matches `{}`", asked.join("&"))));
        }
        for service in &mut selected.service {
            urls.extend(locate(&mut service.service_endpoint, url)?);
        }
        Content::Document(selected)
    } else if url.relative_ref.is_some() {
        return Err(Error::NotFound("`relativeRef` needs `service` or `serviceType`".to_owned()));
    } else if let Some(fragment) = &url.fragment {
        let id = format!("#{fragment}");
        let service = || document.service.iter().find(|service| document.is_id(&service.id, &id));
        let method = document.method(&id).cloned().map(Content::VerificationMethod);
        let found = method.or_else(|| service().cloned().map(Content::Service));
        found.ok_or_else(|| missing(format!("method or service `{}`", excerpt(&id))))?
    } else {
        Content::Document(document.clone())
    };
    Ok(Dereferenced { content, urls, resolution: resolution.clone() })
}

fn authorized_method<'a>(
    document: &'a Document,
    url: &DidUrl,
    relationship: &str,
) -> Result<&'a VerificationMethod, Error> {
    let fragment = url.fragment.as_ref().filter(|_| !url.selects_services() && url.relative_ref.is_none());
    let method = fragment.and_then(|fragment| document.method(&format!("#{fragment}"))).ok_or_else(|| {
        Error::InvalidVerificationMethod(
            "`verificationRelationship` needs the fragment of a method that the document has".to_owned(),
        )
    })?;
    let listed: &[String] = match relationship {
        "authentication" => &document.authentication,
        "assertionMethod" => &document.assertion_method,
        "keyAgreement" => &document.key_agreement,
        _ => &[],
    };
    let unlisted =
        || Error::InvalidRelationship(format!("{} is not listed under `{}`", method.id, excerpt(relationship)));
    listed.contains(&method.id).then_some(method).ok_or_else(unlisted)
}

fn is_selected(document: &Document, service: &Service, url: &DidUrl) -> bool {
    let has_id = |id: &String| document.is_id(&service.id, id) || document.is_id(&service.id, &format!("#{id}"));
    url.service.as_ref().is_none_or(has_id)
        && url.service_type.as_ref().is_none_or(|kind| *kind == service.service_type)
}

/// Applies `relativeRef` to each URL of an endpoint, and gives the URLs to redirect to.
fn locate(endpoint: &mut Value, url: &DidUrl) -> Result<Vec<String>, Error> {
    let candidates = match endpoint {
        Value::Array(items) => items.as_mut_slice(),
        single => std::slice::from_mut(single),
    };
    let mut urls = Vec::new();
    for candidate in candidates {
        let Some(mut target) = candidate.as_str().and_then(|text| Url::parse(text).ok()) else { continue };
        if let Some(reference) = &url.relative_ref {
            target = beneath(&target, reference).ok_or_else(|| {
                Error::InvalidDidUrl(format!(
                    "the relativeRef `{}` leaves the endpoint's origin or path",
                    excerpt(reference)
                ))
            })?;
            *candidate = target.as_str().into();
        }
        if let Some(fragment) = &url.fragment {
            if target.fragment().is_some() {
                return Err(Error::InvalidDidUrl("it has a fragment, and so has the service's endpoint".to_owned()));
            }
            target.set_fragment(Some(fragment));
        }
        urls.push(target.into());
    }
    Ok(urls)
}

/// The endpoint's path is the root of the reference, even of one that starts with `/`.
fn beneath(endpoint: &Url, reference: &str) -> Option<Url> {
    if reference.is_empty() || reference.starts_with(['?', '#']) {
        return endpoint.join(reference).ok();
    }
    if Url::parse(reference).is_ok() || reference.starts_with("//") || reference.contains(char::is_control) {
        return None;
    }
    let mut base = endpoint.clone();
    base.path_segments_mut().ok()?.pop_if_empty().push("");
    let target = base.join(&format!("./{}", reference.strip_prefix('/').unwrap_or(reference))).ok()?;
    // Some servers decode a path, even twice, or drop `;parameters`, before they resolve its dots.
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let added = decode(&decode(target.path().strip_prefix(base.path())?));
    (!added.split(['/', '\\', ';']).any(|segment| segment == "..")).then_some(target)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn no_reference_leaves_the_endpoint(reference in r"(\.\.|\.|/|\\|%2e|%2f|@|:|https:|a|\?|#|\t){0,8}") {
            if let Some(target) = beneath(&"https://hub.example/files".parse().unwrap(), &reference) {
                prop_assert_eq!(target.origin().ascii_serialization(), "https://hub.example");
                prop_assert!(target.path() == "/files" || target.path().starts_with("/files/"), "{target}");
            }
        }
    }
}
