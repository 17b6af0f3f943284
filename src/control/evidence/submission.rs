//! An instruction with its approvals, checked as the contract will check them. No I/O.

use alloy_sol_types::SolCall;

use super::{PublicKey, Token, token::MAX_TOKENS};
use crate::{
    clock::rfc3339,
    control::{
        abi::executeCall,
        error::{Error, invalid, refused},
        instruction::{Instruction, state::State},
    },
    text::excerpt,
};

/// With less time left, the transaction could reach its block too late and be paid for in vain.
const MIN_SECONDS_LEFT: u64 = 5;

/// Whether a token that holds a credential may go on chain, where it is public for ever.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Credentials {
    /// Such a token is an error.
    #[default]
    Refuse,
    /// Its holder has agreed.
    Publish,
}

/// An instruction, and tokens whose `nonce` is its hash.
#[derive(Clone, Debug)]
pub struct Submission {
    pub(crate) instruction: Instruction,
    pub(crate) tokens: Vec<Token>,
}

impl Submission {
    /// Makes the checks that need no chain. Errors count the tokens from 1.
    pub fn new(instruction: Instruction, tokens: Vec<Token>, credentials: Credentials) -> Result<Self, Error> {
        if !(1..=MAX_TOKENS).contains(&tokens.len()) {
            return Err(invalid(format!("an instruction takes 1 to {MAX_TOKENS} tokens as its approvals")));
        }
        let expected = instruction.presentation_nonce();
        for (number, token) in (1..).zip(&tokens) {
            if token.nonce() != expected.as_bytes() {
                let given = excerpt(&String::from_utf8_lossy(token.nonce()));
                return Err(refused(format!(
                    "token {number} does not approve this instruction: its nonce is `{given}`, expected `{expected}`"
                )));
            }
            if token.holds_credential() && credentials == Credentials::Refuse {
                return Err(refused(format!(
                    "token {number} holds a credential, which submitting would publish on chain for ever"
                )));
            }
        }
        Ok(Self { instruction, tokens })
    }

    /// The instruction.
    pub fn instruction(&self) -> &Instruction {
        &self.instruction
    }

    /// The call of `execute`, unless the contract would refuse it.
    pub(crate) fn calldata(&self, mut state: State) -> Result<Vec<u8>, Error> {
        check_scope(&self.instruction, &state)?;
        let mut approvals: Vec<(&Token, &PublicKey)> = Vec::new();
        for (number, token) in (1..).zip(&self.tokens) {
            let signer = token.signer(&state.keys).ok_or_else(|| {
                refused(format!(
                    "token {number} is signed by a key that does not control this identity, or was altered"
                ))
            })?;
            check_audience(number, token, &state.audiences)?;
            if approvals.iter().all(|(_, earlier)| *earlier != signer) {
                approvals.push((token, signer));
            }
        }
        let (given, needed) = (approvals.len(), usize::try_from(state.threshold).unwrap_or(usize::MAX));
        if given < needed {
            let repeats = if given < self.tokens.len() { "; tokens from the same key count once" } else { "" };
            return Err(refused(format!("only {given} of {needed} approvals{repeats}")));
        }
        // Approvals beyond the threshold would cost gas and disclose more for nothing.
        approvals.sort_by_key(|(token, _)| (token.holds_credential(), token.size()));
        let evidence = approvals.iter().take(needed).map(|(token, signer)| token.evidence(signer)).collect();
        self.instruction.operations().iter().try_for_each(|operation| state.apply(operation))?;
        Ok(executeCall { evidence, instruction: self.instruction.to_string() }.abi_encode())
    }
}

pub(crate) fn check_scope(instruction: &Instruction, state: &State) -> Result<(), Error> {
    let (controller, expires_at) = (instruction.controller(), instruction.expires_at());
    if controller != state.controller {
        let actual = state.controller;
        Err(refused(format!("the instruction is for the controller {controller}, and the identity's is {actual}")))
    } else if instruction.nonce() != state.nonce {
        Err(Error::WrongNonce { given: instruction.nonce(), expected: state.nonce })
    } else if expires_at < state.now {
        Err(refused(format!("the instruction expired at {}", rfc3339(expires_at))))
    } else if expires_at - state.now < MIN_SECONDS_LEFT {
        Err(refused(format!("the instruction will have expired, at {}, before it is mined", rfc3339(expires_at))))
    } else {
        Ok(())
    }
}

fn check_audience(number: usize, token: &Token, listed: &[String]) -> Result<(), Error> {
    if listed.is_empty() || token.audiences.iter().any(|audience| listed.contains(audience)) {
        return Ok(());
    }
    let show = |audiences: &[String]| match audiences {
        [] => "none".to_owned(),
        _ => format!("`{}`", excerpt(&audiences.join("`, `"))),
    };
    let (given, listed) = (show(&token.audiences), show(listed));
    Err(refused(format!("token {number} has the wrong audience: it names {given}, and the identity lists {listed}")))
}
