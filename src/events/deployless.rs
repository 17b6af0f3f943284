//! One `eth_call` for many reads. Without `to`, a node runs the call's data as a constructor and returns its result,
//! so every value comes from one state of one node, together with the block of that state.
//!
//! The code is assembled here because a compiler would use opcodes that old chains lack; these are all Byzantium's.

use alloy_primitives::{Address, B256, Bytes, U256};

use super::event::Block;

/// About 7 million gas with one controller, which is within what providers allow a call.
const MAX_IDENTITIES: usize = 300;
/// The most that a constructor may return (EIP-170).
const MAX_OUTPUT_BYTES: usize = 24_576;
/// The block's number, its time and its parent's hash. The number comes first, since output must not start with 0xEF.
const PREAMBLE_BYTES: usize = 96;

// The program's memory: the calldata of one read, then the output.
const SELECTOR_AT: u8 = 28;
const IDENTITY_AT: u8 = 44;
const CALLDATA_BYTES: u8 = 36;
const OUTPUT_AT: u8 = 64;
const VALUES_AT: u8 = OUTPUT_AT + PREAMBLE_BYTES as u8;

// The two fixed jump targets at the start of the code.
const FAIL: u8 = 3;
const START: u8 = 8;

const SUB: u8 = 0x03;
const LT: u8 = 0x10;
const EQ: u8 = 0x14;
const ISZERO: u8 = 0x15;
const AND: u8 = 0x16;
const CODESIZE: u8 = 0x38;
const CODECOPY: u8 = 0x39;
const RETURNDATASIZE: u8 = 0x3d;
const BLOCKHASH: u8 = 0x40;
const TIMESTAMP: u8 = 0x42;
const NUMBER: u8 = 0x43;
const MSTORE: u8 = 0x52;
const JUMP: u8 = 0x56;
const JUMPI: u8 = 0x57;
const GAS: u8 = 0x5a;
const JUMPDEST: u8 = 0x5b;
const PUSH1: u8 = 0x60;
const PUSH2: u8 = 0x61;
const PUSH4: u8 = 0x63;
const PUSH20: u8 = 0x73;
const DUP1: u8 = 0x80;
const DUP2: u8 = 0x81;
const DUP3: u8 = 0x82;
const SWAP1: u8 = 0x90;
const RETURN: u8 = 0xf3;
const STATICCALL: u8 = 0xfa;
const REVERT: u8 = 0xfd;

/// A view function that takes an identity and returns one word.
#[derive(Clone, Copy)]
pub(super) struct Read {
    pub(super) contract: Address,
    pub(super) selector: [u8; 4],
    /// How many of the word's low bytes are kept.
    pub(super) width: u8,
}

pub(super) struct Output {
    number: U256,
    timestamp: U256,
    pub(super) parent_hash: B256,
    /// For each identity, a word for each read.
    pub(super) values: Vec<Vec<B256>>,
}

impl Output {
    /// The code cannot see its own block's hash.
    pub(super) fn has_height_and_time_of(&self, block: Block) -> bool {
        self.number == U256::from(block.number) && self.timestamp == U256::from(block.timestamp)
    }
}

fn bytes_per_identity(reads: &[Read]) -> usize {
    reads.iter().map(|read| usize::from(read.width)).sum()
}

/// The most identities in one call.
pub(super) fn capacity(reads: &[Read]) -> usize {
    ((MAX_OUTPUT_BYTES - PREAMBLE_BYTES) / bytes_per_identity(reads)).clamp(1, MAX_IDENTITIES)
}

/// Code for 1 to [`capacity`] identities, which follow it. It reverts if any read fails.
///
/// It works from the last value to the first, so that each overwrites the unused high bytes of the one after it.
pub(super) fn program(reads: &[Read], identities: &[Address]) -> Bytes {
    let push2 = |number: usize| [PUSH2, (number >> 8) as u8, number as u8];
    let output_bytes = PREAMBLE_BYTES + identities.len() * bytes_per_identity(reads);
    let mut code = vec![PUSH1, START, JUMP, JUMPDEST, PUSH1, 0, DUP1, REVERT, JUMPDEST];
    // The stack holds the end of the values yet to be written, and above it the end of the identities yet to be read.
    code.extend(push2(usize::from(OUTPUT_AT) + output_bytes));
    code.push(CODESIZE);
    let next_identity = push2(code.len());
    code.extend([JUMPDEST, PUSH1, 20, SWAP1, SUB]);
    code.extend([PUSH1, 20, DUP2, PUSH1, IDENTITY_AT, CODECOPY, SWAP1]);
    for read in reads.iter().rev() {
        code.push(PUSH4);
        code.extend(read.selector);
        code.extend([PUSH1, 0, MSTORE]);
        code.extend([PUSH1, 32, PUSH1, 32, DUP3, SUB, PUSH1, CALLDATA_BYTES, PUSH1, SELECTOR_AT, PUSH20]);
        code.extend(read.contract);
        code.extend([GAS, STATICCALL]);
        code.extend([RETURNDATASIZE, PUSH1, 32, EQ, AND, ISZERO, PUSH1, FAIL, JUMPI]);
        code.extend([PUSH1, read.width, SWAP1, SUB]);
    }
    code.extend([SWAP1, DUP2, PUSH1, VALUES_AT, LT]);
    code.extend(next_identity);
    code.push(JUMPI);
    code.extend([NUMBER, PUSH1, OUTPUT_AT, MSTORE]);
    code.extend([TIMESTAMP, PUSH1, OUTPUT_AT + 32, MSTORE]);
    code.extend([PUSH1, 1, NUMBER, SUB, BLOCKHASH, PUSH1, OUTPUT_AT + 64, MSTORE]);
    code.extend(push2(output_bytes));
    code.extend([PUSH1, OUTPUT_AT, RETURN]);
    code.extend(identities.iter().flatten());
    code.into()
}

/// `None` unless `output` is what the [`program`] for that many identities returns.
pub(super) fn decode(reads: &[Read], identities: usize, output: &[u8]) -> Option<Output> {
    let mut rest = output;
    let mut take = |width: u8| rest.split_off(..usize::from(width)).map(B256::left_padding_from);
    let (number, timestamp, parent_hash) = (take(32)?.into(), take(32)?.into(), take(32)?);
    let values = (0..identities).map(|_| reads.iter().map(|read| take(read.width)).collect()).collect::<Option<_>>()?;
    rest.is_empty().then_some(Output { number, timestamp, parent_hash, values })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn only_output_of_the_exact_length_is_read(identities in 1..4_usize, length in 90..190_usize) {
            let reads = [8, 20].map(|width| Read { contract: Address::ZERO, selector: [0; 4], width });
            let output = decode(&reads, identities, &vec![1; length]);
            prop_assert_eq!(output.is_some(), length == 96 + 28 * identities);
        }
    }
}
