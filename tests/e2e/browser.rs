//! The web pages in Chromium. The steps are in `interop`. With `LCC_SCREENSHOTS=FOLDER`, each page is
//! saved there at both widths, light and dark.

use tokio::process::Command;

use crate::world::*;

async fn walk_through(script: &str) {
    let mut python = Command::new("python3");
    python.arg("-B").arg(format!("{}/tests/e2e/interop/{script}", env!("CARGO_MANIFEST_DIR")));
    Output::of(python.arg(lcc(&[]).as_std().get_program())).await.ok();
}

#[tokio::test]
#[ignore = "needs Chromium, ChromeDriver, and the Python packages selenium and aiosmtpd"]
async fn a_site_owner_registers_gets_the_mail_sends_pages_and_finds_a_failed_url() {
    walk_through("provider_pages.py").await;
}

#[tokio::test]
#[ignore = "needs Chromium, ChromeDriver, and the Python package selenium"]
async fn an_operator_adds_sites_finds_those_that_fail_and_browses_their_changes() {
    walk_through("operator_pages.py").await;
}
