//! Choosing the P-256 key that a member's DID stands for.

use super::key::PublicKey;
use crate::{
    control::error::{Error, invalid},
    resolver::Resolution,
    text::excerpt,
};

/// The error for several keys lists this many.
const MAX_LISTED: usize = 32;

pub(crate) fn member_key(resolution: &Resolution, fragment: Option<&str>) -> Result<PublicKey, Error> {
    let (document, did) = (resolution.document(), &resolution.document().id);
    if resolution.metadata().deactivated {
        return Err(invalid(format!("{did} is deactivated, so it has no key")));
    }
    if let Some(fragment) = fragment {
        let (method, shown) = (document.method(&format!("#{fragment}")), excerpt(fragment));
        let method = method.ok_or_else(|| invalid(format!("{did} has no method #{shown}")))?;
        return PublicKey::from_method(method).ok_or_else(|| invalid(format!("{did}#{shown} is not a P-256 key")));
    }
    let mut keys: Vec<(&str, PublicKey)> = Vec::new();
    // A key for encryption alone could never approve.
    for method in document.verification_method.iter().filter(|method| !document.key_agreement.contains(&method.id)) {
        let key = PublicKey::from_method(method).filter(|key| keys.iter().all(|(_, listed)| listed != key));
        keys.extend(key.map(|key| (method.id.as_str(), key)));
        if keys.len() == MAX_LISTED {
            break;
        }
    }
    match keys[..] {
        [] => Err(invalid(format!("{did} publishes no P-256 key to sign with"))),
        [(_, only)] => Ok(only),
        _ => {
            let listed = String::from_iter(keys.iter().map(|(id, key)| format!("\n  {id}  ({key})")));
            Err(invalid(format!("{did} has several P-256 keys; give the DID URL of one:{listed}")))
        }
    }
}
