//! What an index covers: its chain, its contracts and its blocks.

use alloy_primitives::Address;
use serde::{Deserialize, Serialize};

use super::{
    codec::{self, CHECKPOINT, STATE},
    storage::{Edit, Map, Storage, StorageError, rest_of},
};
use crate::events::{Block, Chain, Event};

/// A contract's slot is one byte of each event's key.
const MAX_CONTRACTS: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct State {
    pub(super) chain_id: u64,
    /// The registry, then every controller that was ever configured, so that one can come back without a hole.
    pub(super) contracts: Vec<Address>,
    pub(super) from_block: u64,
    pub(super) final_through: u64,
    pub(super) gaps: Vec<Gap>,
    /// The oldest block known to have an event, by the event itself or by a link to it.
    pub(super) oldest_event: Option<u64>,
    /// The batches of a backfill that wait to be sorted in.
    #[serde(default)]
    pub(super) staged_batches: u8,
    /// The newest final block that was read, and those after it. The last is the cursor.
    #[serde(skip)]
    pub(super) checkpoints: Vec<Block>,
}

/// Blocks before the cursor that are yet to be read for some contracts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Gap {
    pub(super) contracts: Vec<Address>,
    pub(super) first: u64,
    pub(super) last: u64,
}

impl State {
    pub(super) fn new(chain_id: u64, registry: Address) -> Self {
        Self { chain_id, contracts: vec![registry], ..Self::default() }
    }

    /// The stored state, or that of an empty index. Another chain's is refused.
    pub(super) fn load(map: &mut dyn Map, chain: &Chain) -> Result<Self, StorageError> {
        let unreadable = || StorageError::damaged("its state cannot be read");
        let Some((_, json)) = map.list(&rest_of(vec![STATE], 1))?.pop() else {
            return Ok(Self::new(chain.network.chain_id, chain.registry()));
        };
        let state: Self = serde_json::from_slice(&json).map_err(|_| unreadable())?;
        check_belongs_to(chain, state.chain_id, state.contracts.first().copied().unwrap_or_default())?;
        let rows = map.list(&rest_of(vec![CHECKPOINT], 1))?;
        let checkpoints = rows.iter().map(|(key, value)| codec::checkpoint(key, value)).collect::<Option<_>>();
        Ok(Self { checkpoints: checkpoints.ok_or_else(unreadable)?, ..state })
    }

    /// [`Self::load`] without being the writer.
    pub(super) fn inspect(storage: &dyn Storage, chain: &Chain) -> Result<Self, StorageError> {
        let mut state = Self::new(chain.network.chain_id, chain.registry());
        storage.inspect(&mut |map| Self::load(map, chain).map(|stored| state = stored))?;
        Ok(state)
    }

    /// Checkpoints only leave at either end and only join at the newer one, so few rows are written.
    pub(super) fn save(&self, map: &mut dyn Map, before: &Self) -> Result<(), StorageError> {
        let json = serde_json::to_vec(self).map_err(|error| StorageError::Failed(error.to_string()))?;
        let kept =
            self.checkpoints.partition_point(|block| before.cursor().is_some_and(|old| block.number <= old.number));
        let (old, new) = self.checkpoints.split_at(kept);
        let settled = old.first().map(|oldest| Edit {
            keys: vec![CHECKPOINT]..codec::numbered(CHECKPOINT, oldest.number),
            rows: Vec::new(),
        });
        let after_old = codec::numbered(CHECKPOINT, old.last().map_or(0, |block| block.number + 1));
        let newer = Edit { keys: rest_of(after_old, 1), rows: new.iter().map(codec::checkpoint_row).collect() };
        map.apply(settled.into_iter().chain([newer, Edit::set(vec![STATE], json)]))
    }

    pub(super) fn cursor(&self) -> Option<Block> {
        self.checkpoints.last().copied()
    }

    pub(super) fn slot(&self, contract: Address) -> Option<u8> {
        self.contracts.iter().position(|known| *known == contract)?.try_into().ok()
    }

    /// Takes on an earlier `from_block` and new controllers, leaving gaps to fill. It never drops an event.
    pub(super) fn widen(&mut self, contracts: &[Address], from_block: u64) -> Result<(), StorageError> {
        let added = Vec::from_iter(contracts.iter().copied().filter(|contract| !self.contracts.contains(contract)));
        match self.cursor() {
            None => self.from_block = from_block,
            Some(cursor) => {
                if from_block < self.from_block {
                    self.gaps.insert(
                        0,
                        Gap { contracts: self.contracts.clone(), first: from_block, last: self.from_block - 1 },
                    );
                    self.from_block = from_block;
                } else {
                    self.skip_to(from_block);
                }
                if !added.is_empty() && self.from_block <= cursor.number {
                    self.gaps.push(Gap { contracts: added.clone(), first: self.from_block, last: cursor.number });
                }
            }
        }
        self.contracts.extend(added);
        if self.contracts.len() > MAX_CONTRACTS {
            return Err(StorageError::Failed(format!("it cannot hold more than {MAX_CONTRACTS} contracts")));
        }
        Ok(())
    }

    /// Gives up the unread blocks before a raised `from_block`, as far as no event is known to be that old.
    fn skip_to(&mut self, from_block: u64) {
        let from_block = self.oldest_event.map_or(from_block, |oldest| oldest.min(from_block));
        let is_ahead = self.cursor().is_some_and(|cursor| cursor.number + 1 < from_block);
        if is_ahead {
            self.checkpoints.clear();
        }
        if is_ahead || self.gaps.iter().any(|gap| gap.first < from_block) {
            self.from_block = from_block;
            self.gaps.retain(|gap| gap.last >= from_block);
            self.gaps.iter_mut().for_each(|gap| gap.first = gap.first.max(from_block));
        }
    }

    pub(super) fn note_event(&mut self, event: &Event) {
        let oldest = if event.previous_change == 0 { event.block.number } else { event.previous_change };
        self.oldest_event = Some(self.oldest_event.map_or(oldest, |known| known.min(oldest)));
    }

    /// A block before `from_block` that has an event. It shows that whole identities may be missing.
    pub(super) fn earlier_event(&self) -> Option<u64> {
        self.oldest_event.filter(|&block| block < self.from_block)
    }

    /// Whether events of `contract` may be missing for a known reason.
    pub(super) fn lacks(&self, contract: Address) -> bool {
        let has_gap = self.gaps.iter().any(|gap| gap.contracts.contains(&contract));
        has_gap || !self.contracts.contains(&contract) || self.earlier_event().is_some() || self.staged_batches > 0
    }

    pub(super) fn is_unread(&self, contract: Address, block: u64) -> bool {
        self.gaps.iter().any(|gap| gap.contracts.contains(&contract) && (gap.first..=gap.last).contains(&block))
    }

    pub(super) fn blocks_in_gaps(&self) -> u64 {
        self.gaps.iter().map(|gap| gap.last - gap.first + 1).sum()
    }
}

pub(super) fn check_belongs_to(chain: &Chain, chain_id: u64, registry: Address) -> Result<(), StorageError> {
    if (chain_id, registry) == (chain.network.chain_id, chain.registry()) {
        return Ok(());
    }
    Err(StorageError::Foreign(format!(
        "it belongs to the registry {registry} on chain {chain_id}, not to {} on chain {}; \
             move it away, or choose another data_dir or index_url",
        chain.registry(),
        chain.network.chain_id
    )))
}
