//! What the portal has asked wallets and passkeys to sign, and what has come back. Nobody else chooses a nonce.

use std::{fmt, time::Duration};

use alloy_primitives::{Address, B256};

use super::{
    expiring::{Expiring, Visitor},
    secret::new_secret,
    store::Approval,
};
use crate::control::{PublicKey, random::random};

/// How long a page shows the same code.
pub(super) const SHOWN_FOR: Duration = Duration::from_secs(10 * 60);
/// How long a code works, so that one scanned at the last moment does too.
pub(super) const VALID_FOR: Duration = Duration::from_secs(20 * 60);

/// What a signature is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Topic {
    SignIn,
    /// By its number.
    Invitation(u64),
    /// Another key for this identity.
    Device(Address),
    /// By its instruction's hash.
    Proposal(B256),
}

/// One browser's page for one topic.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Place {
    /// The digest of its cookie.
    pub(super) browser: B256,
    pub(super) topic: Topic,
}

#[derive(Clone)]
pub(super) struct Prompt {
    pub(super) id: String,
    pub(super) place: Place,
    /// Wallets sign it in hex, and passkeys as it is.
    pub(super) nonce: B256,
    /// What a member types on the wallet's device to confirm a sign-in.
    pub(super) short_code: String,
}

/// That somebody has signed a random nonce.
#[derive(Clone)]
pub(super) struct Proof {
    /// The signer; for a passkey that signs in, both keys that its signature fits.
    pub(super) keys: Vec<PublicKey>,
    pub(super) audience: String,
    /// The identity that the credential or passkey was made for, on its own word.
    pub(super) hint: Option<Address>,
}

/// A wallet's answer that waits for a word from the wallet's device.
#[derive(Clone)]
pub(super) struct Confirmation {
    pub(super) prompt: Prompt,
    pub(super) subject: Unconfirmed,
}

#[derive(Clone)]
pub(super) enum Unconfirmed {
    SignIn { proof: Proof, tries_left: u8 },
    Approval(Box<Approval>),
}

pub(super) struct Prompts {
    shown: Expiring<Place, String>,
    open: Expiring<String, Prompt>,
    /// By the digest of the secret in their link.
    pub(super) confirmations: Expiring<B256, Confirmation>,
    /// Those that their browser has yet to fetch.
    pub(super) proofs: Expiring<Place, Proof>,
    /// Where a browser was going when it was asked to sign in. A wallet on the same device comes back without that.
    pub(super) destinations: Expiring<Place, String>,
    /// What a page should say about the wallet's last step.
    pub(super) notices: Expiring<Place, Notice>,
}

#[derive(Clone)]
pub(super) struct Notice {
    pub(super) text: String,
    pub(super) is_failure: bool,
}

impl Topic {
    pub(super) fn visitor(self) -> Visitor {
        if self == Self::SignIn { Visitor::Stranger } else { Visitor::Member }
    }
}

/// It is stored in this form.
impl fmt::Display for Topic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SignIn => formatter.write_str("sign-in"),
            Self::Invitation(number) => write!(formatter, "invitation {number}"),
            Self::Device(identity) => write!(formatter, "device {identity}"),
            Self::Proposal(hash) => write!(formatter, "proposal {hash}"),
        }
    }
}

impl Prompts {
    pub(super) fn new() -> Self {
        Self {
            shown: Expiring::new(SHOWN_FOR),
            open: Expiring::new(VALID_FOR),
            confirmations: Expiring::new(SHOWN_FOR),
            proofs: Expiring::new(SHOWN_FOR),
            destinations: Expiring::new(SHOWN_FOR),
            notices: Expiring::new(SHOWN_FOR),
        }
    }

    /// The prompt that a page shows, which stays the same when it is reloaded.
    pub(super) fn at(&self, place: Place) -> Prompt {
        if let Some(prompt) = self.shown.get(&place).and_then(|id| self.open.get(&id)) {
            return prompt;
        }
        let nonce = if let Topic::Proposal(hash) = place.topic { hash } else { random() };
        let short_code = format!("{:06}", u64::from(random::<8>()) % 1_000_000);
        let prompt = Prompt { id: new_secret(), place, nonce, short_code };
        self.shown.insert(place.topic.visitor(), place, prompt.id.clone());
        self.open.insert(place.topic.visitor(), prompt.id.clone(), prompt.clone());
        prompt
    }

    pub(super) fn get(&self, id: &str) -> Option<Prompt> {
        self.open.get(&id.to_owned())
    }

    /// Uses up a random nonce. False if somebody else has.
    pub(super) fn spend(&self, prompt: &Prompt) -> bool {
        self.notices.take(&prompt.place);
        self.open.take(&prompt.id).is_some()
    }

    pub(super) fn report_failure(&self, place: Place, text: impl Into<String>) {
        self.notices.insert(place.topic.visitor(), place, Notice { text: text.into(), is_failure: true });
    }

    pub(super) fn report_progress(&self, place: Place, text: impl Into<String>) {
        self.notices.insert(place.topic.visitor(), place, Notice { text: text.into(), is_failure: false });
    }
}
