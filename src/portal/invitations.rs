//! The trust anchor's side of invitations.

use std::fmt;

use super::{
    error::Error,
    name::checked_name,
    public_url::PublicUrl,
    secret::{digest, new_secret},
    store::{Setting, Store},
};
use crate::{config::Config, did::Did};

/// The invitations in a portal's database. It works while the portal runs, and contacts no node.
pub struct Invitations(Store);

/// One invitation. Its link is not kept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Invitation {
    /// Its number, by which it is withdrawn.
    pub number: u64,
    /// Whom it is for.
    pub name: String,
    /// The last Unix second at which it can be used.
    pub expires_at: u64,
    /// What has become of it.
    pub state: InvitationState,
}

/// What has become of an invitation.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InvitationState {
    /// It can be used.
    Open,
    /// Somebody has enrolled with it, and has this DID.
    Used(Did),
    /// Its week has passed.
    Expired,
    /// The trust anchor has withdrawn it.
    Withdrawn,
}

impl Invitations {
    /// Opens `portal.sqlite` in `config`'s `data_dir`, or creates it.
    pub fn open(config: &Config) -> Result<Self, Error> {
        Store::open(&config.data_dir).map(Self)
    }

    /// Where the portal ran last, if it has.
    pub fn public_url(&self) -> Result<Option<PublicUrl>, Error> {
        self.0.setting(Setting::PublicUrl)?.map(|url| url.parse()).transpose()
    }

    /// A link that enrols one member, within a week.
    pub fn create(&self, name: &str, url: &PublicUrl) -> Result<String, Error> {
        let secret = new_secret();
        self.0.add_invitation(digest(&secret), &checked_name(name)?)?;
        Ok(format!("{url}/invitation/{secret}"))
    }

    /// All of them, oldest first.
    pub fn list(&self) -> Result<Vec<Invitation>, Error> {
        Ok(self.0.invitations()?.into_iter().map(|stored| stored.invitation).collect())
    }

    /// Ends an invitation that has not been used.
    pub fn withdraw(&self, number: u64) -> Result<(), Error> {
        if self.0.withdraw_invitation(number)? {
            return Ok(());
        }
        Err(Error::Invalid(format!("there is no invitation {number}, or it has been used")))
    }
}

impl fmt::Debug for Invitations {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Invitations").finish_non_exhaustive()
    }
}
