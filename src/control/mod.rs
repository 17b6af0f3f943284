//! Deploying IdentityController, and creating and changing the identities that it manages.
//!
//! A change is an [`Instruction`]. Wallets approve it by answering a presentation request whose nonce is its hash, and
//! anyone may pay to submit their [`Token`]s.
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
mod changes;
mod client;
mod deploy;
mod describe;
mod error;
mod instruction;
mod key;
mod keystore;
mod node;
mod nonces;
mod operation;
mod payer;
pub mod relay;
mod sender;
mod state;
mod submission;
mod token;

use alloy_primitives::FixedBytes;
pub use alloy_primitives::{B256, B512, Bytes};
pub use changes::Changes;
pub use client::{Audience, Client, Salt};
pub use deploy::{DeployOptions, Deployment, deploy};
pub use error::Error;
pub use instruction::Instruction;
pub use key::{PrivateKey, PublicKey};
pub use operation::Operation;
use p256::elliptic_curve::rand_core::{OsRng, RngCore};
pub use payer::Payer;
pub use sender::Receipt;
pub use submission::{Credentials, Submission};
pub use token::Token;

fn random<const N: usize>() -> FixedBytes<N> {
    let mut bytes = FixedBytes::ZERO;
    OsRng.fill_bytes(&mut bytes.0);
    bytes
}
