//! The relay: an HTTP service that pays for anyone's approved instruction, within limits, and its client.

#[cfg(feature = "driver")]
mod limits;
#[cfg(feature = "driver")]
mod pay;
mod remote;
#[cfg(feature = "driver")]
mod routes;

#[cfg(feature = "driver")]
pub use limits::Limits;
pub use remote::submit;
#[cfg(feature = "driver")]
pub use routes::serve;

const PATH: &str = "/1.0/instructions";
