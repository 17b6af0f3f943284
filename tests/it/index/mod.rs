//! The index, in SQLite and in PostgreSQL: repairs, restarts, changes of configuration, damage, replicas.

mod commands;
mod connecting;
mod controllers;
mod damage;
mod idle;
mod repairs;
mod replica_simulation;
mod replicas;
mod restarts;
mod simulation;
mod world;

/// Where the binary keeps it, within a workspace.
const FILE: &str = "data/8453.sqlite";
