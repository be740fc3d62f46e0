//! A PostgreSQL server of a test's own, which it may stop, start and give a standby.

use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Cache, Output, until};

/// A running server that takes only TLS, with the password. Dropping it stops the server.
pub struct Postgres {
    port: u16,
    folder: TempDir,
}

/// A command that runs `program` as the user `postgres` if this is root, as which PostgreSQL
/// refuses to run.
fn as_postgres(program: impl AsRef<Path>) -> Command {
    let is_root = rustix::process::geteuid().is_root();
    let mut command = Command::new(if is_root { "runuser" } else { "env" });
    command.args(if is_root { &["-u", "postgres", "--"][..] } else { &[] }).arg(program.as_ref());
    command.current_dir("/").stdout(Stdio::null());
    command
}

pub(super) fn postgres_program(name: &str) -> Command {
    let versions = std::fs::read_dir("/usr/lib/postgresql").expect("PostgreSQL is not installed");
    as_postgres(
        versions.map(|version| version.unwrap().path()).max().unwrap().join("bin").join(name),
    )
}

pub(super) async fn run(command: Command) {
    let mut command = tokio::process::Command::from(command);
    assert!(command.status().await.unwrap().success(), "{command:?}");
}

/// The first of six free ports. They lie below those that the system hands out, so that none is
/// taken while a server is stopped.
pub fn free_ports() -> u16 {
    let is_free = |port| std::net::TcpListener::bind(("127.0.0.1", port)).is_ok();
    let mut firsts = std::iter::repeat_with(|| rand::random_range(1100..2100) * 10);
    firsts
        .find(|first| (*first..first + 6).all(|port| is_free(port) && is_free(port + 10_000)))
        .unwrap()
}

impl Postgres {
    pub const PASSWORD: &str = "pg-hunter2";

    pub async fn start() -> Self {
        Self::start_on(free_ports()).await
    }

    pub(super) async fn start_on(port: u16) -> Self {
        let server = Self::in_new_folder(port);
        let certified = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        let rules = "hostssl all all 127.0.0.0/8 scram-sha-256\n\
                     hostssl replication all 127.0.0.0/8 scram-sha-256\n";
        for (name, text) in [
            ("password", Self::PASSWORD.into()),
            ("hba", rules.into()),
            ("ca.pem", certified.cert.pem()),
            ("key.pem", certified.signing_key.serialize_pem()),
        ] {
            std::fs::write::<_, String>(server.path(name), text).unwrap();
        }
        let mut initdb = postgres_program("initdb");
        initdb
            .args(["--username=lcc", "--auth=scram-sha-256", "--no-sync", "--pwfile"])
            .args(["password", "pg"].map(|name| server.path(name)));
        run(initdb).await;
        let mut install = as_postgres("install");
        install.arg("--mode=600").args(["key.pem", "pg/server.key"].map(|name| server.path(name)));
        run(install).await;
        server.resume().await;
        server
    }

    fn in_new_folder(port: u16) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o777)).unwrap();
        Self { port, folder }
    }

    /// Starts an asynchronous standby of this server.
    pub async fn standby(&self) -> Self {
        let standby = Self::in_new_folder(free_ports());
        for name in ["hba", "ca.pem"] {
            std::fs::copy(self.path(name), standby.path(name)).unwrap();
        }
        let mut copy = postgres_program("pg_basebackup");
        copy.args([
            "--write-recovery-conf",
            "--checkpoint=fast",
            "--no-sync",
            "--dbname",
            &self.url(),
        ]);
        copy.arg("--pgdata").arg(standby.path("pg"));
        run(copy).await;
        standby.resume().await;
        standby
    }

    /// Makes each commit wait for a standby.
    pub async fn make_synchronous(&self) {
        self.set("synchronous_standby_names", "*").await;
        let sql = "SELECT sync_state FROM pg_stat_replication";
        until("the standby is synchronous", async || self.sql(sql).await == "sync").await;
    }

    /// Waits until its standby has all that is committed.
    pub async fn replicated(&self) {
        let position = self.sql("SELECT pg_current_wal_lsn()").await;
        let sql = format!("SELECT replay_lsn >= '{position}' FROM pg_stat_replication");
        until("the standby has caught up", async || self.sql(&sql).await == "t").await;
    }

    pub async fn promote(&self) {
        run(self.pg_ctl("promote")).await;
    }

    pub async fn set(&self, setting: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {setting} = '{value}'")).await;
        self.sql("SELECT pg_reload_conf()").await;
    }

    /// Runs statements, and returns the rows as `psql` prints them.
    pub async fn sql(&self, sql: &str) -> String {
        let mut psql = tokio::process::Command::from(postgres_program("psql"));
        psql.args([&self.url(), "--no-align", "--tuples-only", "--command", sql])
            .stdout(Stdio::piped());
        Output::of(&mut psql).await.ok().stdout.trim().into()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn address(&self) -> SocketAddr {
        ([127, 0, 0, 1], self.port).into()
    }

    pub fn url(&self) -> String {
        self.url_at(&self.address().to_string())
    }

    /// Its URL with other hosts and ports, such as those of a relay or a standby.
    pub fn url_at(&self, servers: &str) -> String {
        let (password, ca) = (Self::PASSWORD, self.path("ca.pem"));
        format!(
            "postgres://lcc:{password}@{servers}/postgres?sslmode=verify-full&sslrootcert={}",
            ca.display()
        )
    }

    /// A cache that reaches this database at `servers`. Its content is in its own data folder.
    pub async fn cache_at(&self, servers: impl ToString, arguments: &[&str]) -> Cache {
        let store = self.url_at(&servers.to_string());
        Cache::start_in(vec![("LCC_STORE", store.into())], arguments).await
    }

    fn pg_ctl(&self, action: &str) -> Command {
        let mut command = postgres_program("pg_ctl");
        command.args([action, "--mode=immediate", "--pgdata"]).arg(self.path("pg"));
        command
    }

    /// Starts it again after [`Self::stop`].
    pub async fn resume(&self) {
        let (port, folder) = (self.port, self.folder.path().display());
        let options = format!(
            "-c listen_addresses=127.0.0.1 -p {port} -c unix_socket_directories= -c ssl=on \
             -c ssl_cert_file={folder}/ca.pem -c hba_file={folder}/hba"
        );
        let mut command = self.pg_ctl("start");
        command.args(["--options", &options, "--log"]).arg(self.path("pg/log"));
        run(command).await;
    }

    /// Stops it at once, as if it had crashed.
    pub async fn stop(&self) {
        run(self.pg_ctl("stop")).await;
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.pg_ctl("stop").stderr(Stdio::null()).status().unwrap();
    }
}
