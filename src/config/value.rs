//! Reading one setting's value, the same way from a file and from the environment.

use std::{
    net::{SocketAddr, ToSocketAddrs},
    time::Duration,
};

use alloy_primitives::Address;

use super::{MAX_COUNT, MAX_DURATION};
use crate::text::{decimal, excerpt};

/// A value as TOML has it; the environment's are strings. Errors complete the sentence "`key` …".
pub(super) struct Value<'a>(pub(super) &'a toml::Value);

impl Value<'_> {
    pub(super) fn text(&self) -> Result<&str, String> {
        match self.0.as_str().map(str::trim) {
            Some("") => Err("is empty".to_owned()),
            Some(text) => Ok(text),
            None => Err(format!("must be text in quotes; it is of type {}", self.0.type_str())),
        }
    }

    pub(super) fn number(&self) -> Result<u64, String> {
        let number = match self.0 {
            toml::Value::Integer(number) => u64::try_from(*number).ok(),
            toml::Value::String(_) => decimal(self.text()?),
            _ => None,
        };
        number.ok_or_else(|| "must be a whole number, 0 or more".to_owned())
    }

    pub(super) fn size(&self) -> Result<usize, String> {
        usize::try_from(self.number()?).map_err(|_| "is too large for this machine".to_owned())
    }

    pub(super) fn count(&self) -> Result<usize, String> {
        let count = self.size()?;
        (1..=MAX_COUNT).contains(&count).then_some(count).ok_or_else(|| format!("must be from 1 to {MAX_COUNT}"))
    }

    pub(super) fn flag(&self) -> Result<bool, String> {
        match self.0 {
            toml::Value::Boolean(flag) => Ok(*flag),
            toml::Value::String(_) => self.choice(&[("true", true), ("false", false)]),
            _ => Err("must be true or false".to_owned()),
        }
    }

    pub(super) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, String> {
        let text = self.text()?;
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        let names = || choices.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(" or ");
        chosen.map(|(_, choice)| *choice).ok_or_else(|| format!("must be {}", names()))
    }

    pub(super) fn duration(&self) -> Result<Duration, String> {
        let duration = match self.0 {
            toml::Value::Integer(0) => Some(Duration::ZERO),
            toml::Value::String(_) => humantime::parse_duration(self.text()?).ok(),
            _ => None,
        };
        duration
            .filter(|duration| *duration <= MAX_DURATION)
            .ok_or_else(|| "must be a duration with a unit, such as \"10s\" or \"500ms\", of at most a year".to_owned())
    }

    pub(super) fn positive_duration(&self) -> Result<Duration, String> {
        Some(self.duration()?).filter(|duration| !duration.is_zero()).ok_or_else(|| "must be more than 0".to_owned())
    }

    /// An array of strings, or one string with commas between the items.
    pub(super) fn list<T>(&self, parse: impl Fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
        let item = |text: &str| if text.is_empty() { Err("has an empty item".to_owned()) } else { parse(text) };
        match self.0 {
            toml::Value::Array(items) => items.iter().map(|value| item(Value(value).text()?)).collect(),
            _ => self.text()?.split(',').map(|text| item(text.trim())).collect(),
        }
    }
}

/// Mixed case must be the EIP-55 checksum, which catches a mistyped digit.
pub(crate) fn parse_address(text: &str) -> Result<Address, String> {
    // The text is not repeated: it may be a key or a URL pasted in the wrong place.
    let malformed = || "must be an address: 0x and 40 hex digits".to_owned();
    let digits = text.trim().strip_prefix("0x").filter(|digits| digits.len() == 40).ok_or_else(malformed)?;
    let address: Address = digits.parse().map_err(|_| malformed())?;
    let mixed_case = digits != digits.to_ascii_lowercase() && digits != digits.to_ascii_uppercase();
    if mixed_case && address.to_checksum(None)[2..] != *digits {
        return Err(format!("holds the address 0x{digits}, whose EIP-55 checksum is wrong; look for a mistyped digit"));
    }
    Ok(address)
}

pub(crate) fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    let address = text.to_socket_addrs().ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    address.ok_or_else(|| format!("must be an address and a port, such as 127.0.0.1:8080, not `{}`", excerpt(text)))
}
