//! Getting what is due on chain. The database says what is, so a restart goes on where the last run stopped.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::{Address, B256};
use parking_lot::Mutex;
use tokio::{sync::Notify, task::JoinSet};

use super::{
    app::App,
    approving::submission,
    error::{Error, Problem},
    standing::{Fate, Standing},
};
use crate::{
    control::{self, Audience, Salt, paying::budget::Denial},
    pages::sentence,
};

const TICK: Duration = Duration::from_secs(1);
const SWEEP_INTERVAL: Duration = Duration::from_secs(3600);
/// After a failure. It doubles with each further one.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const MAX_RUNNING: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Job {
    Create(Address),
    Submit(B256),
}

#[derive(Default)]
pub(super) struct Jobs {
    progress: Mutex<HashMap<Job, Progress>>,
    wake: Notify,
}

#[derive(Default)]
struct Progress {
    /// `None` while it runs.
    retry_at: Option<Instant>,
    pause: Duration,
    /// Why the last try failed, in words for the member.
    setback: Option<String>,
}

impl Jobs {
    /// Call it after making something due.
    pub(super) fn wake(&self) {
        self.wake.notify_one();
    }

    pub(super) fn setback(&self, job: Job) -> Option<String> {
        self.progress.lock().get(&job)?.setback.clone()
    }

    /// Marks as running those of `due` that may start.
    fn start(&self, mut due: Vec<Job>) -> Vec<Job> {
        let mut progress = self.progress.lock();
        progress.retain(|job, it| it.retry_at.is_none() || due.contains(job));
        let running = progress.values().filter(|it| it.retry_at.is_none()).count();
        due.retain(|job| progress.get(job).is_none_or(|it| it.retry_at.is_some_and(|time| time <= Instant::now())));
        due.truncate(MAX_RUNNING.saturating_sub(running));
        due.iter().for_each(|job| progress.entry(*job).or_default().retry_at = None);
        due
    }

    fn finish(&self, job: Job, outcome: Result<(), Problem>) {
        let mut progress = self.progress.lock();
        let earlier = progress.remove(&job).unwrap_or_default();
        if let Err(problem) = outcome {
            let pause = (earlier.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
            progress.insert(
                job,
                Progress { retry_at: Some(Instant::now() + pause), pause, setback: Some(problem.title.to_owned()) },
            );
        }
    }
}

/// Never ends. Dropping it stops the jobs.
pub(super) async fn run(app: Arc<App>) {
    let (mut running, mut swept) = (JoinSet::new(), None::<Instant>);
    loop {
        if swept.is_none_or(|time| time.elapsed() > SWEEP_INTERVAL) {
            swept = Some(Instant::now());
            app.store.sweep().unwrap_or_else(|error| tracing::warn!("{error}"));
        }
        match due(&app) {
            Ok(due) => app.jobs.start(due).into_iter().for_each(|job| drop(running.spawn(attempt(app.clone(), job)))),
            Err(error) => tracing::warn!("{error}"),
        }
        tokio::select! {
            () = app.jobs.wake.notified() => {}
            Some(_) = running.join_next() => {}
            () = tokio::time::sleep(TICK) => {}
        }
    }
}

fn due(app: &App) -> Result<Vec<Job>, Error> {
    let creations = app.store.due_identities()?.into_iter().map(Job::Create);
    Ok(creations.chain(app.store.due_proposals()?.into_iter().map(Job::Submit)).collect())
}

async fn attempt(app: Arc<App>, job: Job) {
    let outcome = match job {
        Job::Create(identity) => create(&app, identity).await,
        Job::Submit(hash) => submit(&app, hash).await,
    };
    app.jobs.finish(job, outcome);
    app.activity.note();
}

async fn create(app: &App, address: Address) -> Result<(), Problem> {
    let Some(identity) = app.store.due_identity(address)? else { return Ok(()) };
    if Standing::read(app, address).await?.history.is_empty() {
        let (audience, salt) = (Audience::Only(identity.audience), Salt::Bytes(identity.salt));
        let creation = app.client().prepare_creation(app.chain_id, &identity.first_key, audience, salt).await;
        let creation = creation.map_err(|error| delay(&error.into()))?;
        if creation.did.address() != address {
            let reason = format!("{} can be created only with the paying key of its enrolment", app.did(address));
            return Err(delay(&control::Error::NotSent(reason).into()));
        }
        app.sponsor.create(creation).await.map_err(|denial| delay(&denial))?;
    }
    Ok(app.store.note_created(address)?)
}

async fn submit(app: &App, hash: B256) -> Result<(), Problem> {
    let Some(proposal) = app.store.proposal(hash)?.filter(|proposal| proposal.due > 0) else { return Ok(()) };
    let (identity, approvals) = (proposal.instruction.did().address(), app.store.approvals(hash)?);
    let mut standing = Standing::read(app, identity).await?;
    let has_enough = standing.state.as_ref().is_some_and(|state| approvals.len() as u64 >= state.threshold);
    let mut refusal = None;
    if has_enough && standing.fate(&proposal.instruction) == Fate::Open {
        let evidence = approvals.into_iter().map(|approval| approval.evidence);
        match app.sponsor.land(&submission(proposal.instruction.clone(), evidence)?).await {
            Ok(_) | Err(Denial::Failed(control::Error::WrongNonce { .. })) => {}
            // Trying a transaction again that has reverted could pay without end.
            Err(Denial::Failed(error @ (control::Error::Refused(_) | control::Error::Reverted(_)))) => {
                refusal = Some(sentence(error))
            }
            Err(denial) => return Err(delay(&denial)),
        }
        standing = Standing::read(app, identity).await?;
    }
    standing.remember(app)?;
    Ok(app.store.note_dealt_with(&proposal, refusal)?)
}

/// The log gets the cause; the member gets what it means.
fn delay(denial: &Denial) -> Problem {
    tracing::warn!("cannot pay yet: {denial}");
    let title = match denial {
        Denial::Exhausted { .. } => "The portal has reached its limit on payments for now",
        Denial::Failed(control::Error::Unconfirmed { .. }) => "The chain has not taken the transaction yet",
        Denial::Failed(control::Error::Resolver(_)) => "The chain cannot be read just now",
        Denial::Failed(_) => "The portal could not send the transaction",
    };
    Problem::new(axum::http::StatusCode::SERVICE_UNAVAILABLE, title, "")
}
