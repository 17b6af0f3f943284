//! Serving HTTP connections, with the limits that keep slow clients from holding the server.

use std::{pin::pin, sync::Arc, time::Duration};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::GracefulShutdown,
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Semaphore,
};
use tokio_io_timeout::TimeoutStream;

/// How long a client may take to send its headers, to send its body, or to take the next bytes of an answer. An idle
/// connection is closed after the same time.
pub(super) const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);
/// The request line and the headers together.
const MAX_HEAD_BYTES: usize = 32 << 10;
/// Further clients wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 4096;

/// After `shutdown`, requests under way get `grace` to finish.
pub(crate) async fn run(router: Router, listener: TcpListener, shutdown: impl Future<Output = ()>, grace: Duration) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(CLIENT_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    // Settles each route's service now, instead of on every request.
    let service = TowerToHyperService::new(router.with_state(()));
    let (connections, places) = (GracefulShutdown::new(), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    let mut shutdown = pin!(shutdown);
    loop {
        let admit = async { (places.clone().acquire_owned().await, accept(&listener).await) };
        let (place, stream) = tokio::select! {
            admitted = admit => admitted,
            () = &mut shutdown => break,
        };
        let mut stream = TimeoutStream::new(stream);
        stream.set_write_timeout(Some(CLIENT_TIMEOUT));
        let connection = connections.watch(http.serve_connection(TokioIo::new(Box::pin(stream)), service.clone()));
        tokio::spawn(async move {
            if let Err(error) = connection.await {
                tracing::debug!(%error, "a connection ended early");
            }
            drop(place);
        });
    }
    drop(listener);
    if tokio::time::timeout(grace + Duration::from_secs(1), connections.shutdown()).await.is_err() {
        tracing::warn!("stopping with connections still open");
    }
}

async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await.and_then(|(stream, _)| stream.set_nodelay(true).map(|()| stream)) {
            Ok(stream) => return stream,
            Err(error) => {
                // Usually the process is out of file descriptors, which trying again at once would not mend.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
