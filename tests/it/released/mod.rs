//! What was released keeps working. `tests/fixtures/released/` is frozen: a failure here is mended in the product.
//!
//! The Rust API is pinned by `tests/released-api/`, and the contract's storage by `contracts/test/Released.t.sol`.

mod index;
mod interface;

use crate::support::repository;

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(repository(&format!("tests/fixtures/released/{name}"))).unwrap()
}

fn text_fixture(name: &str) -> String {
    String::from_utf8(fixture(name)).unwrap()
}
