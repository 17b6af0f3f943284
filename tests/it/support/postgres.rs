//! A PostgreSQL server of the test's own.

use std::{
    net::TcpListener,
    os::unix::{
        fs::{MetadataExt, PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::atomic::{AtomicU32, Ordering},
};

const PASSWORD: &str = "s3cret/pass";
/// The server refuses to run as root.
const NOBODY: u32 = 65534;

pub(crate) struct Postgres {
    folder: tempfile::TempDir,
    pub(crate) port: u16,
    schemas: AtomicU32,
}

impl Postgres {
    /// Nothing that it writes has to survive a power cut.
    pub(crate) fn start() -> Self {
        Self::start_with("fsync = off\nshared_buffers = 16MB", &[])
    }

    /// `files` are put into its data folder, by name.
    pub(crate) fn start_with(settings: &str, files: &[(&str, &str)]) -> Self {
        let mut server = Self { folder: tempfile::tempdir().unwrap(), port: 0, schemas: AtomicU32::new(0) };
        server.own(server.folder.path());
        server.put("password", PASSWORD);
        assert!(server.run(
            "initdb",
            &[
                "-D",
                "data",
                "-U",
                "ethr",
                "--pwfile",
                "password",
                "-A",
                "scram-sha-256",
                "--auth-local",
                "trust",
                "--no-sync",
                "--no-locale"
            ]
        ));
        files.iter().for_each(|(name, contents)| server.put(&format!("data/{name}"), contents));
        // Another test may take the port between our look and the server's start.
        let is_up = (0..5).any(|_| {
            server.port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
            let place = format!(
                "listen_addresses = '127.0.0.1'\nport = {}\nunix_socket_directories = '{}'",
                server.port,
                server.socket_folder().display()
            );
            server.put("data/postgresql.auto.conf", &format!("{place}\n{settings}\n"));
            server.try_resume()
        });
        assert!(is_up, "{:?}", std::fs::read_to_string(server.folder.path().join("log")));
        server
    }

    pub(crate) fn url(&self) -> String {
        format!("postgres://ethr:{}@127.0.0.1:{}/postgres", super::encoded(PASSWORD), self.port)
    }

    /// The URL of an empty place for an index.
    pub(crate) fn new_schema(&self) -> String {
        let name = format!("schema{}", self.schemas.fetch_add(1, Ordering::Relaxed));
        self.sql(&format!("CREATE SCHEMA {name}"));
        format!("{}?options=-csearch_path%3D{name}", self.url())
    }

    pub(crate) fn socket_folder(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn psql(&self) -> Command {
        let mut command = self.command("psql");
        command.arg("-h").arg(self.socket_folder()).args([
            "-p",
            &self.port.to_string(),
            "-U",
            "ethr",
            "-XAtq",
            "-v",
            "ON_ERROR_STOP=1",
            "postgres",
        ]);
        command
    }

    pub(crate) fn sql(&self, statement: &str) -> String {
        let output = self.psql().args(["-c", statement]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }

    /// As in a crash.
    pub(crate) fn stop(&self) {
        self.run("pg_ctl", &["-D", "data", "-m", "immediate", "stop"]);
    }

    pub(crate) fn resume(&self) {
        // While it was down, an outgoing connection may have been given its port.
        let mut tries = (0..100).inspect(|&earlier| std::thread::sleep(std::time::Duration::from_secs(earlier.min(1))));
        assert!(tries.any(|_| self.try_resume()));
    }

    fn try_resume(&self) -> bool {
        self.run("pg_ctl", &["-D", "data", "-l", "log", "start"])
    }

    fn run(&self, program: &str, arguments: &[&str]) -> bool {
        let status = self.command(program).args(arguments).stdout(Stdio::null()).stderr(Stdio::null()).status();
        status.expect("PostgreSQL is missing; run scripts/test").success()
    }

    fn command(&self, program: &str) -> Command {
        // Debian keeps the server's programs off PATH.
        let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let installed =
            versions.map(|version| version.path().join("bin")).filter(|folder| folder.join("initdb").exists()).max();
        let mut command = Command::new(installed.map_or(PathBuf::from(program), |folder| folder.join(program)));
        command.current_dir(self.folder.path());
        if self.folder.path().metadata().unwrap().uid() == NOBODY {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    fn put(&self, name: &str, contents: &str) {
        let path = self.folder.path().join(name);
        std::fs::write(&path, contents).unwrap();
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
        self.own(&path);
    }

    fn own(&self, path: &Path) {
        if path.metadata().unwrap().uid() == 0 {
            chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
        }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}
