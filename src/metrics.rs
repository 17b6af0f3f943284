//! What is counted. No label grows with the number of DIDs.

use prometheus_client::metrics::{counter::Counter, family::Family};

pub(crate) type Labels = Vec<(&'static str, String)>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Metrics {
    pub(crate) lookups: Family<Labels, Counter>,
    pub(crate) rpc_calls: Family<Labels, Counter>,
    pub(crate) failed_proofs: Family<Labels, Counter>,
    pub(crate) rpc_errors: Family<Labels, Counter>,
}

/// One series of a family, looked up once so that counting takes no lock.
pub(crate) fn series(family: &Family<Labels, Counter>, chain_id: u64, label: &'static str, value: &str) -> Counter {
    family.get_or_create(&vec![("chain_id", chain_id.to_string()), (label, value.to_owned())]).clone()
}
