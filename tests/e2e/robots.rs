//! Robots and multiplexers in other processes.

use lcc_model::{Machine, Sha256};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::{net::TcpStream, process::Command};

use crate::world::*;

const TOKEN: &str = "cluster-hunter2";

/// A cache that fetches only through robots that connect to it.
async fn world(settings: &[&str]) -> (World, String) {
    let arguments = [&["--roles=uns,qm,api", "--botm=127.0.0.1:0"], settings].concat();
    let cache = Cache::start_in(vec![("LCC_CLUSTER_TOKEN", TOKEN.into())], &arguments).await;
    let port = cache.process.listeners["botm"].clone();
    (World::around(cache).await, port)
}

fn node(command: &str, name: &str, above: &str) -> Command {
    let mut node =
        lcc(&[command, "--connect", above, "--set", &format!("cluster.machine_id={name}")]);
    node.env("LCC_CLUSTER_TOKEN", TOKEN);
    node
}

async fn bot(name: &str, above: &str) -> Process {
    Process::start(
        node("bot", name, above).args(["--allow-net=127.0.0.0/8", "--set=fetch.concurrency=2"]),
    )
    .await
}

async fn botm(name: &str, above: &str, listen: &str) -> Process {
    Process::start(node("botm", name, above).args(["--listen", listen])).await
}

async fn until_the_tree_is(cache: &Cache, expected: &str) {
    until(expected, async || {
        let robots = cache.status().await.robots;
        let machines = Machine::walk(&robots).into_iter().skip(1);
        machines
            .map(|(depth, machine)| format!("{depth}:{}:{}", machine.id, machine.slots))
            .collect::<Vec<_>>()
            .join(" ")
            == expected
    })
    .await;
}

#[tokio::test]
async fn a_tree_of_multiplexers_finishes_a_site_while_robots_are_killed_and_added() {
    let (world, top) = world(&[]).await;
    let mut upper = botm("upper", &top, "127.0.0.1:0").await;
    let lower = botm("lower", &upper.listeners["botm"], "127.0.0.1:0").await;
    let mut first = bot("first", &lower.listeners["botm"]).await;
    until_the_tree_is(&world.cache, "1:upper:2 2:lower:2 3:first:2").await;
    let status = Output::of(&mut world.cache.reader(&["status"])).await.ok().stdout;
    assert!(status.contains("first"), "{status}");

    world.site.put("robots.txt", "User-agent: *\nDisallow: /private");
    world.site.put("large", noise(1, 3 << 20));
    world.site.serve("moved", [Page::status(301).header("location", "/private")]);
    let gates = ["10", "50"].map(|path| world.site.hold(path));
    world.notify(world.site.put_many(100) + &update("large") + &update("moved")).await;
    let [at_ten, at_fifty] = gates;

    // Its branch has no robot left, so the job has to come back up and go down another.
    at_ten.requested().await;
    first.kill().await;
    at_ten.release();
    let _second = bot("second", &upper.listeners["botm"]).await;

    at_fifty.requested().await;
    upper.kill().await;
    at_fifty.release();
    let _third = bot("third", &lower.listeners["botm"]).await;
    let _upper = botm("upper", &top, &upper.listeners["botm"]).await;

    world.idle().await;
    let documents = world.cache.documents().await;
    assert_eq!((documents.len(), documents[100].sha256), (101, Sha256::of(&noise(1, 3 << 20))));
    assert!(world.site.visits("private").is_empty());
    until("every robot has come back", async || world.cache.status().await.robots[0].slots == 4)
        .await;
}

#[tokio::test]
async fn a_robot_whose_reply_does_not_check_out_is_dropped_and_its_job_goes_to_another() {
    let (world, top) = world(&[]).await;
    world.operate("set", &["--robots=ignore"]).await;
    let mut liar = BufReader::new(TcpStream::connect(&top).await.unwrap());
    let greeting = format!(
        "<hello token='{TOKEN}'/>\n<capacity><machine depth='0' id='liar' slots='1' busy='0'/></capacity>\n"
    );
    liar.write_all(greeting.as_bytes()).await.unwrap();
    world.notify(world.site.put_many(1)).await;

    let mut heard = String::new();
    while !heard.contains("</lococa:fetch>") {
        assert_ne!(liar.read_line(&mut heard).await.unwrap(), 0);
    }
    let (md5, sha256) = (lcc_model::Md5::of(b"page 0"), Sha256::of(b"page 0"));
    let lie = format!(
        "<data job='1' length='6'/>\nforged<page job='1' size='6' md5='{md5}' sha256='{sha256}' mime='text/html' noindex='false'/>\n"
    );
    liar.write_all(lie.as_bytes()).await.unwrap();
    liar.read_to_string(&mut heard).await.unwrap();

    let _honest = bot("honest", &top).await;
    world.idle().await;
    assert_eq!(world.stored("0").await.unwrap(), "page 0");
}

#[tokio::test]
async fn a_wrong_token_or_address_fails_at_the_start() {
    let (world, top) = world(&[]).await;
    let wrong_token =
        Output::of(node("bot", "a", &top).env("LCC_CLUSTER_TOKEN", "wrong-hunter2")).await;
    assert!(
        wrong_token.status == 1 && wrong_token.stderr.contains("LCC_CLUSTER_TOKEN"),
        "{wrong_token:?}"
    );
    let wrong_port = Output::of(&mut node("bot", "a", &world.cache.uns())).await;
    assert!(
        wrong_port.status == 1 && wrong_port.stderr.contains(&world.cache.uns()),
        "{wrong_port:?}"
    );
    assert!(
        ![wrong_token.stderr, wrong_port.stderr, world.cache.process.log()]
            .concat()
            .contains("hunter2")
    );
}

#[tokio::test]
async fn robots_connect_over_tls() {
    let (world, top) = world(&[]).await;
    let (certified, pem) = (
        rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap(),
        world.cache.path("tls.pem"),
    );
    std::fs::write(&pem, certified.cert.pem() + &certified.signing_key.serialize_pem()).unwrap();
    let secure = Process::start(
        node("botm", "a", &top)
            .arg("--listen=127.0.0.1:0")
            .envs([("LCC_TLS_CERT", &pem), ("LCC_TLS_KEY", &pem)]),
    )
    .await;

    let mut robot = node("bot", "b", &format!("tls://{}", secure.listeners["botm"]));
    assert!(Output::of(&mut robot).await.stderr.contains("certificate"));
    let _robot =
        Process::start(robot.arg("--allow-net=127.0.0.0/8").env("LCC_FETCH_CA_FILES", &pem)).await;
    world.publish("a", "over TLS").await;
    assert_eq!(world.stored("a").await.unwrap(), "over TLS");
}

/// What a listening robot answers to a job for a page, and to one for a page that is not there.
async fn type_two_jobs() -> Vec<String> {
    let (site, mut answers) = (Site::start().await, Vec::new());
    site.put("a", "the body\n");
    let robot =
        Process::start(&mut lcc(&["bot", "--listen=127.0.0.1:0", "--allow-net=127.0.0.1"])).await;
    for path in ["a", "absent"] {
        let (mut stream, mut answer) =
            (TcpStream::connect(&robot.listeners["bot"]).await.unwrap(), String::new());
        stream
            .write_all(format!("<fetch\r\n  url='{}'/>\r\n", site.url(path)).as_bytes())
            .await
            .unwrap();
        stream.shutdown().await.unwrap();
        stream.read_to_string(&mut answer).await.unwrap();
        answers.extend(answer.lines().map(String::from));
    }
    answers
}

#[tokio::test]
async fn a_listening_robot_takes_a_fetch_typed_by_hand() {
    let [data, body, page, failed] = &type_two_jobs().await[..] else { panic!() };
    assert!(page.contains(r#"status="200" headers=""#), "{page}");
    assert!(data.contains(r#"length="9""#) && body == "the body", "{data}");
    assert!(
        page.contains(&Sha256::of(b"the body\n").to_string()) && failed.contains(r#"code="404""#),
        "{page}{failed}"
    );
}

#[tokio::test]
#[ignore = "needs xmllint"]
async fn xmllint_validates_a_robots_answers() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("robot.xsd"), lcc_xml_schemas::robot::XSD).unwrap();
    for message in type_two_jobs().await.iter().filter(|line| line.starts_with('<')) {
        std::fs::write(folder.path().join("message.xml"), message).unwrap();
        Output::of(
            Command::new("xmllint")
                .args(["--noout", "--schema", "robot.xsd", "message.xml"])
                .current_dir(&folder),
        )
        .await
        .ok();
    }
}

#[tokio::test]
async fn a_job_goes_to_the_robot_that_may_reach_its_site() {
    let (world, top) = world(&["queue.retry_first=1h", "queue.retry_max=1h"]).await;
    let below = botm("below", &top, "127.0.0.1:0").await;
    let mut robots = vec![bot("allowed", &below.listeners["botm"]).await];
    for (name, above) in [("x", &top), ("y", &top), ("z", &below.listeners["botm"])] {
        robots.push(Process::start(&mut node("bot", name, above)).await);
    }
    until("all are there", async || Machine::walk(&world.cache.status().await.robots).len() == 6)
        .await;
    world.operate("set", &["--connections=8"]).await;
    world.notify(world.site.put_many(40)).await;
    world.idle().await;
    assert_eq!(world.documents().await.len(), 40);

    robots.remove(0).kill().await;
    world.notify(update("0")).await;
    let show = async || world.cache.command(&["provider", "show", "1"]).await.stdout;
    until("the others' refusal is told", async || show().await.contains("--allow-net")).await;
}
