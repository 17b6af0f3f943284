//! `check`

use super::{Failure, output, settings::Settings};
use crate::resolver::{Resolver, Severity};

#[derive(clap::Args)]
pub(super) struct Check {
    #[command(flatten)]
    settings: Settings,
}

impl Check {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let config = self.settings.load(None).await?;
        if config.networks.is_empty() {
            return Err("there is nothing to check: no network is configured; give --config or --rpc".into());
        }
        let findings = Resolver::one_shot(config)?.diagnose().await;
        for finding in &findings {
            output::print(finding)?;
        }
        match findings.iter().filter(|finding| finding.severity == Severity::Problem).count() {
            0 => Ok(()),
            1 => Err("1 problem to mend".into()),
            count => Err(format!("{count} problems to mend").into()),
        }
    }
}
