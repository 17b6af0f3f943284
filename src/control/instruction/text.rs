//! HI1 instructions. The parser takes exactly the texts that `contracts/src/libraries/HI1.sol` takes.

use std::{
    fmt,
    iter::Peekable,
    str::{FromStr, Split},
};

use alloy_primitives::{Address, B256, Bytes, FixedBytes, hex};
use sha2::{Digest, Sha256};

use super::Operation;
use crate::{
    control::{
        error::{Error, invalid},
        random::random,
    },
    did::Did,
    text::{decimal, excerpt, unquoted},
};

const MAX_BYTES: usize = 16_384;
const MAX_OPERATIONS: usize = 16;
const MAX_NAME_BYTES: usize = 32;
const MAX_VALUE_BYTES: usize = 4096;
const MAX_AUDIENCE_BYTES: usize = 256;

/// A well-formed HI1 instruction. It parses from, and displays as, its one spelling.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instruction {
    text: String,
    scope: Scope,
    operations: Vec<Operation>,
}

/// Where and when an instruction may run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scope {
    pub(crate) chain_id: u64,
    pub(crate) controller: Address,
    pub(crate) identity: Address,
    pub(crate) nonce: u64,
    pub(crate) expires_at: u64,
}

impl Instruction {
    pub(crate) fn new(scope: Scope, operations: &[Operation]) -> Result<Self, Error> {
        // A `|` in a field would smuggle in operations of its own.
        operations.iter().filter_map(Operation::text).try_for_each(check_characters)?;
        let Scope { chain_id, controller, identity, nonce, expires_at } = scope;
        let head = format!("HI1|{chain_id}|{controller:#x}|{identity:#x}|{nonce}|{expires_at}|{}", random::<16>());
        operations.iter().fold(head, |text, operation| format!("{text}|{operation}")).parse()
    }

    /// Parses text as it comes from a file or a form, with white space around it.
    pub fn from_padded(text: &str) -> Result<Self, Error> {
        let text = if text.trim_start().starts_with("HI1|") { text } else { unquoted(text) };
        // Spaces at the end count if the last field is an audience.
        let line = text.trim_start().lines().next().unwrap_or_default();
        line.parse().ok().filter(|_| line.trim_end() == text.trim()).map_or_else(|| text.trim().parse(), Ok)
    }

    /// The SHA-256 hash of the text.
    pub fn hash(&self) -> B256 {
        B256::new(Sha256::digest(&self.text).into())
    }

    /// The `nonce` to put in the presentation request: the hash as 64 lower-case hex digits.
    pub fn presentation_nonce(&self) -> String {
        hex::encode(self.hash())
    }

    /// The chain on which it runs.
    pub fn chain_id(&self) -> u64 {
        self.scope.chain_id
    }

    /// The controller that runs it.
    pub fn controller(&self) -> Address {
        self.scope.controller
    }

    /// The identity that it changes.
    pub fn did(&self) -> Did {
        Did::new(self.scope.chain_id, self.scope.identity)
    }

    /// How many of the identity's instructions must have run before it.
    pub fn nonce(&self) -> u64 {
        self.scope.nonce
    }

    /// The last Unix second at which it may run.
    pub fn expires_at(&self) -> u64 {
        self.scope.expires_at
    }

    /// What it does, in order.
    pub fn operations(&self) -> &[Operation] {
        &self.operations
    }
}

impl fmt::Display for Instruction {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl FromStr for Instruction {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        parse(text).map_err(|reason| invalid(format!("invalid instruction: {reason}")))
    }
}

fn parse(text: &str) -> Result<Instruction, String> {
    // Nothing is quoted before this check, since the text may be a private key given by mistake.
    let rest = text.strip_prefix("HI1|").ok_or("it does not start with `HI1|`")?;
    if text.len() > MAX_BYTES {
        return Err(format!("it has {} bytes, and the limit is {MAX_BYTES}", text.len()));
    }
    if let Some(offset) = text.bytes().position(|byte| !is_printable(byte)) {
        return Err(format!("it must be one line of printable ASCII, which byte {offset} is not"));
    }
    let mut fields = Fields(rest.split('|').peekable());
    let scope = Scope {
        chain_id: fields.number("chain id")?,
        controller: fields.fixed("controller")?.into(),
        identity: fields.fixed("identity")?.into(),
        nonce: fields.number("nonce")?,
        expires_at: fields.number("expiry")?,
    };
    fields.fixed::<16>("salt")?;
    let mut operations = vec![fields.operation()?];
    while fields.0.peek().is_some() {
        match operations.last() {
            Some(Operation::Deactivate) => return Err("`Deactivate` must come last".to_owned()),
            Some(Operation::ChangeOwner(_)) => return Err("`ChangeOwner` must come last".to_owned()),
            _ => {}
        }
        if operations.len() == MAX_OPERATIONS {
            return Err(format!("it has more operations than the limit of {MAX_OPERATIONS}; split the change"));
        }
        operations.push(fields.operation()?);
    }
    Ok(Instruction { text: text.to_owned(), scope, operations })
}

struct Fields<'a>(Peekable<Split<'a, char>>);

impl<'a> Fields<'a> {
    fn operation(&mut self) -> Result<Operation, String> {
        Ok(match self.next("operation")? {
            "SetAttr" => Operation::SetAttr {
                name: self.text("attribute name", MAX_NAME_BYTES)?,
                value: self.value()?,
                validity: self.number("validity")?,
            },
            "RevokeAttr" => {
                Operation::RevokeAttr { name: self.text("attribute name", MAX_NAME_BYTES)?, value: self.value()? }
            }
            "AddDelegate" => Operation::AddDelegate {
                delegate_type: self.text("delegate type", MAX_NAME_BYTES)?,
                delegate: self.fixed("delegate")?.into(),
                validity: self.number("validity")?,
            },
            "RevokeDelegate" => Operation::RevokeDelegate {
                delegate_type: self.text("delegate type", MAX_NAME_BYTES)?,
                delegate: self.fixed("delegate")?.into(),
            },
            "AddKey" => Operation::AddKey(self.fixed("key")?),
            "RemoveKey" => Operation::RemoveKey(self.fixed("key hash")?),
            "SetThreshold" => Operation::SetThreshold(self.number("threshold")?),
            "AddAudience" => Operation::AddAudience(self.text("audience", MAX_AUDIENCE_BYTES)?),
            "RemoveAudience" => Operation::RemoveAudience(self.text("audience", MAX_AUDIENCE_BYTES)?),
            "Deactivate" => Operation::Deactivate,
            "ChangeOwner" => Operation::ChangeOwner(self.fixed("new owner")?.into()),
            other => return Err(format!("`{}` is not an operation", excerpt(other))),
        })
    }

    fn next(&mut self, what: &str) -> Result<&'a str, String> {
        self.0.next().ok_or_else(|| format!("it ends where the {what} is due"))
    }

    fn text(&mut self, what: &str, limit: usize) -> Result<String, String> {
        let field = self.next(what)?;
        check_length(field, what, limit).map(|()| field.to_owned())
    }

    fn number(&mut self, what: &str) -> Result<u64, String> {
        let field = self.next(what)?;
        decimal(field)
            .filter(|_| field == "0" || !field.starts_with('0'))
            .ok_or_else(|| format!("the {what} `{}` is not a decimal below 2^64 without leading zeros", excerpt(field)))
    }

    fn bytes(&mut self, what: &str) -> Result<Vec<u8>, String> {
        let is_lower_hex = |digits: &&str| digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        let digits = self.next(what)?.strip_prefix("0x").filter(is_lower_hex);
        let bytes = digits.and_then(|digits| hex::decode(digits).ok());
        bytes.ok_or_else(|| format!("the {what} is not 0x and pairs of lower-case hex digits"))
    }

    fn fixed<const N: usize>(&mut self, what: &str) -> Result<FixedBytes<N>, String> {
        let bytes = self.bytes(what)?;
        FixedBytes::try_from(&bytes[..]).map_err(|_| format!("the {what} has {} bytes, not {N}", bytes.len()))
    }

    fn value(&mut self) -> Result<Bytes, String> {
        let value = self.bytes("value")?;
        if value.len() > MAX_VALUE_BYTES {
            return Err(format!("a value has {} bytes, and the limit is {MAX_VALUE_BYTES}", value.len()));
        }
        Ok(value.into())
    }
}

/// For an audience that is about to be listed. One with stray spaces would match no token, and freeze the identity.
pub(crate) fn check_new_audience(audience: &str) -> Result<(), Error> {
    check_characters(audience)?;
    if audience.trim() != audience {
        return Err(invalid(format!("the audience `{}` starts or ends with a space", excerpt(audience))));
    }
    check_length(audience, "audience", MAX_AUDIENCE_BYTES).map_err(invalid)
}

fn check_characters(text: &str) -> Result<(), Error> {
    if text.bytes().all(|byte| is_printable(byte) && byte != b'|') {
        return Ok(());
    }
    Err(invalid(format!("`{}` must be printable ASCII without `|`", excerpt(text))))
}

fn check_length(text: &str, what: &str, limit: usize) -> Result<(), String> {
    if (1..=limit).contains(&text.len()) {
        return Ok(());
    }
    Err(format!("the {what} `{}` must have 1 to {limit} characters", excerpt(text)))
}

fn is_printable(byte: u8) -> bool {
    matches!(byte, b' '..=b'~')
}
