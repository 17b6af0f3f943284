//! `portal serve`, `invite`, `invitations` and `withdraw`

use std::{net::SocketAddr, path::PathBuf};

use alloy_primitives::Address;
use tracing::level_filters::LevelFilter;

use super::{
    Failure, files,
    limits::LimitFlags,
    logging, output,
    paying::Paying,
    serve::{announce, bind, stop_signal},
    settings::Settings,
};
use crate::{
    clock::rfc3339,
    config::{parse_address, parse_listen},
    did::NetworkId,
    portal::{self, Certificate, InvitationState, Invitations, Options, PublicUrl},
};

#[derive(clap::Subcommand)]
pub(super) enum Portal {
    /// Run the portal
    Serve(Box<Serve>),
    /// Print a link that enrols one member, within a week
    Invite {
        /// The member's name, which stays off the chain
        #[arg(long)]
        name: String,
        /// Where the portal is reached [default: where it ran last]
        #[arg(long, value_name = "URL")]
        public_url: Option<PublicUrl>,
        #[command(flatten)]
        settings: Settings,
    },
    /// List the invitations, and what has become of each
    Invitations {
        #[command(flatten)]
        settings: Settings,
    },
    /// End an invitation that has not been used
    Withdraw {
        /// Its number, as `invitations` lists it
        number: u64,
        #[command(flatten)]
        settings: Settings,
    },
}

#[derive(clap::Args)]
pub(super) struct Serve {
    /// Where browsers and wallets reach it, for good [default: as last time, or else http://localhost:PORT]
    #[arg(long, value_name = "URL")]
    public_url: Option<PublicUrl>,
    /// Where to listen
    #[arg(long, value_name = "ADDRESS", value_parser = parse_listen, default_value = "127.0.0.1:8082")]
    listen: SocketAddr,
    /// A PEM chain that wallets trust, for signing credentials and requests [default: the portal makes its own]
    #[arg(long, value_name = "FILE", requires = "certificate_key")]
    certificate: Option<PathBuf>,
    /// Its P-256 key, as PEM or a JWK
    #[arg(long, value_name = "FILE", requires = "certificate")]
    certificate_key: Option<PathBuf>,
    /// For wallets that open no redirect. Whoever shows a member the portal's QR code then collects an approval
    #[arg(long)]
    no_device_confirmation: bool,
    /// How many organisations a member may create
    #[arg(long, value_name = "N", default_value_t = Options::default().max_organisations, value_parser = clap::value_parser!(u32).range(..=100))]
    max_organisations: u32,
    /// Also serve the identities that this account created; may be repeated
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    earlier_payer: Vec<Address>,
    /// The network, as in a DID, if several are configured
    #[arg(long, value_name = "NAME", value_parser = NetworkId::parse)]
    network: Option<NetworkId>,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    paying: Paying,
    #[command(flatten)]
    settings: Settings,
}

impl Portal {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let open = |settings: Settings| Ok::<_, Failure>(Invitations::open(&settings.without_flags()?)?);
        match self {
            Self::Serve(command) => command.run().await,
            Self::Invite { name, public_url, settings } => {
                let invitations = open(settings)?;
                let url = public_url.or(invitations.public_url()?);
                let url =
                    url.ok_or("no portal has run with this data_dir yet; start `portal serve`, or give --public-url")?;
                Ok(output::print(invitations.create(&name, &url)?)?)
            }
            Self::Invitations { settings } => list(&open(settings)?),
            Self::Withdraw { number, settings } => {
                open(settings)?.withdraw(number)?;
                output::note(format_args!("Invitation {number} is withdrawn."));
                Ok(())
            }
        }
    }
}

fn list(invitations: &Invitations) -> Result<(), Failure> {
    let all = invitations.list()?;
    if all.is_empty() {
        output::note("There are no invitations; make one with `portal invite`.");
    }
    for invitation in all {
        let state = match invitation.state {
            InvitationState::Open => format!("open until {}", rfc3339(invitation.expires_at)),
            InvitationState::Used(did) => format!("used by {did}"),
            InvitationState::Expired => "expired".to_owned(),
            InvitationState::Withdrawn => "withdrawn".to_owned(),
        };
        output::print(format_args!("{}\t{}\t{state}", invitation.number, invitation.name))?;
    }
    Ok(())
}

impl Serve {
    async fn run(self) -> Result<(), Failure> {
        let payer = self.paying.payer()?;
        let (config, chain_id) = self.settings.load_one(self.network).await?;
        logging::start(config.log_format, LevelFilter::INFO)?;
        let mut certificate = None;
        if let Some((chain, key)) = self.certificate.zip(self.certificate_key) {
            let key = files::read(&key, str::parse)?;
            certificate = Some(files::read(&chain, |pem| Certificate::new(pem, key))?);
        }
        let options = Options {
            limits: self.limits.limits(),
            certificate,
            device_confirmation: !self.no_device_confirmation,
            max_organisations: self.max_organisations,
            earlier_payers: self.earlier_payer,
        };

        let (stop, listener) = (stop_signal()?, bind(self.listen).await?);
        let url = match self.public_url.or(Invitations::open(&config)?.public_url()?) {
            Some(url) => url,
            None => format!("http://localhost:{}", listener.local_addr()?.port()).parse()?,
        };
        let port = listener.local_addr()?.port();
        if url.to_string().starts_with("http://") && url.to_string() != format!("http://localhost:{port}") {
            tracing::warn!(
                "links lead to {url}, and this listens on port {port}; give --public-url unless that is meant"
            );
        }
        let about = format!("paying from {}, for members at {url}", payer.address());
        let portal = portal::Portal::open(config, chain_id, payer, url, options)?;
        tracing::info!("{about}");
        announce(&listener)?;
        portal.serve(listener, stop).await;
        Ok(())
    }
}
