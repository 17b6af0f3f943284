//! The index on disk: repairs, restarts, changes of configuration, damage.

mod commands;
mod controllers;
mod damage;
mod idle;
mod repairs;
mod restarts;
mod simulation;

/// Where the binary keeps it, within a workspace.
const FILE: &str = "data/8453.sqlite";
