//! Version 3 keystores. alloy's reader takes only a path to clean UTF-8, refuses ethers' files, and panics on short
//! fields, so the primitives are called directly.

use aes::cipher::{KeyIvInit, StreamCipher};
use alloy_primitives::{B256, hex, keccak256};
use serde_json::Value;
use unicode_normalization::UnicodeNormalization;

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
    let (mut key, mac) = (field::<Vec<u8>>(crypto, "ciphertext")?, field::<[u8; 32]>(crypto, "mac")?);
    // Early versions of geth dropped a key's leading zeros.
    if !(1..=32).contains(&key.len()) {
        return Err(invalid("the keystore's `ciphertext` is not hex of the right length"));
    }
    let iv: [u8; 16] = field(&crypto["cipherparams"], "iv")?;
    // geth takes a password as it was typed, and ethers normalises it.
    let mut spellings = vec![password.to_owned(), password.nfkc().collect()];
    spellings.dedup();
    for spelling in spellings {
        let derived = derive(crypto, spelling.as_bytes())?;
        if keccak256([&derived[16..], &key].concat()) == mac {
            ctr::Ctr128BE::<aes::Aes128>::new(derived[..16].into(), &iv.into()).apply_keystream(&mut key);
            return Ok(B256::left_padding_from(&key));
        }
    }
    Err(invalid("the keystore's password is wrong"))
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
        let parameters = scrypt::Params::new(n.ilog2() as u8, r, p).map_err(|_| unusable())?;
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    /// The test vector of the Web3 Secret Storage Definition, whose `n` is larger than RFC 7914 allows for its `r`.
    #[test]
    fn the_definition_s_scrypt_vector_opens() {
        let keystore = json!({ "version": 3, "crypto": {
            "cipher": "aes-128-ctr",
            "cipherparams": { "iv": "83dbcc02d8ccb40e466191a123791e0e" },
            "ciphertext": "d172bf743a674da9cdad04534d56926ef8358534d458fffccd4e6ad2fbde479c",
            "kdf": "scrypt",
            "kdfparams": { "n": 262_144, "r": 1, "p": 8, "salt": "ab0c7876052600dd703518d6fc3fe8984592145b591fc8fb5c6d43190334ba19" },
            "mac": "2103ac29920d71da29f15d75b4a16dbe95cfd7ff8faea1056c33131d846e3097",
        } });
        let key = decrypt(&keystore.to_string(), "testpassword").unwrap();
        assert_eq!(key, hex!("7a28b5ba57c53603b0b07b56bba752f7784bf506fa95edc395f5cf6c7514fe9d"));
    }

    /// As geth writes one: the password is not normalised.
    fn keystore(key: &[u8], password: &str) -> Value {
        let mut crypto = json!({
            "cipher": "aes-128-ctr", "cipherparams": { "iv": hex::encode([0; 16]) },
            "kdf": "pbkdf2", "kdfparams": { "c": 2, "prf": "hmac-sha256", "salt": "00" },
        });
        let (derived, mut ciphertext) = (derive(&crypto, password.as_bytes()).unwrap(), key.to_vec());
        ctr::Ctr128BE::<aes::Aes128>::new(derived[..16].into(), &[0; 16].into()).apply_keystream(&mut ciphertext);
        crypto["mac"] = json!(keccak256([&derived[16..], &ciphertext].concat()));
        crypto["ciphertext"] = json!(hex::encode(ciphertext));
        json!({ "version": 3, "crypto": crypto })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_keystore_gives_its_key_or_nothing(key in prop::collection::vec(any::<u8>(), 30..=32), junk in ".{0,3}", field in 0..3_usize) {
            let (mut file, expected) = (keystore(&key, "m²"), B256::left_padding_from(&key));
            prop_assert_eq!(decrypt(&file.to_string(), "m²").unwrap(), expected);
            let text = &mut file["crypto"][["ciphertext", "mac", "kdf"][field]];
            *text = json!(format!("{junk}{}", &text.as_str().unwrap()[2..]));
            prop_assert!(decrypt(&file.to_string(), "m²").ok().is_none_or(|read| read == expected));
        }
    }
}
