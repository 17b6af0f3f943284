//! Which version to resolve, and how fresh.

use crate::{
    clock,
    error::Error,
    text::{decimal, excerpt},
};

/// A past state of a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Version {
    /// `versionId`: as of the end of this block.
    Block(u64),
    /// `versionTime`: as of this Unix second.
    Time(u64),
    /// `versionId=latest`: the current document.
    Latest,
}

/// Resolution options. The default asks for the current document.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The past version to resolve.
    pub version: Option<Version>,
    /// Check the chain, whatever `max_staleness` would allow.
    pub no_cache: Option<bool>,
}

impl Options {
    /// Asks for a past version.
    #[must_use]
    pub fn with_version(mut self, version: Version) -> Self {
        self.version = Some(version);
        self
    }

    /// Asks for a check of the chain that begins after this request.
    #[must_use]
    pub fn with_no_cache(mut self) -> Self {
        self.no_cache = Some(true);
        self
    }

    /// Takes an option in its written form. Unknown ones are ignored.
    pub(crate) fn set(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let unreadable = |form: &str| Error::InvalidOptions(format!("{name} must be {form}, not `{}`", excerpt(value)));
        let given = match name {
            "versionId" if value == "latest" => Self::default().with_version(Version::Latest),
            "versionId" => {
                let block =
                    decimal(value).ok_or_else(|| unreadable("a block number in decimal digits, or `latest`"))?;
                Self::default().with_version(Version::Block(block))
            }
            "versionTime" => {
                let time = decimal(value).or_else(|| clock::parse_time(value));
                Self::default()
                    .with_version(Version::Time(time.ok_or_else(|| unreadable("RFC 3339, a date, or Unix seconds"))?))
            }
            "noCache" => {
                Self { version: None, no_cache: Some(value.parse().map_err(|_| unreadable("true or false"))?) }
            }
            _ => return Ok(()),
        };
        self.merge(given)
    }

    pub(crate) fn merge(&mut self, other: Self) -> Result<(), Error> {
        let conflict = match (self.version, other.version) {
            (Some(Version::Block(_) | Version::Latest), Some(Version::Block(_) | Version::Latest)) => {
                "versionId is given more than once"
            }
            (Some(Version::Time(_)), Some(Version::Time(_))) => "versionTime is given more than once",
            (Some(_), Some(_)) => "versionId and versionTime cannot be given together",
            _ if self.no_cache.is_some() && other.no_cache.is_some() => "noCache is given more than once",
            _ => {
                *self = Self { version: self.version.or(other.version), no_cache: self.no_cache.or(other.no_cache) };
                return Ok(());
            }
        };
        Err(Error::InvalidOptions(conflict.to_owned()))
    }
}
