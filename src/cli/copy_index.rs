//! `copy-index`

use super::{Failure, output, settings::Settings};
use crate::cache::index::{Destination, copy};

#[derive(clap::Args)]
pub(super) struct CopyIndex {
    /// Where to: the database in index_url, or the file in data_dir. The other is the source
    #[arg(long, value_parser = ["postgres", "sqlite"])]
    to: String,
    /// Copy only this chain's index [default: every network's that has one]
    #[arg(long, value_name = "ID")]
    chain_id: Option<u64>,
    #[command(flatten)]
    settings: Settings,
}

impl CopyIndex {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let config = self.settings.without_flags()?;
        let is_wanted = |chain_id| self.chain_id.is_none_or(|wanted| wanted == chain_id);
        let networks =
            Vec::from_iter(config.networks.iter().filter(|network| network.index && is_wanted(network.chain_id)));
        if networks.is_empty() {
            return Err("there is nothing to copy: no such network has `index = true`".into());
        }
        let destination = if self.to == "sqlite" { Destination::Sqlite } else { Destination::Postgres };
        for network in networks {
            let copied = copy(&config, network, destination).await?;
            output::print(format_args!(
                "chain {}: copied {} rows, through block {}, to {}",
                network.chain_id, copied.rows, copied.cursor, copied.into
            ))?;
        }
        Ok(())
    }
}
