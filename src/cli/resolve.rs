//! `resolve`

use tracing::level_filters::LevelFilter;

use super::{Failure, logging, output, settings::Settings};
use crate::{did::DidUrl, driver, resolver::Resolver};

#[derive(clap::Args)]
pub(super) struct Resolve {
    /// A DID, with `?versionId=…` or `#fragment` if you like
    did_url: String,
    /// The form of the result, as the driver's Accept header
    #[arg(long, value_name = "TYPE", default_value = "*/*")]
    accept: String,
    #[command(flatten)]
    settings: Settings,
}

impl Resolve {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let url = DidUrl::parse(self.did_url.trim());
        let config = match &url {
            Ok(url) => self.settings.load(Some(url.did.network())).await?,
            Err(_) => crate::config::Config::default(),
        };
        logging::start(config.log_format, LevelFilter::ERROR)?;
        let answer = driver::answer(&Resolver::one_shot(config)?, self.did_url.trim(), url, &self.accept).await;
        match serde_json::from_str::<serde_json::Value>(&answer.body) {
            Ok(json) => output::print_json(&json)?,
            // A list of URLs, which are ASCII.
            Err(_) => output::print(answer.body.replace('\r', "").trim_end())?,
        }
        answer.error.map_or(Ok(()), |error| Err(error.into()))
    }
}
