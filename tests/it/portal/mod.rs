//! The portal, and the driver's pages.

mod pages;
mod scenarios;
mod setup;
