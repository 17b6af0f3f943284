//! What the portal's routes and jobs share.

use std::fs::File;

use alloy_primitives::Address;

use super::{
    Options,
    activity::Activity,
    error::{Error, Problem},
    governance::GovernanceNotes,
    jobs::Jobs,
    openid::{Certificate, Issuer, Scans},
    prompts::Prompts,
    public_url::PublicUrl,
    signing_in::StrangerRate,
    store::{Setting, Store},
};
use crate::{
    config::Config,
    control::{self, Client, Payer, client::only_controller, paying::budget::Ledger, sponsor::Sponsor},
    did::Did,
    resolver::Resolver,
};

pub(super) struct App {
    pub(super) url: PublicUrl,
    pub(super) options: Options,
    pub(super) chain_id: u64,
    pub(super) controller: Address,
    pub(super) payer: Address,
    pub(super) sponsor: Sponsor,
    pub(super) store: Store,
    pub(super) certificate: Certificate,
    pub(super) issuer: Issuer,
    pub(super) scans: Scans,
    pub(super) prompts: Prompts,
    pub(super) jobs: Jobs,
    pub(super) activity: Activity,
    pub(super) governance: GovernanceNotes,
    pub(super) stranger_rate: StrangerRate,
    /// Held while a new proposal is compared with the others.
    pub(super) proposing: parking_lot::Mutex<()>,
    /// Set once the controller is known to take passkeys.
    takes_passkeys: tokio::sync::OnceCell<()>,
    _lock: File,
}

impl App {
    pub(super) fn open(
        mut config: Config,
        chain_id: u64,
        payer: Payer,
        url: PublicUrl,
        options: Options,
    ) -> Result<Self, Error> {
        config.networks.retain(|network| network.chain_id == chain_id);
        let network =
            config.networks.first().ok_or_else(|| Error::Invalid(format!("chain {chain_id} is not configured")))?;
        let controller = only_controller(network)?;
        let store = Store::open(&config.data_dir)?;
        let lock = store.lock()?;
        store.bind_to(&format!("controller {controller} on chain {chain_id}"))?;
        let certificate = match options.certificate.clone() {
            Some(given) => given.check_for(&url).map(|()| given)?,
            None => Certificate::own(&store, &url)?,
        };
        if let Some(earlier) = store.setting(Setting::PublicUrl)?.filter(|earlier| earlier != url.origin()) {
            tracing::warn!(
                "the public URL was {earlier}; passkeys and wallets that enrolled there may not work at {url}"
            );
        }
        store.set(Setting::PublicUrl, url.origin())?;
        if !options.device_confirmation {
            tracing::warn!(
                "device confirmation is off: whoever shows a member this portal's QR code collects an approval"
            );
        }
        let ledger = Ledger::stored(store.clone()).map_err(|reason| store.failure(format!("its ledger: {reason}")))?;
        Ok(Self {
            payer: payer.address(),
            sponsor: Sponsor::new(Client::new(config)?.with_payer(payer), options.limits.clone(), ledger),
            url,
            options,
            chain_id,
            controller,
            store,
            certificate,
            issuer: Issuer::new(),
            scans: Scans::new(),
            prompts: Prompts::new(),
            jobs: Jobs::default(),
            activity: Activity::default(),
            governance: GovernanceNotes::default(),
            stranger_rate: StrangerRate::new(),
            proposing: parking_lot::Mutex::default(),
            takes_passkeys: tokio::sync::OnceCell::new(),
            _lock: lock,
        })
    }

    pub(super) fn client(&self) -> &Client {
        &self.sponsor.client
    }

    pub(super) fn resolver(&self) -> &Resolver {
        &self.client().resolver
    }

    pub(super) fn did(&self, identity: Address) -> Did {
        Did::new(self.chain_id, identity)
    }

    /// The identity of a DID on this portal's chain, in any spelling.
    pub(super) fn identity_in(&self, did: &str) -> Result<Address, Problem> {
        let did: Did = did.trim().parse()?;
        self.resolver().chain(did.network())?;
        Ok(did.address())
    }

    /// The first controller takes none, and a passkey that enrolled there could never approve.
    pub(super) async fn takes_passkeys(&self) -> Result<bool, Problem> {
        let ask = || self.client().require_upgraded(self.chain_id, self.controller, "passkeys");
        match self.takes_passkeys.get_or_try_init(ask).await {
            Ok(()) => Ok(true),
            Err(control::Error::Refused(_)) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}
