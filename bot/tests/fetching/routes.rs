//! The address guard, TLS and the proxy.

use std::{fs, sync::Arc};

use lcc_bot::{Bot, Config, Failure, Request, SetupError};
use rustls::{ServerConfig, pki_types::PrivatePkcs8KeyDer};
use tempfile::NamedTempFile;

use crate::site::*;

/// An https site, and the file that makes it trusted.
async fn secure_site() -> (Arc<Site>, NamedTempFile) {
    secure([ok("secure")]).await
}

async fn secure(replies: impl Into<Vec<Reply>>) -> (Arc<Site>, NamedTempFile) {
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let key = PrivatePkcs8KeyDer::from(issued.signing_key.serialize_der());
    #[expect(deprecated, reason = "ring is the only provider that is built")]
    let tls = ServerConfig::builder().with_no_client_auth();
    let tls = tls.with_single_cert(vec![issued.cert.der().clone()], key.into()).unwrap();
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, format!("\u{feff}{}", issued.cert.pem().replace('\n', " \r\n"))).unwrap();
    (Site::start_with(Some(Arc::new(tls).into()), replies).await, file)
}

fn through(proxy: &Site, config: Config) -> Bot {
    Bot::new(Config { proxy: Some(format!("http://me:p%40ss@{}", proxy.address)), ..config })
        .unwrap()
}

#[tokio::test]
async fn loopback_is_refused_however_it_is_named_and_also_behind_a_proxy() {
    let site = Site::start([ok("")]).await;
    for bot in [Bot::new(Config::default()).unwrap(), through(&site, Config::default())] {
        for host in ["127.0.0.1", "2130706433", "[::ffff:127.0.0.1]", "localhost"] {
            let url = format!("http://{host}:{}/", site.address.port()).parse().unwrap();
            let failure = page(&bot, &Request { url, ..site.request("/") }).await.unwrap_err();
            let flag = failure.to_string().split_once("--allow-net ").unwrap().1.to_owned();
            assert!(flag == "127.0.0.1/32" || (host, &*flag) == ("localhost", "::1/128"), "{flag}");
        }
    }
    assert_eq!(site.connections(), 0);
}

#[tokio::test]
async fn the_guard_checks_each_redirect() {
    let other = tokio::net::TcpListener::bind("127.0.0.2:0").await.unwrap();
    let address = other.local_addr().unwrap();
    let site = Site::start([redirect(format!("http://{address}/"))]).await;
    let failure = bot().robots(&site.url("/").origin()).await.unwrap_err();
    assert_eq!(failure, Failure::AddressRefused(address.ip()));
}

#[tokio::test]
async fn https_needs_a_trusted_certificate() {
    let (site, authority) = secure_site().await;
    assert!(matches!(page(&bot(), &site.request("/")).await, Err(Failure::Tls(_))));

    let trusting = Config { ca_files: vec![authority.path().into()], ..Config::for_client() };
    let bot = Bot::new(trusting).unwrap();
    for _ in 0..2 {
        assert_eq!(bytes(page(&bot, &site.request("/")).await), b"secure");
    }
    assert_eq!(site.connections(), 2);
}

#[tokio::test]
async fn a_proxy_relays_http_and_tunnels_https_without_passing_on_its_password() {
    let (plain, (secure, authority)) = (Site::start([ok("")]).await, secure_site().await);
    let proxy = Site::start([ok("relayed"), Reply::Tunnel(secure.address)]).await;
    let bot = through(&proxy, Config { ca_files: vec![authority.path().into()], ..config() });

    assert_eq!(bytes(page(&bot, &plain.request("/a")).await), b"relayed");
    assert_eq!(bytes(page(&bot, &secure.request("/b")).await), b"secure");

    assert_eq!(proxy.targets(), [plain.url("/a").to_string(), secure.address.to_string()]);
    assert!(proxy.heads().iter().all(|head| head.contains("Authorization: Basic bWU6cEBzcw==")));
    assert!(!secure.heads()[0].contains("Authorization"));
}

#[tokio::test]
async fn an_https_proxy_needs_a_trusted_certificate_too() {
    let (plain, (site, authority)) = (Site::start([ok("")]).await, secure_site().await);
    let (proxy, proxy_authority) = secure([ok("relayed"), Reply::Tunnel(site.address)]).await;
    let address = Some(format!("https://{}", proxy.address));
    let bot = |ca_files| Bot::new(Config { proxy: address.clone(), ca_files, ..config() }).unwrap();
    assert!(matches!(page(&bot(vec![]), &plain.request("/")).await, Err(Failure::Connect(_))));

    let relaying = bot(vec![proxy_authority.path().into()]);
    assert_eq!(bytes(page(&relaying, &plain.request("/a")).await), b"relayed");
    let tunnelling = bot(vec![proxy_authority.path().into(), authority.path().into()]);
    assert_eq!(bytes(page(&tunnelling, &site.request("/b")).await), b"secure");
}

#[tokio::test]
async fn a_proxy_that_refuses_is_not_taken_for_the_site() {
    let proxy = Site::start([reply(407, &[], "who are you?")]).await;
    for site in [Site::start([ok("")]).await, secure_site().await.0] {
        let failure = page(&through(&proxy, config()), &site.request("/")).await.unwrap_err();
        assert!(matches!(failure, Failure::Connect(_)), "{failure}");
    }
}

#[test]
fn bad_settings_are_refused_at_the_start() {
    let empty = NamedTempFile::new().unwrap();
    let refusal = |config| Bot::new(config).err().unwrap();
    let (proxy, ca_files) = (Some("socks5://a.test".into()), vec![empty.path().into()]);
    assert!(matches!(refusal(Config { proxy, ..config() }), SetupError::Proxy));
    assert!(matches!(refusal(Config { ca_files, ..config() }), SetupError::CaFile { .. }));
    let user_agent = "a\r\nb".into();
    assert!(matches!(refusal(Config { user_agent, ..config() }), SetupError::UserAgent(_)));
}
