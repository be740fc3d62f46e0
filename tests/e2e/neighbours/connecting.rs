//! The parameters of a PostgreSQL URL mean what they do in libpq.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::*;

/// Runs a command on the catalog at `url`. The error is what it has printed.
async fn connect(url: &str, variables: &[(&str, &str)]) -> Result<(), String> {
    let folder = tempfile::tempdir().unwrap();
    let mut list = lcc(&["provider", "list", "--store", url]);
    list.arg("--data")
        .arg(folder.path())
        .env("HOME", folder.path())
        .envs(variables.iter().copied());
    let output = Output::of(list.env("PGPASSWORD", Postgres::PASSWORD)).await;
    if output.status == 0 { Ok(()) } else { Err(output.stderr) }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_parameter_admits_the_servers_that_it_does_in_libpq() {
    let primary = Postgres::start().await;
    let file = |name| primary.path(name).display().to_string();
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let (mut client, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    client.distinguished_name.push(DnType::CommonName, "certified");
    fs::write(file("clients.pem"), authority.pem()).unwrap();
    fs::write(file("client.pem"), client.signed_by(&key, &authority).unwrap().pem()).unwrap();
    fs::write(file("client.key"), key.serialize_pem()).unwrap();
    let rules = "hostssl all certified 127.0.0.0/8 cert\nhostnossl all plain 127.0.0.0/8 trust\n";
    let rules = format!("{rules}{}", fs::read_to_string(file("hba")).unwrap());
    fs::write(file("hba"), rules).unwrap();
    primary.sql("CREATE USER certified SUPERUSER; CREATE USER plain SUPERUSER").await;
    primary.set("ssl_ca_file", &file("clients.pem")).await;
    let mut first =
        lcc(&["token", "add", "first", "--store", &primary.url(), "--data", &file("data")]);
    Output::of(first.env("PGPASSWORD", Postgres::PASSWORD)).await.ok();
    let standby = primary.standby().await;

    let (ours, theirs, port) = (primary.address(), standby.address(), primary.address().port());
    let (ca, other_ca) = (file("ca.pem"), file("clients.pem"));
    let certificate = format!("sslcert={}&sslkey={}", file("client.pem"), file("client.key"));
    let misnamed = format!("lcc@other.test:{port}/postgres?hostaddr=127.0.0.1&sslrootcert={ca}");
    for (url, refusal) in [
        (format!("lcc@{ours}/postgres?sslmode=disable"), Some("no encryption")),
        (format!("lcc@{ours}/postgres?sslmode=allow"), None),
        (format!("plain@{ours}/postgres"), None),
        (format!("plain@{ours}/postgres?sslmode=require"), Some("plain")),
        (format!("plain@{ours}/postgres?sslrootcert=system"), Some("certificate")),
        (
            format!("lcc@{ours}/postgres?sslmode=require&sslrootcert={other_ca}"),
            Some("certificate"),
        ),
        (format!("{misnamed}&sslmode=require"), None),
        (format!("{misnamed}&sslmode=verify-ca"), None),
        (format!("{misnamed}&sslmode=verify-full"), Some("not valid for name")),
        (format!("certified@{ours}/postgres?sslmode=require"), Some("client certificate")),
        (format!("certified@{ours}/postgres?sslmode=require&{certificate}"), None),
        (format!("lcc@{theirs}/postgres"), Some("it is a standby")),
        (format!("lcc@{theirs},{ours}/postgres?target_session_attrs=primary"), None),
        (format!("lcc@{ours}/postgres?target_session_attrs=standby"), Some("it is no standby")),
        (format!("lcc@{ours},{theirs}/postgres?target_session_attrs=read-only"), None),
        (format!("lcc@{ours}/postgres?target_session_attrs=prefer-standby"), None),
    ] {
        match (connect(&format!("postgres://{url}"), &[]).await, refusal) {
            (Ok(()), None) => {}
            (Err(said), Some(refusal)) if said.contains(refusal) => {}
            (result, _) => panic!("{url}: {result:?}"),
        }
    }
    let (port, user) = (port.to_string(), ("PGUSER", "lcc"));
    let variables = [("PGHOST", "127.0.0.1"), ("PGPORT", &port), user];
    connect("postgres:///postgres", &variables).await.unwrap();
}

#[tokio::test]
async fn the_system_s_authorities_refuse_a_server_without_tls() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("postgres://lcc@{}/x?sslrootcert=system", listener.local_addr().unwrap());
    let decline = async {
        let (mut client, mut rest) = (listener.accept().await.unwrap().0, Vec::new());
        client.read_exact(&mut [0; 8]).await.unwrap();
        client.write_all(b"N").await.unwrap();
        client.read_to_end(&mut rest).await.unwrap();
        rest
    };
    let (result, sent_in_the_clear) = tokio::join!(connect(&url, &[]), decline);
    assert!(result.unwrap_err().contains("does not support TLS") && sent_in_the_clear.is_empty());
}
