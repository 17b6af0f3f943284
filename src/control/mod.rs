//! Deploying IdentityController, and creating and changing the identities that it manages.
//!
//! A change is an [`Instruction`]. Wallets approve it by answering a presentation request whose nonce is its hash, and
//! anyone may pay to submit their [`Token`]s. Passkeys approve with an [`Assertion`] whose challenge is the hash.
//!
//! ```no_run
//! use ethr_resolver::control::{Changes, Client, Credentials, Error, Payer, Submission, Token};
//!
//! # fn ask_wallet(nonce: &str) -> String { String::new() }
//! # async fn example(config: ethr_resolver::Config, payer: Payer, did: ethr_resolver::Did) -> Result<(), Error> {
//! let client = Client::new(config)?.with_payer(payer);
//! let mut changes = Changes::default();
//! changes.add_services.push(("LinkedDomains".into(), "https://member.example".into()));
//! let instruction = client.propose(&did, &changes).await?;
//! let tokens = Token::extract(&ask_wallet(&instruction.presentation_nonce()))?;
//! let receipt = client.submit(&Submission::new(instruction, tokens, Credentials::Refuse)?).await?;
//! println!("{receipt}");
//! # Ok(()) }
//! ```

mod abi;
mod artifacts;
pub(crate) mod client;
mod deploy;
mod error;
pub(crate) mod evidence;
pub(crate) mod instruction;
pub(crate) mod paying;
pub(crate) mod random;
mod receipt;
pub mod relay;
#[cfg(feature = "driver")]
pub(crate) mod sponsor;
mod upgrade;

pub use alloy_primitives::{B256, B512, Bytes};
pub use client::{Audience, Client, Salt};
pub use deploy::{DeployOptions, Deployment, deploy};
pub use error::Error;
pub use evidence::{Assertion, Credentials, PrivateKey, PublicKey, Submission, Token};
pub use instruction::{Changes, Instruction, Operation};
pub use paying::Payer;
pub use receipt::Receipt;
pub use upgrade::{Progress, Step, Upgrade, UpgradeOptions, upgrade};
