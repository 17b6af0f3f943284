//! What approves an instruction: keys, passkeys' assertions, tokens, and the wallets' answers that carry them. No I/O.

mod answer;
mod assertion;
mod key;
mod member;
pub(crate) mod submission;
pub(crate) mod token;

pub use assertion::Assertion;
pub use key::{PrivateKey, PublicKey};
pub(crate) use member::member_key;
pub use submission::{Credentials, Submission};
pub use token::Token;
