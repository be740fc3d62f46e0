//! The address guard, TLS and the proxy.

use std::{fs, sync::Arc};

use lcc_bot::{Bot, Config, Expected, Failure, Request, SetupError};
use lcc_model::{Fingerprint, Md5};
use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};
use rustls::{ServerConfig, pki_types::PrivatePkcs8KeyDer};
use tempfile::NamedTempFile;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::site::*;

/// An https site, and the file that makes it trusted.
async fn secure_site() -> (Arc<Site>, NamedTempFile) {
    secure([ok("secure")]).await
}

async fn secure(replies: impl Into<Vec<Reply>>) -> (Arc<Site>, NamedTempFile) {
    certified(CertificateParams::new(["127.0.0.1".into()]).unwrap(), replies).await
}

async fn certified(
    params: CertificateParams,
    replies: impl Into<Vec<Reply>>,
) -> (Arc<Site>, NamedTempFile) {
    let key = KeyPair::generate().unwrap();
    let certificate = params.self_signed(&key).unwrap();
    let key = PrivatePkcs8KeyDer::from(key.serialize_der());
    #[expect(deprecated, reason = "ring is the only provider that is built")]
    let tls = ServerConfig::builder().with_no_client_auth();
    let tls = tls.with_single_cert(vec![certificate.der().clone()], key.into()).unwrap();
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, format!("\u{feff}{}", certificate.pem().replace('\n', " \r\n"))).unwrap();
    (Site::start_with(Some(Arc::new(tls).into()), replies).await, file)
}

fn trusting(file: &NamedTempFile) -> Bot {
    Bot::new(Config { ca_files: vec![file.path().into()], ..config() }).unwrap()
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
async fn a_certificate_that_is_its_own_authority_is_accepted_for_its_names_and_dates() {
    for (name, last_year, is_accepted) in
        [("127.0.0.1", 4000, true), ("a.test", 4000, false), ("127.0.0.1", 2001, false)]
    {
        let mut params = CertificateParams::new([name.into()]).unwrap();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.not_after = rcgen::date_time_ymd(last_year, 1, 1);
        let (site, file) = certified(params, [ok("")]).await;
        assert_eq!(
            page(&trusting(&file), &site.request("/")).await.is_ok(),
            is_accepted,
            "{name} {last_year}"
        );
        assert!(matches!(page(&bot(), &site.request("/")).await, Err(Failure::Tls(_))));
    }
}

#[tokio::test]
async fn a_body_that_ends_without_close_notify_is_whole_unless_its_notice_says_otherwise() {
    let (site, file) = secure([Reply::SendAndClose(b"HTTP/1.1 200 OK\r\n\r\nwords".into())]).await;
    let of = |len, body: Option<&[u8]>| Fingerprint { len, md5: body.map(Md5::of), mtime: None };
    for (noticed, is_whole) in [
        (of(None, None), true),
        (of(Some(5), Some(b"words")), true),
        (of(Some(9), None), false),
        (of(None, Some(b"words too")), false),
    ] {
        let request =
            Request { expected: Expected { noticed, stored_md5: None }, ..site.request("/") };
        match page(&trusting(&file), &request).await {
            Err(failure) => {
                assert!(!is_whole && matches!(failure, Failure::Broken(_)), "{failure}")
            }
            page => assert!(is_whole && bytes(page) == b"words", "{noticed:?}"),
        }
    }
}

#[tokio::test]
async fn a_site_with_only_old_tls_is_explained_in_plain_words() {
    const PROTOCOL_VERSION_ALERT: [u8; 7] = [21, 3, 1, 0, 2, 2, 70];
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin: lcc_model::WebUrl =
        format!("https://{}/", listener.local_addr().unwrap()).parse().unwrap();
    tokio::spawn(async move {
        let (mut stream, _) = listener.accept().await.unwrap();
        stream.write_all(&PROTOCOL_VERSION_ALERT).await.unwrap();
        stream.read_to_end(&mut Vec::new()).await.ok();
    });
    let failure = bot().robots(&origin.origin()).await.unwrap_err().to_string();
    assert!(
        failure.contains("only TLS versions or ciphers that lcc does not support"),
        "{failure}"
    );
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
    assert!(matches!(refusal(Config { ca_files, ..config() }), SetupError::Trust(_)));
    let user_agent = "a\r\nb".into();
    assert!(matches!(refusal(Config { user_agent, ..config() }), SetupError::UserAgent(_)));
}
