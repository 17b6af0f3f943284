//! `deploy`

use std::{
    convert::Infallible,
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use alloy_primitives::Address;
use tracing::level_filters::LevelFilter;

use super::{
    Failure,
    files::{self, Readers},
    logging,
    output::{note, print},
    paying::Paying,
    settings::Settings,
};
use crate::{
    config::{Network, RpcTarget, parse_address, parse_rpc_url},
    control::{self, DeployOptions, Deployment},
    did::NetworkId,
};

#[derive(clap::Args)]
#[command(mut_arg("controller", |argument| argument.hide(true).conflicts_with("out")))]
pub(super) struct Deploy {
    /// Also deploy a registry, from EthereumDIDRegistry.json in the npm package ethr-did-registry
    #[arg(long, value_name = "FILE", conflicts_with_all = ["registry", "from_block"])]
    registry_artifact: Option<PathBuf>,
    /// Who may upgrade the controller, and so controls every identity [default: the paying account]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    owner: Option<Address>,
    /// Make every upgrade wait this long in a timelock, such as 7d, so that members have time to leave
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    upgrade_delay: Option<Duration>,
    /// The block that created an existing registry [default: looked up]
    #[arg(long, value_name = "NUMBER")]
    from_block: Option<u64>,
    /// Where to write the configuration
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Replace that file if it exists
    #[arg(long)]
    force: bool,
    /// The network, as in a DID, if several are configured
    #[arg(long, value_name = "NAME", value_parser = NetworkId::parse)]
    network: Option<NetworkId>,
    #[command(flatten)]
    paying: Paying,
    #[command(flatten)]
    settings: Settings,
}

impl Deploy {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let out = files::shown(&self.out);
        let unwritable = |error: io::Error| match error.kind() {
            io::ErrorKind::AlreadyExists => format!("{out} exists already; give --force to replace it"),
            _ => format!("cannot write {out}: {error}"),
        };
        check_writable(&self.out, self.force).map_err(unwritable)?;
        let payer = self.paying.payer()?;
        let whole = |path: &Path| files::read(path, |json| Ok::<_, Infallible>(json.to_owned()));
        let registry_artifact = self.registry_artifact.as_deref().map(whole).transpose()?;
        let (mut config, chain_id) = self.settings.load_one(self.network).await?;
        logging::start(config.log_format, LevelFilter::INFO)?;
        let network = config.network_mut(chain_id);
        if registry_artifact.is_none() && network.registry_address().is_err() {
            return Err(
                format!("no registry is known on chain {chain_id}; give --registry or --registry-artifact").into()
            );
        }

        let options = DeployOptions {
            registry_artifact,
            owner: self.owner,
            from_block: self.from_block,
            upgrade_delay: self.upgrade_delay,
        };
        let deployment = control::deploy(network, payer, &options).await?;
        let Deployment { registry, controller, implementation, owner, timelock, from_block } = deployment;
        let written = write_configuration(&self.out, self.force, network, &deployment);
        print(format_args!(
            "registry        {registry}\ncontroller      {controller}\nimplementation  {implementation}\nowner           {owner}"
        ))?;
        if let Some(timelock) = timelock {
            print(format_args!("timelock        {timelock}"))?;
        }
        written.map_err(unwritable)?;
        if from_block.is_none() {
            note("The node cannot tell which block created the registry, so from_block is 0. Set it to index faster.");
        }
        if self.owner.is_none() {
            note(
                "The paying account can upgrade the controller, and so take over every identity. Hand that to a multisig.",
            );
        }
        note(format_args!("Wrote {out}. Next: ethr-resolver serve --config {out}"));
        Ok(())
    }
}

/// Finds out before any gas is spent, and leaves the file as it was.
fn check_writable(path: &Path, force: bool) -> io::Result<()> {
    if force && path.exists() {
        return fs::OpenOptions::new().write(true).open(path).map(drop);
    }
    files::creating(Readers::Owner).open(path).map(drop).and_then(|()| fs::remove_file(path))
}

fn write_configuration(path: &Path, force: bool, network: &Network, deployment: &Deployment) -> io::Result<()> {
    let urls = Vec::from_iter(network.rpc.iter().filter_map(|rpc| match &rpc.0 {
        RpcTarget::Url(url) => Some(url.trim()),
        RpcTarget::Provider(_) => None,
    }));
    let may_hold_key =
        |url: &&str| parse_rpc_url(url).is_ok_and(|url| url.as_str() != url.origin().ascii_serialization() + "/");
    let mut options = files::creating(if urls.iter().any(may_hold_key) { Readers::Owner } else { Readers::Anyone });
    let mut file = options.create_new(!force).create(true).truncate(true).open(path)?;
    let lines = [
        "[[network]]".to_owned(),
        format!("chain_id = {}", network.chain_id),
        format!("rpc = {}", toml::Value::from(urls)),
        format!("registry = \"{}\"", deployment.registry),
        format!("controllers = [\"{}\"]", deployment.controller),
        format!("from_block = {}", deployment.from_block.unwrap_or(0)),
        "index = true\n".to_owned(),
    ];
    file.write_all(lines.join("\n").as_bytes())
}
