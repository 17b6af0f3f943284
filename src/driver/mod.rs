//! The Universal Resolver driver: W3C DID Resolution over HTTP.
//!
//! ```no_run
//! # async fn example(resolver: ethr_resolver::Resolver) -> std::io::Result<()> {
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:8080").await?;
//! ethr_resolver::driver::serve(resolver, listener, std::future::pending()).await;
//! # Ok(()) }
//! ```

mod accept;
mod answer;
mod identifiers;
mod metrics;
mod pages;
mod request;
mod routes;
mod state;
mod wording;

#[cfg(feature = "cli")]
pub(crate) use answer::answer;
use tokio::net::TcpListener;

use crate::{http::server, resolver::Resolver};

/// Answers requests until `shutdown` completes, then finishes those that are under way.
pub async fn serve(resolver: Resolver, listener: TcpListener, shutdown: impl Future<Output = ()>) {
    let grace = resolver.config().timeout;
    server::run(routes::router(resolver), listener, shutdown, grace).await;
}
