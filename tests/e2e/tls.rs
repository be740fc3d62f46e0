//! TLS on both ports.

use std::fs;

use rustix::process::Signal;
use tokio::net::TcpStream;

use crate::world::*;

/// Writes `NAME.pem` and `NAME.key`, as an editor on Windows would save them.
fn certify(folder: &Folder, name: &str) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    for (extension, pem) in [("pem", made.cert.pem()), ("key", made.signing_key.serialize_pem())] {
        let saved = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
        fs::write(folder.cache.path(&format!("{name}.{extension}")), saved).unwrap();
    }
}

/// Restarts the cache with the certificate of `openssl req -x509`, which is its own authority.
/// Returns that file.
pub async fn serve_with_tls(folder: &mut Folder) -> String {
    let mut params = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    let key = rcgen::KeyPair::generate().unwrap();
    for (setting, pem) in
        [("cert", params.self_signed(&key).unwrap().pem()), ("key", key.serialize_pem())]
    {
        let file = folder.cache.path(setting);
        fs::write(&file, pem).unwrap();
        folder.cache.arguments.push(format!("--set=tls.{setting}={}", file.display()));
    }
    folder.cache.kill_and_restart().await;
    folder.cache.path("cert").display().to_string()
}

#[tokio::test]
async fn every_client_accepts_a_self_signed_certificate_that_it_is_given() {
    let mut folder = Folder::start("a").await;
    let certificate = serve_with_tls(&mut folder).await;
    for server in [folder.cache.url(""), format!("tls://{}", folder.cache.uns())] {
        folder.notify(&["site", "--server", &server, "--ca-file", &certificate]).await.ok();
    }
    let mut pull = folder.cache.reader(&["pull"]);
    Output::of(pull.arg(folder.cache.path("copy")).env("SSL_CERT_FILE", certificate)).await.ok();
}

#[tokio::test]
async fn sighup_ends_no_server_even_without_a_certificate() {
    let mut world = World::start().await;
    world.cache.process.signal(Signal::HUP);
    world.publish("a", "a").await;
    assert_eq!(world.cache.process.terminate().await, Some(0));
}

#[tokio::test]
async fn both_ports_present_the_certificate_and_take_a_good_new_one_on_sighup() {
    let mut folder = Folder::start("a").await;
    for name in ["old", "new"] {
        certify(&folder, name);
    }
    let home = folder.cache.path("");
    let install = |file: &str| fs::copy(home.join(file), home.join(&file[4..])).unwrap();
    install("old.pem");
    install("old.key");
    for (key, file) in [("cert", "pem"), ("key", "key")] {
        folder.cache.arguments.push(format!("--set=tls.{key}={}", home.join(file).display()));
    }
    folder.cache.kill_and_restart().await;
    let (https, tls) = (folder.cache.url(""), format!("tls://{}", folder.cache.uns()));
    assert!(https.starts_with("https://"));
    let _silent = TcpStream::connect(folder.cache.uns()).await.unwrap();
    let statuses = async |ca_file| {
        let run = async |server| {
            folder.notify(&["site", "--server", server, "--ca-file", ca_file]).await.status
        };
        [run(&https).await, run(&tls).await]
    };
    let reload = async |outcome| {
        folder.cache.process.signal(Signal::HUP);
        until("it has reloaded", async || folder.cache.process.log().contains(outcome)).await;
    };
    assert_eq!((statuses("old.pem").await, statuses("new.pem").await), ([0, 0], [1, 1]));

    install("new.pem");
    reload("keeping the old certificate").await;
    assert_eq!(statuses("old.pem").await, [0, 0]);

    install("new.key");
    reload("reloaded the certificate").await;
    assert_eq!((statuses("old.pem").await, statuses("new.pem").await), ([1, 1], [0, 0]));
}

#[tokio::test]
async fn a_server_without_a_usable_certificate_does_not_start() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("empty"), "").unwrap();
    for (key, expected) in [("", "both tls.cert and tls.key"), ("empty", "a certificate in PEM")] {
        let mut serve =
            lcc(&["serve", "--http=127.0.0.1:0", "--uns=127.0.0.1:0", "--set=tls.cert=empty"]);
        let output = Output::of(serve.current_dir(&folder).env("LCC_TLS_KEY", key)).await;
        assert!(output.status == 1 && output.stderr.contains(expected), "{output:?}");
    }
}
