//! PostgreSQL and an S3 server of a test's own, which it may stop and start.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;
use tokio::process::Child;

use super::{BucketProxy, Cache, until};

const ACCESS_KEY: &str = "test";
const SECRET_KEY: &str = "s3-hunter2";

/// A running PostgreSQL and S3 server. Dropping it stops both.
pub struct Services {
    /// The first of their ports. The S3 server also takes each of its own plus 10,000.
    port: u16,
    s3: Option<Child>,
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

fn postgres_program(name: &str) -> Command {
    let versions = std::fs::read_dir("/usr/lib/postgresql").expect("PostgreSQL is not installed");
    as_postgres(
        versions.map(|version| version.unwrap().path()).max().unwrap().join("bin").join(name),
    )
}

async fn run(command: Command) {
    let mut command = tokio::process::Command::from(command);
    assert!(command.status().await.unwrap().success(), "{command:?}");
}

/// The first of six free ports. They lie below those that the system hands out, so that none is
/// taken while a server is stopped.
fn free_ports() -> u16 {
    let is_free = |port| std::net::TcpListener::bind(("127.0.0.1", port)).is_ok();
    let mut firsts = std::iter::repeat_with(|| rand::random_range(1100..2100) * 10);
    firsts
        .find(|first| (*first..first + 6).all(|port| is_free(port) && is_free(port + 10_000)))
        .unwrap()
}

impl Services {
    pub const PASSWORD: &str = "pg-hunter2";

    /// Starts both. PostgreSQL takes only TLS, with the password.
    pub async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o777)).unwrap();
        let mut services = Self { port: free_ports(), s3: None, folder };

        let certified = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        let files = [
            ("password", Self::PASSWORD.into()),
            ("hba", "hostssl all all 127.0.0.0/8 scram-sha-256\n".into()),
            ("ca.pem", certified.cert.pem()),
            ("key.pem", certified.signing_key.serialize_pem()),
        ];
        files.into_iter().for_each(|(name, text): (_, String)| {
            std::fs::write(services.path(name), text).unwrap()
        });
        let mut initdb = postgres_program("initdb");
        initdb
            .args(["--username=lcc", "--auth=scram-sha-256", "--no-sync", "--pwfile"])
            .args(["password", "pg"].map(|name| services.path(name)));
        run(initdb).await;
        let mut install = as_postgres("install");
        install
            .arg("--mode=600")
            .args(["key.pem", "pg/server.key"].map(|name| services.path(name)));
        run(install).await;

        services.start_postgres().await;
        services.start_s3().await;
        services
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn postgres_url(&self) -> String {
        let (port, ca) = (self.port, self.path("ca.pem"));
        format!(
            "postgres://lcc:{}@127.0.0.1:{port}/postgres?sslmode=verify-full&sslrootcert={}",
            Self::PASSWORD,
            ca.display()
        )
    }

    /// The `AWS_*` variables for the bucket, which is named `test`.
    pub fn keys(&self) -> Vec<(&'static str, PathBuf)> {
        let endpoint = format!("http://127.0.0.1:{}", self.port + 1);
        let keys = [
            ("AWS_ACCESS_KEY_ID", ACCESS_KEY),
            ("AWS_SECRET_ACCESS_KEY", SECRET_KEY),
            ("AWS_ENDPOINT_URL", &endpoint),
        ];
        keys.map(|(name, value)| (name, value.into())).into()
    }

    /// The first process of a cache on these services. [`Cache::join`] starts more.
    pub async fn cache(&self, arguments: &[&str]) -> Cache {
        let environment = [self.keys(), vec![("LCC_STORE", self.postgres_url().into())]].concat();
        Cache::start_in(environment, &[&["--content=s3://test/lcc"], arguments].concat()).await
    }

    /// Like [`Self::cache`], for a process that reaches the bucket through a proxy.
    pub async fn cache_behind_proxy(&self, arguments: &[&str]) -> (Cache, BucketProxy) {
        let proxy = BucketProxy::start(([127, 0, 0, 1], self.port + 1).into()).await;
        // The later of two variables with one name counts.
        let mut environment = self.keys();
        environment.push(("AWS_ENDPOINT_URL", proxy.url().into()));
        environment.push(("LCC_STORE", self.postgres_url().into()));
        let arguments = [&["--content=s3://test/lcc"], arguments].concat();
        (Cache::start_in(environment, &arguments).await, proxy)
    }

    fn pg_ctl(&self, action: &str) -> Command {
        let mut command = postgres_program("pg_ctl");
        command.args([action, "--mode=immediate", "--pgdata"]).arg(self.path("pg"));
        command
    }

    pub async fn start_postgres(&self) {
        let (port, folder) = (self.port, self.folder.path().display());
        let options = format!(
            "-c listen_addresses=127.0.0.1 -p {port} -c unix_socket_directories= -c ssl=on \
             -c ssl_cert_file={folder}/ca.pem -c hba_file={folder}/hba"
        );
        let mut command = self.pg_ctl("start");
        command.args(["--options", &options, "--log"]).arg(self.path("pg/log"));
        run(command).await;
    }

    /// Stops PostgreSQL at once, as if it had crashed.
    pub async fn stop_postgres(&self) {
        run(self.pg_ctl("stop")).await;
    }

    pub async fn start_s3(&mut self) {
        let folder = self.path("s3");
        std::fs::create_dir_all(&folder).unwrap();
        let mut weed = tokio::process::Command::new("weed");
        weed.args(["mini", "-master.telemetry=false", "-webdav=false", "-admin.ui=false"]);
        weed.args(["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3.port.iceberg=0"]);
        let ports = ["s3", "master", "volume", "filer", "admin"].into_iter().zip(self.port + 1..);
        weed.args(ports.map(|(part, port)| format!("-{part}.port={port}"))).arg("-dir").arg(folder);
        weed.envs(self.keys()).stdout(Stdio::null()).stderr(Stdio::null()).kill_on_drop(true);
        self.s3 = Some(weed.spawn().expect("weed, of SeaweedFS, is not installed"));

        let probe = self.path("probe").display().to_string();
        until("the bucket is there", async || {
            let mut check = super::lcc(&["check", "--data", &probe, "--content=s3://test/probe"]);
            self.ask_for_bucket().await
                && super::Output::of(check.envs(self.keys())).await.status == 0
        })
        .await;
    }

    /// Asks for the bucket to be made, and returns whether the server answered. A refusal counts,
    /// since the bucket may be there from before.
    async fn ask_for_bucket(&self) -> bool {
        let mut curl = tokio::process::Command::new("curl");
        curl.args(["--request", "PUT", "--noproxy", "*", "--aws-sigv4", "aws:amz:us-east-1:s3"]);
        curl.args(["--user", &format!("{ACCESS_KEY}:{SECRET_KEY}")]);
        curl.args(["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]);
        curl.arg(format!("http://127.0.0.1:{}/test", self.port + 1));
        super::Output::of(&mut curl).await.status == 0
    }

    /// Stops the S3 server with SIGTERM. What that server loses in a kill is not for these tests to
    /// judge.
    pub async fn stop_s3(&mut self) {
        let mut weed = self.s3.take().unwrap();
        let pid = rustix::process::Pid::from_raw(weed.id().unwrap() as i32).unwrap();
        rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
        weed.wait().await.unwrap();
    }
}

impl Drop for Services {
    fn drop(&mut self) {
        self.pg_ctl("stop").stderr(Stdio::null()).status().unwrap();
    }
}

/// Makes a schema on the server that `.ci/services` has started, if it has. Returns the variables
/// and the `--content` flag for a cache there.
pub async fn shared_services() -> Option<(Vec<(&'static str, PathBuf)>, String)> {
    let (server, bucket) =
        (std::env::var("LCC_TEST_POSTGRES").ok()?, std::env::var("LCC_TEST_BUCKET").ok()?);
    let schema = format!("test_{}", rand::random::<u64>());
    let mut psql = postgres_program("psql");
    psql.args([&server, "--command", &format!("CREATE SCHEMA {schema}")]);
    run(psql).await;
    let url = format!("{server}?options=-csearch_path%3D{schema}");
    Some((vec![("LCC_STORE", url.into())], format!("--content={bucket}")))
}
