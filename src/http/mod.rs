//! The server loop and its limits on clients. It knows no route.

pub(crate) mod body;
pub(crate) mod form;
pub(crate) mod server;
