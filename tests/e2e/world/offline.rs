//! Running a test where loopback is the only network.

use std::{env, fs};

use tokio::process::Command;

use super::Output;

/// Returns true if this process has only loopback. Otherwise it runs the ignored test of this name
/// again in such a process, and returns false once that has passed.
pub async fn go_offline(test: &str) -> bool {
    if env::var_os("OFFLINE").is_none() {
        let mut again = Command::new("bash");
        again.arg("tests/e2e/interop/offline.sh").arg(env::current_exe().unwrap());
        let output =
            again.args(["--exact", test, "--ignored"]).kill_on_drop(true).output().await.unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success() && said.contains("1 passed"), "{said}");
        return false;
    }
    let links = Output::of(Command::new("ip").args(["-oneline", "link", "show", "up"])).await.ok();
    assert!(links.stdout.lines().all(|link| link.contains("LOOPBACK")), "{links:?}");
    assert_eq!(fs::read_to_string("/etc/nsswitch.conf").unwrap(), "hosts: files\n");
    true
}
