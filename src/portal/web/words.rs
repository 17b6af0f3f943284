//! A proposal in words, all of which come from its instruction's text.

use crate::{
    control::{Instruction, Operation, PublicKey, instruction::changes::KEY_ATTRIBUTE},
    pages::{Named, minute},
    portal::{
        app::App,
        error::Problem,
        risks::risks,
        standing::{Fate, Standing, holder_of},
    },
};

/// What `proposal_words.html` shows.
pub(super) struct Words {
    pub(super) headline: String,
    pub(super) identity: Named,
    pub(super) steps: Vec<Step>,
    pub(super) risks: Vec<String>,
    pub(super) expires: String,
    pub(super) text: String,
    pub(super) nonce: String,
}

pub(super) struct Step {
    pub(super) sentence: String,
    /// Whether it gives or takes a key's control.
    pub(super) is_about_a_key: bool,
    pub(super) holder: Option<Named>,
}

impl Words {
    pub(super) fn new(app: &App, standing: &Standing, instruction: &Instruction) -> Result<Self, Problem> {
        let step = |operation| {
            let key = key_in(instruction, operation);
            let holder = key.map(|key| holder_of(app, &key)).transpose()?.flatten();
            Ok(Step { sentence: instruction.describe(operation), is_about_a_key: key.is_some(), holder })
        };
        let mut warnings = Vec::new();
        if let Some(state) = standing.state.as_ref().filter(|_| standing.fate(instruction) == Fate::Open) {
            // A key that cannot be looked up counts as unknown, which only warns more.
            warnings =
                risks(instruction.operations(), state, &app.url.audiences(), |key| app.store.holder(key).ok()?);
        }
        Ok(Self {
            headline: headline(instruction),
            identity: standing.named(app)?,
            steps: instruction.operations().iter().map(step).collect::<Result<_, Problem>>()?,
            risks: warnings,
            expires: minute(instruction.expires_at()),
            text: instruction.to_string(),
            nonce: instruction.presentation_nonce(),
        })
    }
}

pub(super) fn headline(instruction: &Instruction) -> String {
    let phrase = |operation: &Operation| match operation {
        Operation::AddKey(_) => Some("add a key"),
        Operation::RemoveKey(_) => Some("remove a key"),
        Operation::SetThreshold(_) => Some("change the approvals needed"),
        Operation::SetAttr { name, .. } if name != KEY_ATTRIBUTE => Some("add a service"),
        Operation::RevokeAttr { name, .. } if name.starts_with("did/svc/") => Some("remove a service"),
        Operation::Deactivate => Some("deactivate for good"),
        Operation::ChangeOwner(_) => Some("leave the portal for good"),
        _ => None,
    };
    let mut phrases = Vec::from_iter(instruction.operations().iter().filter_map(phrase));
    phrases.dedup();
    crate::pages::sentence(phrases.join(", ")).trim_end_matches('.').to_owned()
}

/// The key whose control the instruction ends, if it also names that key in full.
pub(super) fn removed_key(instruction: &Instruction) -> Option<PublicKey> {
    let removal = instruction.operations().iter().find(|operation| matches!(operation, Operation::RemoveKey(_)))?;
    key_in(instruction, removal)
}

fn key_in(instruction: &Instruction, operation: &Operation) -> Option<PublicKey> {
    match operation {
        Operation::AddKey(point) => PublicKey::from_point(point.as_slice()),
        Operation::RemoveKey(hash) => instruction.revoked_keys().find(|key| key.hash() == *hash),
        _ => None,
    }
}
