//! nginx on loopback, as one process.

use std::{fs, net::TcpListener, path::Path, process::Stdio};

use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::{http, until};

/// A running nginx. Dropping it kills the process.
pub struct Nginx {
    port: u16,
    _process: Child,
    folder: TempDir,
}

impl Nginx {
    /// Serves `root`. `directives` go into the `server` block.
    pub async fn start(root: &Path, directives: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = |name| folder.path().join(name);
        // nginx cannot choose a port, and another test may take the one that was free just now.
        for _ in 0..5 {
            let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
            fs::write(file("nginx.conf"), configuration(port, root, directives)).unwrap();
            let mut command = Command::new("nginx");
            command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
            let process = command.stdin(Stdio::null()).kill_on_drop(true).spawn();
            let mut process = process.expect("nginx must be on PATH");
            until("nginx listens or gives up", async || {
                file("nginx.pid").exists() || process.try_wait().unwrap().is_some()
            })
            .await;
            if file("nginx.pid").exists() {
                return Self { port, _process: process, folder };
            }
        }
        panic!("nginx does not start");
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}/{path}", self.port)
    }

    /// The paths that were requested since the last call, without the first `/` or robots.txt.
    pub async fn take_requests(&self) -> Vec<String> {
        // nginx logs a request after its answer, but before it turns to the next one.
        http().get(self.url("robots.txt")).send().await.unwrap();
        let file = self.folder.path().join("requests.log");
        let log = fs::read_to_string(&file).unwrap();
        fs::write(file, "").unwrap();
        log.lines().map(|line| line[1..].to_owned()).collect()
    }
}

fn configuration(port: u16, root: &Path, directives: &str) -> String {
    // In a namespace of a test's own, root is the only user.
    let user = if rustix::process::geteuid().is_root() { "user root;" } else { "" };
    format!(
        "daemon off; master_process off; pid nginx.pid; {user}
         events {{}}
         http {{
             types {{ text/html html; text/css css; text/javascript js; image/svg+xml svg; }}
             default_type application/octet-stream;
             client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
             uwsgi_temp_path tmp; scgi_temp_path tmp;
             log_format paths $request_uri;
             map $uri $is_page {{ /robots.txt 0; default 1; }}
             access_log requests.log paths if=$is_page;
             server {{ listen 127.0.0.1:{port}; root {root:?}; {directives} }}
         }}"
    )
}
