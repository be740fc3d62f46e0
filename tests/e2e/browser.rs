//! The provider's pages in Chromium, with a real mail server. The steps are in
//! `interop/provider.py`.

use tokio::process::Command;

use crate::world::*;

#[tokio::test]
#[ignore = "needs Chromium, ChromeDriver, and the Python packages selenium and aiosmtpd"]
async fn a_site_owner_registers_gets_the_mail_logs_in_and_finds_a_failed_url() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/interop/provider.py");
    let mut python = Command::new("python3");
    python.arg(script).arg(lcc(&[]).as_std().get_program());
    Output::of(&mut python).await.ok();
}
