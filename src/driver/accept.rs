//! Choosing the form of an answer from the `Accept` header.

use mediatype::{MediaType, MediaTypeList, Name, ReadParams, names::Q};

use crate::{error::Error, text::excerpt};

/// What wraps the content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Envelope {
    /// The result as the Node.js driver gives it, under this `Content-Type`.
    Node(&'static str),
    /// The W3C resolution result.
    Resolution,
    /// The W3C dereferencing result.
    Dereferencing,
    /// Nothing.
    Bare,
    /// A redirect to the selected service.
    Redirect,
}

/// How the document is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Representation {
    Did,
    JsonLd,
    /// Without `@context`.
    Json,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Format {
    pub(super) envelope: Envelope,
    pub(super) representation: Representation,
    /// Whether `Accept` lists a type of document, by name.
    pub(super) wants_document: bool,
}

const NODE_JSON: Envelope = Envelope::Node("application/json;charset=utf-8");
const NODE_LD: Envelope = Envelope::Node("application/ld+json;charset=utf-8");
const NODE_PROFILE: Envelope =
    Envelope::Node("application/ld+json;profile=\"https://w3id.org/did-resolution\";charset=utf-8");

/// What we produce, in the order in which a wildcard picks.
const OFFERS: [(&str, Envelope, Option<Representation>); 8] = [
    ("application/json", NODE_JSON, None),
    ("application/ld+json", NODE_LD, None),
    ("application/did-resolution", Envelope::Resolution, None),
    ("application/did-url-dereferencing", Envelope::Dereferencing, None),
    ("application/did", Envelope::Bare, Some(Representation::Did)),
    ("application/did+ld+json", Envelope::Bare, Some(Representation::JsonLd)),
    ("application/did+json", Envelope::Bare, Some(Representation::Json)),
    ("text/uri-list", Envelope::Redirect, None),
];

impl Representation {
    pub(super) fn media_type(self) -> &'static str {
        match self {
            Self::Did => "application/did",
            Self::JsonLd => "application/did+ld+json",
            Self::Json => "application/did+json",
        }
    }
}

impl Format {
    /// For errors that have no other form to take.
    pub(super) const W3C: Self =
        Self { envelope: Envelope::Resolution, representation: Representation::Did, wants_document: false };

    /// The most wanted type gives the envelope, and the most wanted document type the representation.
    pub(super) fn negotiate(accept: &str, can_redirect: bool) -> Result<Self, Error> {
        if matches!(accept.trim(), "" | "*/*") {
            return Ok(Self { envelope: NODE_JSON, representation: Representation::JsonLd, wants_document: false });
        }
        let mut ranges: Vec<Range> = MediaTypeList::new(accept).flatten().filter_map(Range::new).collect();
        ranges.sort_by(|a, b| b.weight.total_cmp(&a.weight).then(a.is_wildcard().cmp(&b.is_wildcard())));
        let (wanted, refused) = ranges.split_at(ranges.partition_point(|range| range.weight > 0.0));
        let is_possible = |name: &str, envelope: Envelope| {
            (can_redirect || envelope != Envelope::Redirect) && refused.iter().all(|range| range.essence != name)
        };
        let mut offers = wanted.iter().filter_map(|range| {
            let offer = OFFERS.iter().find(|(name, envelope, _)| range.covers(name) && is_possible(name, *envelope))?;
            Some((if offer.1 == NODE_LD && range.has_profile { NODE_PROFILE } else { offer.1 }, offer.2))
        });
        let (envelope, own) = offers.next().ok_or_else(|| unsupported(accept))?;
        let usual = if matches!(envelope, Envelope::Node(_)) { Representation::JsonLd } else { Representation::Did };
        let listed = own.or_else(|| offers.find_map(|(_, representation)| representation));
        Ok(Self { envelope, representation: listed.unwrap_or(usual), wants_document: listed.is_some() })
    }

    pub(super) fn content_type(self) -> &'static str {
        match (self.envelope, self.representation) {
            (Envelope::Node(content_type), _) => content_type,
            (Envelope::Resolution, _) => "application/did-resolution;charset=utf-8",
            (Envelope::Dereferencing, _) => "application/did-url-dereferencing;charset=utf-8",
            (Envelope::Redirect, _) => "text/uri-list;charset=utf-8",
            (Envelope::Bare, Representation::Did) => "application/did;charset=utf-8",
            (Envelope::Bare, Representation::JsonLd) => "application/did+ld+json;charset=utf-8",
            (Envelope::Bare, Representation::Json) => "application/did+json;charset=utf-8",
        }
    }

    /// Differs between any two formats whose bodies differ.
    pub(super) fn tag(self) -> usize {
        let envelope = match self.envelope {
            Envelope::Node(_) => 0,
            Envelope::Resolution => 1,
            Envelope::Dereferencing => 2,
            Envelope::Bare => 3,
            Envelope::Redirect => 4,
        };
        (envelope * 3 + self.representation as usize) + 16 * usize::from(self.wants_document && envelope == 1)
    }
}

/// One entry of the header.
struct Range {
    essence: String,
    weight: f32,
    has_profile: bool,
}

impl Range {
    fn new(media_type: MediaType<'_>) -> Option<Self> {
        let weight = media_type.get_param(Q).map_or(Some(1.0), |weight| weight.as_str().parse().ok());
        Some(Self {
            essence: media_type.essence().to_string().to_ascii_lowercase(),
            weight: weight.filter(|weight| (0.0..=1.0).contains(weight))?,
            has_profile: media_type.get_param(Name::new_unchecked("profile")).is_some(),
        })
    }

    fn is_wildcard(&self) -> bool {
        self.essence.ends_with("/*")
    }

    fn covers(&self, name: &str) -> bool {
        match self.essence.strip_suffix('*') {
            Some(prefix) => prefix == "*/" || (self.is_wildcard() && name.starts_with(prefix)),
            None => self.essence == name,
        }
    }
}

fn unsupported(accept: &str) -> Error {
    let offered = OFFERS.map(|(name, ..)| name).join(", ");
    let reason = format!("Accept `{}` names none of {offered} (the last with `service` only)", excerpt(accept));
    Error::RepresentationNotSupported(reason)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{Envelope::*, Representation::*, *};

    #[test]
    fn weights_then_precision_then_order_decide() {
        for (accept, envelope, representation) in [
            ("application/did-resolution,application/did+json", Resolution, Json),
            ("application/did-resolution;q=0.5, application/did+json", Bare, Json),
            ("*/*, APPLICATION/DID", Bare, Did),
            ("application/did-resolution, application/did+json;q=0", Resolution, Did),
            ("application/json;q=0, */*", NODE_LD, JsonLd),
            ("text/html, image/gif, *; q=.2, */*; q=.2", NODE_JSON, JsonLd),
            ("application/ld+json;profile=\"https://w3id.org/did-resolution\"", NODE_PROFILE, JsonLd),
            ("text/uri-list, application/did;q=0.1", Bare, Did),
        ] {
            let format = Format::negotiate(accept, false).unwrap();
            assert_eq!((format.envelope, format.representation), (envelope, representation), "{accept}");
        }
        for accept in ["text/html", "*/*;q=0", "application/did;q=high", ";;", "text/uri-list"] {
            assert!(Format::negotiate(accept, false).is_err(), "{accept}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn an_unknown_type_never_changes_the_choice(noise in "x[a-z]{0,5}/[a-z+.]{1,9}(;q=[0-9.a-z-]{0,4})?") {
            let accept = format!("{noise},application/did+json;q=0.001");
            prop_assert_eq!(Format::negotiate(&accept, true).unwrap(), Format { envelope: Bare, representation: Json, wants_document: true });
        }

        #[test]
        fn any_header_gives_a_format_or_a_refusal(accept in "[a-z*/+;=,\"\\\\ é.01]{0,40}") {
            let refusal = Format::negotiate(&accept, true).err().map(|error| error.kind());
            prop_assert!(matches!(refusal, None | Some(crate::error::ErrorKind::RepresentationNotSupported)));
        }
    }
}
