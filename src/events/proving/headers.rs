//! Headers that are hashed again, and known to be the chain's.

use crate::events::{
    chain::Chain,
    event::Block,
    fault::Fault,
    rpc::{Answer, BlockTag, Call, Node},
    verify::{ProvedHeader, RawHeader},
};

/// With the hashes of 30,000 transactions. Parsing takes many times that room.
const MAX_HEADER_BYTES: usize = 2 << 20;

impl Chain {
    /// The node's header of `block`.
    pub(in crate::events) async fn header_of(&self, node: &Node, block: Block) -> Result<ProvedHeader, Fault> {
        let tag = BlockTag::Number(block.number);
        let header = rehash(node.call(Call::header(tag)).await?, tag)?;
        self.require_same(&header, block).map(|()| header)
    }

    pub(super) async fn rehashed_headers(&self, node: &Node, numbers: &[u64]) -> Result<Vec<ProvedHeader>, Fault> {
        if numbers.is_empty() {
            return Ok(Vec::new());
        }
        let tags = || numbers.iter().copied().map(BlockTag::Number);
        let mut answers = node.batch(tags().map(Call::header).collect()).await?;
        tags().map(|tag| rehash(answers.take()?, tag)).collect()
    }

    /// The chain's blocks at these heights: the hash sources', or without any the node's.
    pub(super) async fn canonical_blocks(&self, node: &Node, numbers: &[u64]) -> Result<Vec<Block>, Fault> {
        Ok(match &self.quorum {
            Some(quorum) => quorum.blocks(numbers).await?.into_iter().map(|agreed| agreed.block).collect(),
            None => self.rehashed_headers(node, numbers).await?.into_iter().map(|header| header.block).collect(),
        })
    }

    pub(in crate::events) async fn canonical_block(&self, node: &Node, number: u64) -> Result<Block, Fault> {
        self.canonical_blocks(node, &[number]).await?.pop().ok_or_else(|| Fault::reorged(number))
    }

    /// [`Self::canonical_blocks`] below `tip`, which must still be the chain's when they are read.
    pub(super) async fn ancestors(&self, node: &Node, numbers: &[u64], tip: Block) -> Result<Vec<Block>, Fault> {
        if numbers.iter().all(|&number| number == tip.number) {
            return Ok(vec![tip; numbers.len()]);
        }
        let mut blocks = self.canonical_blocks(node, &[numbers, &[tip.number]].concat()).await?;
        if blocks.pop() == Some(tip) { Ok(blocks) } else { Err(Fault::reorged(tip.number)) }
    }

    pub(super) fn require_same(&self, header: &ProvedHeader, canonical: Block) -> Result<(), Fault> {
        match self.quorum {
            _ if header.block == canonical => Ok(()),
            Some(_) => Err(Fault::Unproved(format!(
                "its block {} is not the one that the hash sources agree on",
                canonical.number
            ))),
            None => Err(Fault::reorged(canonical.number)),
        }
    }
}

pub(super) fn rehash(answer: Answer, asked: BlockTag) -> Result<ProvedHeader, Fault> {
    if answer.size() > MAX_HEADER_BYTES {
        return Err(Fault::ResponseTooLarge(MAX_HEADER_BYTES));
    }
    let missing = || Fault::Lagging(format!("it does not have block {}", serde_json::json!(asked)));
    let unknown_format = |fault| match fault {
        Fault::Malformed(_) => Fault::Unproved(
            "a header lacks Ethereum's fields: it was altered, or this chain cannot be verified".to_owned(),
        ),
        other => other,
    };
    let header = answer.parse::<Option<RawHeader>>().map_err(unknown_format)?.ok_or_else(missing)?.verify()?;
    match asked {
        BlockTag::Number(number) if number != header.block.number => {
            Err(Fault::Unproved(format!("it gave another block for {number}")))
        }
        _ => Ok(header),
    }
}
