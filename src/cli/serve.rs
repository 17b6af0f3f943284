//! `serve` and `healthcheck`

use std::{
    io::{self, Read, Write},
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream},
    time::Duration,
};

use tokio::net::TcpListener;
use tracing::level_filters::LevelFilter;

use super::{Failure, logging, settings::Settings};
use crate::{config::parse_listen, driver, resolver::Resolver};

#[derive(clap::Args)]
pub(super) struct Serve {
    /// Where to listen [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_listen)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    settings: Settings,
}

impl Serve {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let config = self.settings.load(None).await?;
        logging::start(config.log_format, LevelFilter::INFO)?;
        if config.networks.is_empty() {
            tracing::warn!("no network is configured, so the known chains are served through public endpoints");
        }
        let (address, stop) = (self.listen.unwrap_or(config.listen), stop_signal()?);
        let resolver = Resolver::new(config)?;
        driver::serve(resolver, listen(address).await?, stop).await;
        Ok(())
    }
}

pub(super) async fn listen(address: SocketAddr) -> Result<TcpListener, Failure> {
    let listener = bind(address).await?;
    announce(&listener)?;
    Ok(listener)
}

pub(super) async fn bind(address: SocketAddr) -> Result<TcpListener, Failure> {
    Ok(TcpListener::bind(address).await.map_err(|error| format!("cannot listen on {address}: {error}"))?)
}

pub(super) fn announce(listener: &TcpListener) -> io::Result<()> {
    tracing::info!("listening on http://{}", listener.local_addr()?);
    Ok(())
}

/// Completes on Ctrl-C or SIGTERM, also one that arrives before it is first polled.
pub(super) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let (mut interrupt, mut terminate) = {
        use tokio::signal::unix::{SignalKind, signal};
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    #[cfg(windows)]
    let (mut interrupt, mut terminate) = (tokio::signal::windows::ctrl_c()?, tokio::signal::windows::ctrl_close()?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        tracing::info!("stopping");
    })
}

#[derive(clap::Args)]
pub(super) struct Healthcheck {
    /// Where the driver listens [default: as configured]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_listen)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    settings: Settings,
}

impl Healthcheck {
    pub(super) fn run(self) -> Result<(), Failure> {
        let mut address = self.listen.map_or_else(|| self.settings.without_flags().map(|config| config.listen), Ok)?;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
        }
        match status_line(address) {
            Ok(line) if line.ends_with(b" 200") => Ok(()),
            Ok(_) => Err(format!("{address} answers, but not as a healthy driver").into()),
            Err(error) => Err(format!("no driver answers at {address}: {error}").into()),
        }
    }
}

fn status_line(address: SocketAddr) -> io::Result<[u8; 12]> {
    const PATIENCE: Duration = Duration::from_secs(3);
    let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(b"GET /health HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")?;
    let mut line = [0; 12];
    stream.read_exact(&mut line).map(|()| line)
}
