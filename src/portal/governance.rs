//! Who can upgrade the controller, kept for a while, since reading a timelock's logs can take many calls.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::Mutex;

use super::app::App;
use crate::{pages::sentence, resolver::Severity};

const LIFETIME: Duration = Duration::from_secs(60);
/// A page waits this long for a reading, which goes on without it.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct GovernanceNotes(Mutex<Option<(Instant, Vec<Note>)>>);

#[derive(Clone)]
pub(super) struct Note {
    pub(super) text: String,
    pub(super) is_warning: bool,
}

pub(super) async fn notes(app: &Arc<App>) -> Vec<Note> {
    let reading = tokio::time::timeout(PATIENCE, tokio::spawn(read(app.clone()))).await;
    let unknown =
        || vec![Note { text: "This cannot be read just now; reload in a minute.".to_owned(), is_warning: true }];
    reading.ok().and_then(Result::ok).flatten().unwrap_or_else(unknown)
}

async fn read(app: Arc<App>) -> Option<Vec<Note>> {
    let mut kept = tokio::time::timeout(PATIENCE, app.governance.0.lock()).await.ok()?;
    if kept.as_ref().is_none_or(|(since, _)| since.elapsed() > LIFETIME) {
        let controllers = app.resolver().governance(app.chain_id).await;
        let controllers =
            controllers.inspect_err(|error| tracing::warn!("cannot read who can upgrade: {error}")).ok()?;
        let note = |(severity, text)| Note { text: sentence(text), is_warning: severity != Severity::Fine };
        *kept = Some((Instant::now(), controllers.iter().flat_map(|it| it.notes()).map(note).collect()));
    }
    kept.as_ref().map(|(_, notes)| notes.clone())
}
