//! The `ethr-resolver` binary, run as a user runs it.

use std::{
    path::PathBuf,
    process::{ExitStatus, Stdio},
    sync::Arc,
};

use parking_lot::Mutex;
use reqwest::{RequestBuilder, header::HeaderMap};
use serde_json::Value;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use super::{eventually, http};

/// A folder to run commands in, with the configuration as `config.toml`.
pub(crate) struct Workspace(tempfile::TempDir);

pub(crate) struct Output {
    pub(crate) success: bool,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Workspace {
    pub(crate) fn new(config: &str) -> Self {
        // With no network, the public endpoints would serve.
        assert!(config.contains("[[network]]"));
        let workspace = Self(tempfile::tempdir().unwrap());
        workspace.write("config.toml", config);
        workspace
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ethr-resolver"));
        command.args(arguments).current_dir(self.0.path()).env_clear().env("ETHR_RESOLVER_CONFIG", "config.toml");
        command.stdin(Stdio::null()).kill_on_drop(true);
        command
    }

    pub(crate) async fn run(&self, arguments: &[&str]) -> Output {
        Self::finish(&mut self.command(arguments)).await
    }

    pub(crate) async fn finish(command: &mut Command) -> Output {
        let output = command.output().await.unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let output =
            Output { success: output.status.success(), stdout: text(output.stdout), stderr: text(output.stderr) };
        assert!(!output.stderr.contains("panicked"), "{}", output.stderr);
        output
    }

    pub(crate) async fn serve(&self) -> Server {
        Server::start(&mut self.command(&["serve", "--listen", "127.0.0.1:0"])).await
    }
}

impl Output {
    /// What a command that must succeed printed.
    #[track_caller]
    pub(crate) fn ok(&self) -> &str {
        assert!(self.success, "{}{}", self.stdout, self.stderr);
        self.stdout.trim_end()
    }

    #[track_caller]
    pub(crate) fn assert_refused(&self, cause: &str) {
        assert!(!self.success && self.stderr.contains(cause), "expected {cause:?}: {}{}", self.stdout, self.stderr);
    }
}

/// A command that listens. Dropping it is `kill -9`.
pub(crate) struct Server {
    pub(crate) url: String,
    pub(crate) client: reqwest::Client,
    pub(crate) process: Child,
    log: Arc<Mutex<String>>,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    /// A string if the body is not JSON.
    pub(crate) body: Value,
}

impl Server {
    pub(crate) async fn start(command: &mut Command) -> Self {
        let mut process = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stderr.take().unwrap()).lines();
        let log = Arc::new(Mutex::new(String::new()));
        let url = loop {
            let line = lines.next_line().await.unwrap().unwrap_or_else(|| panic!("it exited: {}", log.lock()));
            log.lock().extend([&line, "\n"]);
            if let Some((_, rest)) = line.split_once("listening on ") {
                break rest.split([' ', '"']).next().unwrap().to_owned();
            }
        };
        let kept = log.clone();
        tokio::spawn(async move {
            while let Ok(Some(line)) = lines.next_line().await {
                kept.lock().extend([&line, "\n"]);
            }
        });
        Self { url, client: http(), process, log }
    }

    pub(crate) fn log(&self) -> String {
        self.log.lock().clone()
    }

    pub(crate) async fn get(&self, path: &str) -> Reply {
        Reply::to(self.client.get(format!("{}{path}", self.url))).await
    }

    pub(crate) fn request(&self, did_url: &str) -> RequestBuilder {
        self.client.get(format!("{}/1.0/identifiers/{did_url}", self.url))
    }

    pub(crate) async fn resolve(&self, did_url: &str) -> Reply {
        Reply::to(self.request(did_url)).await
    }

    pub(crate) async fn resolve_as(&self, accept: &str, did_url: &str) -> Reply {
        Reply::to(self.request(did_url).header("accept", accept)).await
    }

    /// Waits until the first network's index answers by itself, with `block` in it.
    pub(crate) async fn indexed_through(&self, block: u64) {
        eventually(&format!("the index reaches block {block}"), async || {
            let index = self.index().await;
            index["serving"] == true && index["complete"] == true && index["cursor"].as_u64() >= Some(block)
        })
        .await;
    }

    /// Sends SIGTERM and waits.
    pub(crate) async fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM").await;
        self.process.wait().await.unwrap()
    }

    pub(crate) async fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.process.id().unwrap());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
    }

    /// The first network's index, as `/ready` shows it.
    pub(crate) async fn index(&self) -> Value {
        self.get("/ready").await.body["networks"][0]["index"].take()
    }
}

impl Reply {
    pub(crate) async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = response.text().await.unwrap();
        Self { status, headers, body: serde_json::from_str(&text).unwrap_or(Value::String(text)) }
    }

    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub(crate) fn document(&self) -> &Value {
        assert_eq!(self.status, 200, "{}", self.body);
        &self.body["didDocument"]
    }

    /// A 500 that names `cause` and holds no document.
    #[track_caller]
    pub(crate) fn assert_failed(&self, cause: &str) {
        let about = &self.body["didResolutionMetadata"];
        let names_cause = about["message"].as_str().is_some_and(|message| message.contains(cause));
        assert!(
            self.status == 500 && about["error"] == "internalError" && names_cause,
            "expected {cause:?}: {}",
            self.body
        );
        assert!(self.body["didDocument"].is_null());
    }
}
