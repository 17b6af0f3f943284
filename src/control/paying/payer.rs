//! The Ethereum account that pays for transactions.

use std::fmt;

use alloy_consensus::{SignableTransaction, TxEip1559, TxEnvelope};
use alloy_eips::Encodable2718;
use alloy_primitives::{Address, B256, Bytes};
use alloy_signer::SignerSync;
use alloy_signer_local::PrivateKeySigner;

use super::keystore;
use crate::control::error::{Error, invalid};

/// A secp256k1 account that pays for gas. Paying gives it no power over an identity.
#[derive(Clone)]
pub struct Payer(PrivateKeySigner);

impl Payer {
    /// From a private key of 64 hex digits, with or without `0x`.
    pub fn from_hex(private_key: &str) -> Result<Self, Error> {
        let bytes = private_key.trim().parse::<B256>();
        Self::from_bytes(bytes.map_err(|_| invalid("the paying key must be 64 hex digits"))?)
    }

    /// From the JSON of a version 3 keystore, as geth, Foundry and ethers write it. It takes about a second.
    pub fn from_keystore(json: &str, password: &str) -> Result<Self, Error> {
        Self::from_bytes(keystore::decrypt(json, password)?)
    }

    /// The account's address.
    pub fn address(&self) -> Address {
        self.0.address()
    }

    fn from_bytes(key: B256) -> Result<Self, Error> {
        PrivateKeySigner::from_bytes(&key).map(Self).map_err(|_| invalid("the paying key is not a secp256k1 key"))
    }

    pub(crate) fn sign(&self, transaction: TxEip1559) -> Result<Bytes, Error> {
        let signature = self.0.sign_hash_sync(&transaction.signature_hash());
        let signature = signature.map_err(|_| Error::NotSent("it could not be signed".to_owned()))?;
        Ok(TxEnvelope::from(transaction.into_signed(signature)).encoded_2718().into())
    }
}

impl fmt::Debug for Payer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Payer").field(&self.address()).finish()
    }
}
