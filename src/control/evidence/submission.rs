//! An instruction with its approvals, checked as the contract will check them. No I/O.

use alloy_sol_types::SolCall;

use super::{Assertion, PublicKey, Token, token::MAX_TOKENS};
use crate::{
    clock::rfc3339,
    control::{
        abi::{executeCall, executeWithPasskeysCall},
        error::{Error, invalid, refused},
        instruction::{Instruction, Operation, state::State},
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

/// An instruction, with tokens and passkeys' assertions that have signed its hash.
#[derive(Clone, Debug)]
pub struct Submission {
    pub(crate) instruction: Instruction,
    pub(crate) tokens: Vec<Token>,
    pub(crate) passkeys: Vec<Assertion>,
}

enum Approval<'a> {
    Token(&'a Token),
    Passkey(&'a Assertion),
}

impl Submission {
    /// Makes the checks that need no chain. Errors count the tokens from 1.
    pub fn new(instruction: Instruction, tokens: Vec<Token>, credentials: Credentials) -> Result<Self, Error> {
        Self::with_passkeys(instruction, tokens, Vec::new(), credentials)
    }

    /// [`new`](Self::new) with passkeys' assertions, which count towards the same threshold. Either list may be empty.
    pub fn with_passkeys(
        instruction: Instruction,
        tokens: Vec<Token>,
        passkeys: Vec<Assertion>,
        credentials: Credentials,
    ) -> Result<Self, Error> {
        if !(1..=MAX_TOKENS).contains(&(tokens.len() + passkeys.len())) {
            return Err(invalid(format!("an instruction takes 1 to {MAX_TOKENS} tokens or passkeys as its approvals")));
        }
        let expected = instruction.presentation_nonce();
        for (number, token) in (1..).zip(&tokens) {
            if token.nonce() != expected.as_bytes() {
                let given = excerpt(&String::from_utf8_lossy(token.nonce()));
                return Err(refused(format!(
                    "token {number} does not approve this instruction: its nonce is `{given}`, expected `{expected}`"
                )));
            }
            if let Some(purpose) = &token.other_purpose {
                return Err(refused(format!("token {number} cannot approve: {purpose}")));
            }
            if token.holds_credential() && credentials == Credentials::Refuse {
                return Err(refused(format!(
                    "token {number} holds a credential, which submitting would publish on chain for ever"
                )));
            }
        }
        if let Some(position) = passkeys.iter().position(|passkey| !passkey.has_challenge(&instruction.hash()[..])) {
            return Err(refused(format!(
                "passkey {} does not approve this instruction: its challenge is not the 32 bytes of {expected}",
                position + 1
            )));
        }
        Ok(Self { instruction, tokens, passkeys })
    }

    /// The instruction.
    pub fn instruction(&self) -> &Instruction {
        &self.instruction
    }

    /// What it needs that the first controller lacks.
    pub(crate) fn newer_feature(&self) -> Option<&'static str> {
        let leaves = matches!(self.instruction.operations().last(), Some(Operation::ChangeOwner(_)));
        (!self.passkeys.is_empty()).then_some("passkeys").or(leaves.then_some("ChangeOwner"))
    }

    /// The call that runs it, unless the contract would refuse that.
    pub(crate) fn calldata(&self, mut state: State) -> Result<Vec<u8>, Error> {
        check_scope(&self.instruction, &state)?;
        let (mut tokens, mut passkeys) = (Vec::new(), Vec::new());
        for (approval, signer) in self.enough_approvals(&state)? {
            match approval {
                Approval::Token(token) => tokens.push(token.evidence(signer)),
                Approval::Passkey(passkey) => passkeys.push(passkey.evidence(signer)),
            }
        }
        self.instruction.operations().iter().try_for_each(|operation| state.apply(operation))?;
        let instruction = self.instruction.to_string();
        Ok(if passkeys.is_empty() {
            executeCall { evidence: tokens, instruction }.abi_encode()
        } else {
            executeWithPasskeysCall { tokens, passkeys, instruction }.abi_encode()
        })
    }

    /// As many as the threshold, each with its signer. More would cost gas and disclose more for nothing.
    fn enough_approvals<'a>(&'a self, state: &'a State) -> Result<Vec<(Approval<'a>, &'a PublicKey)>, Error> {
        let mut given = Vec::new();
        for (number, token) in (1..).zip(&self.tokens) {
            let name = format!("token {number}");
            given.push((Approval::Token(token), token.signer(&state.keys).ok_or_else(|| unknown_signer(&name))?));
            check_audience(&name, &token.audiences, &state.audiences)?;
        }
        for (number, passkey) in (1..).zip(&self.passkeys) {
            let name = format!("passkey {number}");
            given.push((Approval::Passkey(passkey), passkey.signer(&state.keys).ok_or_else(|| unknown_signer(&name))?));
            check_audience(&name, std::slice::from_ref(&passkey.origin), &state.audiences)?;
        }
        given.sort_by_key(|(approval, _)| match approval {
            Approval::Token(token) => (token.holds_credential(), token.size()),
            Approval::Passkey(_) => (false, 0),
        });
        let mut distinct: Vec<(Approval<'_>, &PublicKey)> = Vec::new();
        for (approval, signer) in given {
            if distinct.iter().all(|(_, earlier)| *earlier != signer) {
                distinct.push((approval, signer));
            }
        }

        let (count, needed) = (distinct.len(), usize::try_from(state.threshold).unwrap_or(usize::MAX));
        if count < needed {
            let has_repeats = count < self.tokens.len() + self.passkeys.len();
            let repeats = if has_repeats { "; tokens from the same key count once" } else { "" };
            return Err(refused(format!("only {count} of {needed} approvals{repeats}")));
        }
        distinct.truncate(needed);
        Ok(distinct)
    }
}

fn unknown_signer(approval: &str) -> Error {
    refused(format!("{approval} is signed by a key that does not control this identity, or was altered"))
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

pub(crate) fn check_audience(approval: &str, named: &[String], listed: &[String]) -> Result<(), Error> {
    if listed.is_empty() || named.iter().any(|audience| listed.contains(audience)) {
        return Ok(());
    }
    let show = |audiences: &[String]| match audiences {
        [] => "none".to_owned(),
        _ => format!("`{}`", excerpt(&audiences.join("`, `"))),
    };
    let (given, listed) = (show(named), show(listed));
    Err(refused(format!("{approval} has the wrong audience: it names {given}, and the identity lists {listed}")))
}
