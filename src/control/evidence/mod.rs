//! What approves an instruction: keys, tokens, and the wallets' answers that carry them. No I/O.

mod answer;
mod key;
pub(crate) mod submission;
pub(crate) mod token;

pub use key::{PrivateKey, PublicKey};
pub use submission::{Credentials, Submission};
pub use token::Token;
