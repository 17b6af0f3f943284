//! The URL of the index's database, which holds a password.

use std::{fmt, str::FromStr};

use crate::error::Error;

/// A `postgres://` URL. It displays without its user, password and parameters.
#[derive(Clone, PartialEq, Eq)]
pub struct IndexUrl(pub(crate) String);

impl IndexUrl {
    /// The reason never repeats the text.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let rest = ["postgres://", "postgresql://"].into_iter().find_map(|scheme| text.strip_prefix(scheme));
        let rest = rest.ok_or("must start with postgres:// or postgresql://")?;
        // Otherwise part of a password could pass for the host, and be shown.
        let is_ambiguous =
            rest.split_once('@').is_some_and(|(user, after)| after.contains('@') || user.contains(['/', '?']));
        if is_ambiguous {
            return Err("must have `@`, `/` and `?` in a user or password written as %40, %2F and %3F".to_owned());
        }
        Ok(Self(text.to_owned()))
    }
}

impl FromStr for IndexUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::parse(text.trim()).map_err(|reason| Error::Config(format!("`index_url` {reason}")))
    }
}

impl fmt::Display for IndexUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.0.split_once('@').or(self.0.split_once("://")).map_or("", |(_, place)| place);
        write!(
            formatter,
            "postgres://{}",
            crate::text::excerpt(place.split(['?', '&', ';', ' ']).next().unwrap_or_default())
        )
    }
}

impl fmt::Debug for IndexUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "IndexUrl({self})")
    }
}
