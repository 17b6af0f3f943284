//! A replica's time as a reader: taking in the follower's commits, and watching for its failure.
//!
//! A view's age needs no other clock. If our poll of time T found heartbeat B yet to come, and the follower began its
//! poll of the chain after B, then that began after T.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    cache::index::{
        Index,
        commit::Commit,
        live::FailureStreak,
        postgres::{LEASE, Message, Poll, Postgres, Report, Terms},
        state::State,
        storage::StorageError,
        writer,
    },
    config::Network,
    events::rpc::{Node, Priority},
};

const KEPT_SIGHTINGS: usize = 256;
/// If every replica's node fails alike, the lease changes hands no more often than this.
const RELIEF_INTERVAL: Duration = Duration::from_secs(30);
/// Before relieving a follower that is stuck, our own node must answer within this.
const PROBE_PATIENCE: Duration = Duration::from_secs(1);
/// How often the follower is reminded of demand, and of suspects.
const REMINDER_INTERVAL: Duration = Duration::from_secs(1);
const MAX_SUSPECTS_SENT: usize = 1000;

/// What outlasts one time as a reader.
#[derive(Default)]
pub(super) struct Election {
    next_relief: Option<Instant>,
}

/// The heartbeats that our polls found, oldest first.
#[derive(Default)]
struct Sightings(VecDeque<Sighting>);

struct Sighting {
    beat: i64,
    first_answered: Instant,
    last_asked: Instant,
}

impl Sightings {
    fn note(&mut self, beat: i64, asked: Instant) {
        match self.0.back_mut() {
            Some(newest) if newest.beat == beat => newest.last_asked = asked,
            _ => self.0.push_back(Sighting { beat, first_answered: Instant::now(), last_asked: asked }),
        }
        self.0.drain(..self.0.len().saturating_sub(KEPT_SIGHTINGS));
    }

    fn last_before(&self, beat: i64) -> Option<Instant> {
        self.0.iter().rfind(|sighting| sighting.beat < beat).map(|sighting| sighting.last_asked)
    }

    fn has_stood_still(&self) -> bool {
        self.0.back().is_some_and(|newest| newest.last_asked.saturating_duration_since(newest.first_answered) > LEASE)
    }
}

impl Index {
    /// Ends once the lease is ours, with every commit before taken in.
    pub(super) async fn read_until_elected(
        self: &Arc<Self>,
        database: &Postgres,
        election: &mut Election,
    ) -> Result<(), StorageError> {
        database.prepare().await?;
        let (mut position, mut sightings, mut reminded_at) = (None, Sightings::default(), None);
        loop {
            let asked = Instant::now();
            let mut poll = database.poll(position).await?;
            match poll.notes.take() {
                Some(notes) => {
                    let terms = Terms::of(&self.chain.network);
                    notes
                        .into_iter()
                        .for_each(|note| self.take_in(note.into_commit(terms, |beat| sightings.last_before(beat))));
                }
                None => {
                    sightings = Sightings::default();
                    self.start_afresh(poll.era).await?;
                }
            }
            position = Some(poll.position);
            sightings.note(poll.beat, asked);
            self.note_connection(None);
            self.heed(poll.report.as_ref());

            let is_free = poll.holder.is_none() || sightings.has_stood_still();
            if (is_free || self.should_relieve(&poll, election).await) && database.claim(&poll).await? {
                return Ok(());
            }
            self.remind(database, &mut reminded_at).await?;
            tokio::time::sleep(self.tick()).await;
        }
    }

    /// For when we do not know what has been committed.
    async fn start_afresh(self: &Arc<Self>, era: i64) -> Result<(), StorageError> {
        self.live.lock().withdraw();
        self.blocking(move |index| {
            index.storage.inspect(&mut |map| {
                let (state, suspects) = (Arc::new(State::load(map, &index.chain)?), writer::suspects(map)?);
                index.take_in(Commit { state, suspects, era: Some(era), ends_views: true, ..Commit::default() });
                Ok(())
            })
        })
        .await
    }

    fn heed(&self, report: Option<&Report>) {
        let (network, mut live) = (&self.chain.network, self.live.lock());
        let was_idle = std::mem::replace(&mut live.is_idle, report.is_some_and(|report| report.is_idle));
        if live.is_idle && !was_idle {
            live.withdraw();
        }
        let Some(report) = report else { return };
        let disagreement = disagreement(network, &self.chain.contracts, &live.state, report);
        if let Some(text) = disagreement.as_ref().filter(|_| disagreement != live.disagreement) {
            tracing::warn!(chain_id = network.chain_id, "{text}");
        }
        // No view will ever come, so `sync` must not wait for one.
        let is_hopeless = report.terms.shortfall(Terms::of(network)).is_some();
        let reason = disagreement
            .clone()
            .filter(|_| is_hopeless)
            .or(report.error.as_ref().map(|error| format!("its follower reports: {error}")));
        let error = reason.map(|reason| StorageError::Failed(reason).at(self.storage.name()));
        live.following = FailureStreak { failures: if is_hopeless { u32::MAX } else { error.is_some().into() }, error };
        live.disagreement = disagreement;
    }

    /// Whether to take over from a follower that lives but is cut off from its node, while ours answers.
    async fn should_relieve(&self, poll: &Poll, election: &mut Election) -> bool {
        let (chain, now) = (&self.chain, Instant::now());
        if !poll.report.as_ref().is_some_and(|report| report.is_stuck)
            || election.next_relief.is_some_and(|next| now < next)
        {
            return false;
        }
        let probe = chain.connection.run(Priority::Background, |node: Node| async move { chain.tip(&node).await });
        let answers = matches!(tokio::time::timeout(PROBE_PATIENCE, probe).await, Ok(Ok(_)));
        // A claim fails if a commit came since the poll, so the follower was not stuck after all.
        election.next_relief = Some(now + if answers { RELIEF_INTERVAL } else { LEASE });
        answers
    }

    async fn remind(&self, database: &Postgres, reminded_at: &mut Option<Instant>) -> Result<(), StorageError> {
        let messages = {
            let live = self.live.lock();
            let has_demand = self.is_kept_awake() || reminded_at.is_none_or(|time| live.last_request >= time);
            let interval = REMINDER_INTERVAL.min(self.chain.network.idle_after / 4);
            if !(live.is_idle && has_demand) && reminded_at.is_some_and(|time| time.elapsed() < interval) {
                return Ok(());
            }
            let suspects = Vec::from_iter(live.suspects.iter().take(MAX_SUSPECTS_SENT).copied());
            Vec::from_iter(
                has_demand
                    .then_some(Message::Demand)
                    .into_iter()
                    .chain((!suspects.is_empty()).then_some(Message::Suspects(suspects))),
            )
        };
        *reminded_at = Some(Instant::now());
        if messages.is_empty() { Ok(()) } else { database.send(&messages).await }
    }
}

fn disagreement(
    network: &Network,
    contracts: &[alloy_primitives::Address],
    state: &State,
    follower: &Report,
) -> Option<String> {
    let mut differences = Vec::new();
    if let Some(shortfall) = follower.terms.shortfall(Terms::of(network)) {
        differences.push(format!("{shortfall}, so every request here goes to the chain"));
    }
    for controller in contracts.iter().filter(|contract| !state.contracts.contains(contract)) {
        differences.push(format!("it does not follow the controller {controller}, whose identities go to the chain"));
    }
    if state.from_block > network.from_block && state.cursor().is_some() {
        differences.push(format!("it starts at block {}, not at {}", state.from_block, network.from_block));
    }
    if follower.polling >= network.staleness() && !network.staleness().is_zero() {
        differences.push(format!(
            "it polls only every {}, which is too seldom for our max_staleness",
            humantime::format_duration(follower.polling)
        ));
    }
    (!differences.is_empty())
        .then(|| format!("the follower's settings differ from this replica's: {}", differences.join("; ")))
}
