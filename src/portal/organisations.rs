//! Creating organisations.
//!
//! An organisation's salt is a mark, its founder's address and a number. So the chain itself counts a member's
//! organisations and tells them from members, also after the database is lost.

use alloy_primitives::{Address, B256};

use super::{app::App, error::Problem, name::checked_name, standing::Standing, store::NewIdentity};
use crate::control::{PublicKey, Salt, random::random};

const MARK: [u8; 8] = *b"org\0\0\0\0\0";

pub(super) fn new_member_salt() -> B256 {
    random()
}

pub(super) fn is_organisation_salt(salt: B256) -> bool {
    salt.starts_with(&MARK)
}

/// Makes an organisation due whose first key is `key`. Asking twice for one name gives the same.
pub(super) async fn create(app: &App, key: &PublicKey, name: &str) -> Result<Address, Problem> {
    let name = checked_name(name)?;
    let no_member = || Problem::invalid("Only a key that controls your own identity can create an organisation.");
    let holder = app.store.holder(key)?.ok_or_else(no_member)?;
    let founder = Standing::read(app, holder.member.ok_or_else(no_member)?).await?;
    if founder.is_organisation || !founder.is_controlled_by(key) {
        return Err(no_member());
    }
    let limit = app.options.max_organisations;
    for number in 0..limit {
        let salt = B256::from_slice(&[&MARK, founder.identity.as_slice(), &number.to_be_bytes()].concat());
        let address = app.client().predict(app.chain_id, app.payer, Salt::Bytes(salt)).await?.address();
        let standing = Standing::read(app, address).await?;
        if standing.history.is_empty() {
            let audience = holder.audience.clone();
            app.store.add_identity(&NewIdentity { address, name: name.clone(), salt, first_key: *key, audience })?;
            app.jobs.wake();
        } else if !standing.is_controlled_by(key) {
            continue;
        }
        if app.store.name(address)?.as_ref() == Some(&name) {
            return Ok(address);
        }
    }
    Err(Problem::invalid(format!("A member can create {limit} organisations here, and you have.")))
}
