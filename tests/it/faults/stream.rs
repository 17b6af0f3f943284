//! The library's stream of events, and following a chain over a WebSocket.

use std::time::Duration;

use ethr_resolver::{Error, Event, Rpc, Update};
use futures::{Stream, StreamExt};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinSet,
};

use super::rig::*;
use crate::support::*;

/// Applies updates to `events` until the stream is at the tip, which is `block`. Returns the rollbacks.
async fn follow(
    stream: &mut (impl Stream<Item = Result<Update, Error>> + Unpin),
    events: &mut Vec<Event>,
    block: u64,
) -> Vec<u64> {
    let mut rollbacks = Vec::new();
    eventually("the stream reaches the tip", async || match stream.next().await.unwrap().unwrap() {
        Update::Advance(advance) => {
            events.extend(advance.events);
            advance.through.number == block
        }
        Update::Rollback { from_block, .. } => {
            events.retain(|event| event.block.number < from_block);
            rollbacks.push(from_block);
            false
        }
        other => panic!("{other:?}"),
    })
    .await;
    rollbacks
}

#[tokio::test]
async fn watch_backfills_follows_survives_an_error_and_rolls_back() {
    let rig = Rig::start().await;
    let resolver = rig.resolver_with(Mode::OnDemand, |network| network.poll_interval = Some(Duration::from_millis(10)));
    let mut whole = resolver.watch(CHAIN_ID, Some(3)).await.unwrap();
    let mut news = resolver.watch(CHAIN_ID, None).await.unwrap();
    let summary = |events: &[Event]| Vec::from_iter(events.iter().map(|event| (event.block.number, event.identity)));
    let past = [(3, alice()), (3, alice()), (3, bob()), (24, alice()), (95, alice())];
    let (mut all, mut new) = (Vec::new(), Vec::new());

    let point = rig.fork_point().await;
    let block = rig.publish(alice(), "orphaned").await;
    follow(&mut whole, &mut all, block).await;
    follow(&mut news, &mut new, block).await;
    assert_eq!(summary(&all), [&past[..], &[(block, alice())]].concat());
    assert_eq!(summary(&new), [(block, alice())]);

    rig.proxy.cut_off();
    assert!(matches!(whole.next().await, Some(Err(Error::Chain { .. }))));
    rig.proxy.behave();
    rig.rewind(point).await;
    rig.publish(bob(), "kept").await;
    assert_eq!(follow(&mut whole, &mut all, block).await.len(), 1);
    assert_eq!(follow(&mut news, &mut new, block).await, [block]);
    assert_eq!(summary(&all), [&past[..], &[(block, bob())]].concat());
    assert_eq!(summary(&new), [(block, bob())]);
}

#[tokio::test]
async fn a_websocket_pushes_new_blocks_to_the_index() {
    let rig = Rig::start().await;
    let socket = Rpc::url(rig.anvil.url.replace("http", "ws"));
    let resolver =
        rig.resolver_with(Mode::Indexed, |network| (network.rpc, network.poll_interval) = (vec![socket], Some(NEVER)));
    rig.assert_right(&resolver, "backfilled").await;
    // A block that comes before the subscription is up is not pushed.
    eventually("a block is pushed", async || {
        rig.anvil.mine_empty(1).await;
        index_of(&resolver).cursor > Some(95)
    })
    .await;
    rig.revoke(alice(), "newest").await;
    rig.assert_right(&resolver, "pushed").await;
}

/// Forwards connections to anvil. Each message on the channel breaks those that are open.
async fn breakable_socket(anvil: &Anvil) -> (String, mpsc::Sender<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, upstream) = (format!("ws://{}", listener.local_addr().unwrap()), anvil.url.replace("http://", ""));
    let (breaker, mut breaks) = mpsc::channel(1);
    tokio::spawn(async move {
        let mut open = JoinSet::new();
        loop {
            tokio::select! {
                Ok((mut client, _)) = listener.accept() => {
                    let mut node = TcpStream::connect(&upstream).await.unwrap();
                    open.spawn(async move { tokio::io::copy_bidirectional(&mut client, &mut node).await });
                }
                Some(()) = breaks.recv() => open.shutdown().await,
            }
        }
    });
    (url, breaker)
}

#[tokio::test]
async fn a_broken_websocket_is_opened_again() {
    let rig = Rig::start().await;
    let (url, breaker) = breakable_socket(&rig.anvil).await;
    for mode in MODES {
        let resolver = rig.resolver_with(mode, |network| network.rpc = vec![Rpc::url(&url)]);
        rig.assert_right(&resolver, "connected").await;
        breaker.send(()).await.unwrap();
        rig.publish(alice(), &format!("{mode:?}")).await;
        rig.assert_right(&resolver, "reconnected").await;
    }
}
