//! `sync`

use std::io::{self, IsTerminal};

use indicatif::{ProgressBar, ProgressStyle};
use tracing::level_filters::LevelFilter;

use super::{Failure, logging, output, serve::stop_signal, settings::Settings};
use crate::{cache::IndexStatus, resolver::Resolver};

#[derive(clap::Args)]
pub(super) struct Sync {
    #[command(flatten)]
    settings: Settings,
}

impl Sync {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let config = self.settings.load(None).await?;
        if !config.networks.iter().any(|network| network.index) {
            return Err("there is nothing to sync: no network has `index = true`".into());
        }
        // The bar shows only on a terminal; elsewhere the log reports progress.
        let level = if io::stderr().is_terminal() { LevelFilter::ERROR } else { LevelFilter::INFO };
        logging::start(config.log_format, level)?;
        let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} blocks, {eta} left")?;
        let (bar, stop) = (ProgressBar::no_length().with_style(style), stop_signal()?);
        let resolver = Resolver::new(config)?;
        let outcome: Result<(), Failure> = tokio::select! {
            synced = resolver.sync(|indexes| draw(&bar, indexes)) => synced.map_err(Failure::from),
            () = stop => Err("stopped early; the next run goes on from here".into()),
        };
        bar.finish_and_clear();
        outcome?;
        for index in resolver.indexes() {
            output::print(format_args!(
                "chain {}: indexed through block {}",
                index.chain_id,
                index.cursor.unwrap_or(0)
            ))?;
        }
        Ok(())
    }
}

fn draw(bar: &ProgressBar, indexes: &[IndexStatus]) {
    let Some(left) = indexes.iter().map(|index| index.blocks_left).sum::<Option<u64>>() else { return };
    let done: u64 = indexes.iter().map(|index| index.blocks_done).sum();
    let is_first = bar.length().is_none();
    bar.set_length(done + left);
    bar.set_position(done);
    if is_first {
        // Blocks from earlier runs say nothing of this one's speed.
        bar.reset_eta();
    }
}
