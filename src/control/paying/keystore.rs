//! Version 3 keystores. alloy's reader takes only a path to clean UTF-8, refuses ethers' files, and panics on short
//! fields, so the primitives are called directly.

use aes::cipher::{KeyIvInit, StreamCipher};
use alloy_primitives::{B256, hex, keccak256};
use serde_json::Value;

use crate::control::error::{Error, invalid};

/// scrypt takes 128 bytes for each `n × r`, so this is 1 GiB, and four times the work of geth's default.
const MAX_SCRYPT_COST: u64 = 1 << 23;
const MAX_PBKDF2_ROUNDS: u32 = 10_000_000;

pub(crate) fn decrypt(json: &str, password: &str) -> Result<B256, Error> {
    let file: Value = serde_json::from_str(json).map_err(|_| invalid("the keystore is not JSON"))?;
    let crypto = file.get("crypto").or_else(|| file.get("Crypto")).unwrap_or(&Value::Null);
    if file["version"] != 3 || crypto["cipher"] != "aes-128-ctr" {
        return Err(invalid("the keystore is not of version 3 with aes-128-ctr"));
    }
    let (mut key, mac) = (field::<[u8; 32]>(crypto, "ciphertext")?, field::<[u8; 32]>(crypto, "mac")?);
    let iv: [u8; 16] = field(&crypto["cipherparams"], "iv")?;
    let derived = derive(crypto, password.as_bytes())?;
    if keccak256([&derived[16..], &key].concat()) != mac {
        return Err(invalid("the keystore's password is wrong"));
    }
    ctr::Ctr128BE::<aes::Aes128>::new(derived[..16].into(), &iv.into()).apply_keystream(&mut key);
    Ok(key.into())
}

fn derive(crypto: &Value, password: &[u8]) -> Result<[u8; 32], Error> {
    let parameters = &crypto["kdfparams"];
    let salt: Vec<u8> = field(parameters, "salt")?;
    let number = |name: &str| parameters[name].as_u64().and_then(|number| u32::try_from(number).ok()).unwrap_or(0);
    let unusable = || invalid("the keystore's `kdfparams` are malformed, or cost more than the limit");
    let mut derived = [0; 32];
    if crypto["kdf"] == "scrypt" {
        let (n, r, p) = (number("n"), number("r"), number("p"));
        let cost = u64::from(n).saturating_mul(r.into()).saturating_mul(p.into());
        if !n.is_power_of_two() || cost > MAX_SCRYPT_COST {
            return Err(unusable());
        }
        let parameters = scrypt::Params::new(n.ilog2() as u8, r, p, derived.len()).map_err(|_| unusable())?;
        scrypt::scrypt(password, &salt, &parameters, &mut derived).map_err(|_| unusable())?;
    } else if crypto["kdf"] == "pbkdf2" && parameters["prf"] == "hmac-sha256" {
        let rounds =
            Some(number("c")).filter(|rounds| (1..=MAX_PBKDF2_ROUNDS).contains(rounds)).ok_or_else(unusable)?;
        pbkdf2::pbkdf2_hmac::<sha2::Sha256>(password, &salt, rounds, &mut derived);
    } else {
        return Err(invalid("the keystore's `kdf` is neither scrypt nor pbkdf2 with hmac-sha256"));
    }
    Ok(derived)
}

fn field<T: TryFrom<Vec<u8>>>(object: &Value, name: &str) -> Result<T, Error> {
    let bytes = object[name].as_str().and_then(|text| hex::decode(text).ok()?.try_into().ok());
    bytes.ok_or_else(|| invalid(format!("the keystore's `{name}` is not hex of the right length")))
}
