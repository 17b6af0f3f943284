//! Independent implementations from npm.

use std::process::Stdio;

use serde_json::Value;
use tokio::{io::AsyncWriteExt, process::Command};

use super::repository;

/// Runs `tests/js/{name}.js`, which reads JSON and prints JSON.
pub(crate) async fn node_script(name: &str, input: &Value) -> Value {
    let mut command = Command::new("node");
    command.arg(repository(&format!("tests/js/{name}.js"))).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut process = command.kill_on_drop(true).spawn().expect("Node.js is missing");
    process.stdin.take().unwrap().write_all(input.to_string().as_bytes()).await.unwrap();
    let output = process.wait_with_output().await.unwrap();
    assert!(output.status.success(), "{name}.js failed");
    serde_json::from_slice(&output.stdout).unwrap()
}
