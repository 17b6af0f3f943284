//! `submit`

use std::path::PathBuf;

use tracing::level_filters::LevelFilter;

use super::{Failure, files, logging, output, paying::Paying, settings::Settings};
use crate::control::{Assertion, Client, Credentials, Submission, Token, relay};

#[derive(clap::Args)]
pub(super) struct Submit {
    /// The instruction
    file: PathBuf,
    /// Each approval: a VP JWT, an SD-JWT presentation, a vp_token that holds either, or a passkey's assertion as JSON
    #[arg(value_name = "TOKEN_FILE", required = true)]
    tokens: Vec<PathBuf>,
    /// Have this relay pay, so that no paying key is needed
    #[arg(long, value_name = "URL", conflicts_with = "keystore")]
    relay: Option<String>,
    /// Allow a token that holds a credential, which then is public on chain for ever
    #[arg(long)]
    publish_credential: bool,
    #[command(flatten)]
    paying: Paying,
    #[command(flatten)]
    settings: Settings,
}

impl Submit {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let submission = self.submission()?;
        let config = self.settings.load(Some(submission.instruction().did().network())).await?;
        logging::start(config.log_format, LevelFilter::ERROR)?;
        let receipt = match &self.relay {
            Some(url) => {
                // A member without a node leaves the checks that need one to the relay.
                if config.networks.iter().any(|network| !network.controllers.is_empty()) {
                    Client::new(config)?.simulate(&submission).await?;
                }
                relay::submit(url, &submission).await?
            }
            None => Client::new(config)?.with_payer(self.paying.payer()?).submit(&submission).await?,
        };
        Ok(output::print_json(&receipt)?)
    }

    fn submission(&self) -> Result<Submission, Failure> {
        let instruction = files::instruction(&self.file)?;
        let (mut tokens, mut passkeys) = (Vec::new(), Vec::new());
        for path in &self.tokens {
            let found =
                files::read(path, |text| match serde_json::from_str(text).ok().as_ref().and_then(Assertion::find) {
                    Some(found) => found.map(|found| passkeys.extend(found)).map(|()| Vec::new()),
                    None if text.trim_start().starts_with('\'') => Token::extract(crate::text::unquoted(text)),
                    None => Token::extract(text),
                })?;
            if !self.publish_credential && found.iter().any(Token::holds_credential) {
                let file = files::shown(path);
                let advice = "give --publish-credential if its holder agrees, or present an SD-JWT";
                return Err(
                    format!("{file} holds a credential, which would be public on chain for ever; {advice}").into()
                );
            }
            tokens.extend(found);
        }
        Ok(Submission::with_passkeys(instruction, tokens, passkeys, Credentials::Publish)?)
    }
}
