//! `upgrade`

use std::time::Duration;

use alloy_primitives::Address;
use tracing::level_filters::LevelFilter;

use super::{
    Failure, logging,
    output::{note, print},
    paying::Paying,
    settings::Settings,
};
use crate::{
    clock::rfc3339,
    config::parse_address,
    control::{self, Progress, Step, UpgradeOptions},
    did::NetworkId,
};

#[derive(clap::Args)]
pub(super) struct Upgrade {
    /// Use code that is deployed already [default: deploy this release's]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    implementation: Option<Address>,
    /// Upgrade even if the controller has this release's code, or a later one's
    #[arg(long)]
    force: bool,
    /// Also hand the controller to a new timelock with this delay, such as 7d, or change its timelock's delay
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    upgrade_delay: Option<Duration>,
    /// Who schedules and executes in the new timelock [default: the present owner]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, requires = "upgrade_delay")]
    owner: Option<Address>,
    /// Go on with the timelock that an unfinished hand-over deployed
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, requires = "upgrade_delay")]
    timelock: Option<Address>,
    /// The network, as in a DID, if several are configured
    #[arg(long, value_name = "NAME", value_parser = NetworkId::parse)]
    network: Option<NetworkId>,
    #[command(flatten)]
    paying: Paying,
    #[command(flatten)]
    settings: Settings,
}

impl Upgrade {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let Self { implementation, force, upgrade_delay, owner, timelock, .. } = self;
        let payer = self.paying.payer()?;
        let (mut config, chain_id) = self.settings.load_one(self.network).await?;
        logging::start(config.log_format, LevelFilter::INFO)?;
        let options = UpgradeOptions { implementation, force, upgrade_delay, owner, timelock };
        let upgrade = control::upgrade(config.network_mut(chain_id), payer, &options).await?;

        print(format_args!("controller      {}\nimplementation  {}", upgrade.controller, upgrade.implementation))?;
        if let Some(timelock) = upgrade.timelock {
            print(format_args!("timelock        {timelock}"))?;
        }
        for Step { purpose, progress } in &upgrade.steps {
            print(match progress {
                Progress::Sent(receipt) => format!("done            {purpose}: {receipt}"),
                Progress::Waiting(ready_at) => format!("waiting         {purpose}: until {}", rfc3339(*ready_at)),
                Progress::ForOwner { to, data } => format!("to send         {purpose}\n  to    {to}\n  data  {data}"),
            })?;
        }
        say_what_is_next(&upgrade, upgrade.timelock.filter(|_| upgrade_delay.is_some()))
    }
}

fn say_what_is_next(upgrade: &control::Upgrade, timelock: Option<Address>) -> Result<(), Failure> {
    let count = |is_it: fn(&Progress) -> bool| upgrade.steps.iter().filter(|step| is_it(&step.progress)).count();
    let waiting = count(|progress| matches!(progress, Progress::Waiting(_)));
    let timelock = timelock.map(|timelock| format!(" --timelock {timelock}")).unwrap_or_default();
    let again = format!("run this again with --implementation {}{timelock}", upgrade.implementation);
    if upgrade.steps.is_empty() {
        note("The controller is as asked already. Nothing was sent.");
    } else if waiting == upgrade.steps.len() {
        return Err(format!("the delay has not passed, so nothing was sent; then {again}").into());
    } else if count(|progress| matches!(progress, Progress::ForOwner { .. })) > 0 {
        note(format_args!(
            "The paying account may not send the rest. Have the owner send those calls in order, an `execute` only \
             once the timelock's delay has passed. To see what is left, {again}."
        ));
    } else if waiting > 0 {
        note(format_args!("Tell the members what is coming. After the delay, {again}."));
    }
    Ok(())
}
