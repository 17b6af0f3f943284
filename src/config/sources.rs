//! Layering the configuration file and the environment over the defaults.

use std::path::Path;

use super::{
    Config, ControllerMethod, IndexUrl, KeyFormat, LogFormat, Network, Rpc,
    network::{check_name, parse_rpc_url},
    value::{Value, parse_address, parse_listen},
};
use crate::{
    error::Error,
    text::{self, decimal, excerpt},
};

const ENV_PREFIX: &str = "ETHR_RESOLVER_";

/// Variables with our prefix that the command line reads for itself.
const NOT_SETTINGS: &[&str] = &["CONFIG", "LOG", "PRIVATE_KEY", "KEYSTORE_PASSWORD"];

impl Config {
    /// The defaults, then `file` if there is one, then the `ETHR_RESOLVER_*` environment variables.
    pub fn load(file: Option<&Path>) -> Result<Self, Error> {
        let mut config = file.map_or_else(|| Ok(Self::default()), Self::from_file)?;
        for (name, value) in std::env::vars_os() {
            config.apply_variable(&name.to_string_lossy(), &value.to_string_lossy())?;
        }
        Ok(config)
    }

    /// The defaults, then a TOML file. `data_dir` is relative to the file.
    pub fn from_file(path: &Path) -> Result<Self, Error> {
        let origin = excerpt(&path.to_string_lossy());
        let text = text::read_file(path).map_err(|error| Error::Config(format!("cannot read {origin}: {error}")))?;
        let mut config = Self::from_toml(&text, &origin)?;
        config.data_dir = path.parent().unwrap_or(Path::new("")).join(&config.data_dir);
        Ok(config)
    }

    fn from_toml(text: &str, origin: &str) -> Result<Self, Error> {
        // toml's own report quotes the line, which may hold an API key.
        let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
            Error::Config(format!("{origin} is not TOML at line {line}: {}", excerpt(error.message())))
        })?;
        // It was probably cut short, and taking it for no file would bring in the public endpoints.
        if table.is_empty() {
            return Err(Error::Config(format!("{origin} is empty; add a [[network]] section, or name no file")));
        }
        let mut config = Self::default();
        for (key, value) in &table {
            if key != "network" {
                config.set(key, &Value(value)).map_err(|reason| refusal(key, origin, &reason))?;
                continue;
            }
            let not_tables = || refusal(key, origin, "must be written as [[network]] sections");
            for (position, section) in value.as_array().ok_or_else(not_tables)?.iter().enumerate() {
                let origin = format!("[[network]] {} of {origin}", position + 1);
                config.networks.push(Network::from_table(section.as_table().ok_or_else(not_tables)?, &origin)?);
            }
        }
        Ok(config)
    }

    fn apply_variable(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let Some(setting) = name.strip_prefix(ENV_PREFIX) else { return Ok(()) };
        // Kubernetes sets these in every pod beside a service named ethr-resolver.
        let is_service_link = setting == "PORT" || setting.starts_with("PORT_") || setting.starts_with("SERVICE_");
        if is_service_link || NOT_SETTINGS.contains(&setting) {
            return Ok(());
        }
        let key = setting.to_ascii_lowercase();
        let value = toml::Value::String(value.to_owned());
        match key.split_once('_').and_then(|(chain_id, key)| Some((decimal(chain_id)?, key))) {
            Some((chain_id, key)) => self.network_mut(chain_id).set(key, &Value(&value)),
            None => self.set(&key, &Value(&value)),
        }
        .map_err(|reason| refusal(name, "the environment", &reason))
    }

    fn set(&mut self, key: &str, value: &Value<'_>) -> Result<(), String> {
        match key {
            "listen" => self.listen = parse_listen(value.text()?)?,
            "data_dir" => self.data_dir = value.text()?.into(),
            "index_url" => self.index_url = Some(IndexUrl::parse(value.text()?)?),
            "key_format" => {
                self.key_format = value.choice(&[("current", KeyFormat::Current), ("legacy", KeyFormat::Legacy)])?;
            }
            "log_format" => self.log_format = value.choice(&[("text", LogFormat::Text), ("json", LogFormat::Json)])?,
            "timeout" => self.timeout = value.positive_duration()?,
            "max_events" => self.max_events = value.count()?,
            "max_history_bytes" => self.max_history_bytes = value.size()?,
            "cache_bytes" => self.cache_bytes = value.size()?,
            "max_pending" => self.max_pending = value.count()?,
            _ => return Err("is not a known top-level key".to_owned()),
        }
        Ok(())
    }
}

impl Network {
    fn from_table(table: &toml::Table, origin: &str) -> Result<Self, Error> {
        let chain_id = table.get("chain_id").map_or(Err("is missing".to_owned()), |value| Value(value).number());
        let mut network = Self::new(*chain_id.as_ref().unwrap_or(&0));
        // The other keys come first, so that a misspelt `chain_id` is reported by its spelling.
        for (key, value) in table.iter().filter(|(key, _)| *key != "chain_id") {
            network.set(key, &Value(value)).map_err(|reason| refusal(key, origin, &reason))?;
        }
        chain_id.map(|_| network).map_err(|reason| refusal("chain_id", origin, &reason))
    }

    fn set(&mut self, key: &str, value: &Value<'_>) -> Result<(), String> {
        match key {
            "rpc" => {
                self.rpc = value.list(|url| parse_rpc_url(url).map(|_| Rpc::url(url)))?;
                if self.rpc.is_empty() {
                    return Err("is empty".to_owned());
                }
            }
            "registry" => self.registry = Some(parse_address(value.text()?)?),
            "names" => self.names = value.list(|name| check_name(name).map(|()| name.to_owned()))?,
            "controllers" => self.controllers = value.list(parse_address)?,
            "controller_method" => {
                self.controller_method =
                    value.choice(&[("owner", ControllerMethod::Owner), ("key", ControllerMethod::Key)])?;
            }
            "from_block" => self.from_block = value.number()?,
            "index" => self.index = value.flag()?,
            "max_staleness" => self.max_staleness = Some(value.duration()?),
            "confirmations" => self.confirmations = value.number()?,
            "max_head_age" => self.max_head_age = Some(value.positive_duration()?),
            "max_concurrent_calls" => self.max_concurrent_calls = value.count()?,
            "poll_interval" => self.poll_interval = Some(value.positive_duration()?),
            "audit_rate" => self.audit_rate = value.count()?,
            "verify" => self.verify = value.flag()?,
            "hash_sources" => self.hash_sources = value.list(|url| parse_rpc_url(url).map(|_| Rpc::url(url)))?,
            "hash_quorum" => self.hash_quorum = Some(value.count()?),
            "trusted_code" => {
                self.trusted_code =
                    value.list(|hash| hash.parse().map_err(|_| "must hold hashes of 64 hex digits".to_owned()))?
            }
            "trust_logs" => self.trust_logs = value.flag()?,
            "idle_after" => self.idle_after = value.positive_duration()?,
            _ => return Err("is not a known key of a network".to_owned()),
        }
        Ok(())
    }
}

fn refusal(key: &str, origin: &str, reason: &str) -> Error {
    Error::Config(format!("`{}` in {origin} {reason}", excerpt(key)))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const NETWORK: &str = "[[network]]\nchain_id = 1\nrpc = ['https://node.example/SECRET']\n";

    #[test]
    fn the_environment_wins_over_the_file_and_adds_networks() {
        let mut config = Config::from_toml(&format!("timeout = '3s'\n{NETWORK}confirmations = 2"), "a.toml").unwrap();
        config.apply_variable("ETHR_RESOLVER_1_CONFIRMATIONS", " 5 ").unwrap();
        config.apply_variable("ETHR_RESOLVER_137_RPC", "https://a.example, https://b.example/SECRET").unwrap();
        config.apply_variable("ETHR_RESOLVER_PORT", "tcp://10.0.0.1:8080").unwrap();
        config.validate().unwrap();
        assert_eq!((config.timeout, config.networks[0].confirmations), (Duration::from_secs(3), 5));
        assert_eq!(format!("{:?}", config.networks[1].rpc), r#"[Rpc("a.example"), Rpc("b.example")]"#);
    }

    #[test]
    fn a_refusal_names_the_key_and_its_origin_but_no_secret() {
        let cases = [
            (" \n# nothing\n".to_owned(), "a.toml is empty"),
            ("lisen = 'x'".to_owned(), "`lisen` in a.toml is not a known"),
            (format!("{NETWORK}registry = '0x12'"), "`registry` in [[network]] 1 of a.toml must be an address"),
            (format!("{NETWORK}registry = '0x5FbDB2315678afecb367f032d93F642f64180aa4'"), "checksum is wrong"),
            (format!("{NETWORK}registry = ''"), "`registry` in [[network]] 1 of a.toml is empty"),
            (format!("{NETWORK}max_staleness = 5"), "with a unit"),
            (format!("{NETWORK}names = ['base']"), "a name of chain 8453"),
            (format!("{NETWORK}{NETWORK}"), "two networks"),
            (NETWORK.replace("= 1", "= 8453"), "`registry` of network 8453 is missing"),
            (NETWORK.replace("https", "ftp"), "`rpc` in [[network]] 1 of a.toml holds a URL that"),
            (NETWORK.replace("']", ""), "not TOML at line 3"),
            (NETWORK.replace("chain_id", "chainid"), "`chainid`"),
        ];
        for (text, expected) in cases {
            let message =
                Config::from_toml(&text, "a.toml").and_then(|config| config.validate()).unwrap_err().to_string();
            assert!(message.contains(expected) && !message.contains("SECRET"), "{message}");
        }
        let message = Config::default().apply_variable("ETHR_RESOLVER_1_RPC", "").unwrap_err().to_string();
        assert!(message.contains("`ETHR_RESOLVER_1_RPC` in the environment is empty"), "{message}");
    }

    #[test]
    fn public_endpoints_serve_only_while_nothing_is_configured() {
        let served =
            |config: Config| config.served_networks().iter().map(|network| network.chain_id).collect::<Vec<_>>();
        assert_eq!(served(Config::default()), [1, 137, 11_155_111, 100, 2442, 246, 73_799, 1_313_161_554]);
        assert!(!served(Config::default()).contains(&8453));
        assert_eq!(served(Network::new(137).into()), [137]);
    }
}
