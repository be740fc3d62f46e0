//! The container's files. No engine runs here, so the server is started as they would start it.

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;
use tokio::process::Command;

use crate::world::*;

const TOKEN: &str = "0123456789abcdef0123456789abcdef";

/// The arguments of each of the Containerfile's instructions of one name.
fn instructions(name: &str) -> Vec<String> {
    let file = fs::read_to_string("packaging/Containerfile").unwrap().replace("\\\n", " ");
    file.lines()
        .filter_map(|line| line.strip_prefix(&format!("{name} ")))
        .map(String::from)
        .collect()
}

/// Starts the image's command with its variables and these, on free ports and a new folder, and runs
/// its health check.
async fn run_as_container(mut variables: BTreeMap<String, String>) {
    for pair in instructions("ENV").iter().flat_map(|line| line.split_whitespace()) {
        let (name, value) = pair.split_once('=').unwrap();
        variables.entry(name.into()).or_insert(value.into());
    }
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("cache");
    assert_eq!(
        instructions("VOLUME"),
        [variables.insert("LCC_DATA".into(), data.display().to_string()).unwrap()]
    );
    let ports = ["LCC_HTTP", "LCC_UNS"]
        .map(|name| variables.insert(name.into(), "127.0.0.1:0".into()).unwrap());
    assert_eq!(instructions("EXPOSE"), [ports.join(" ").replace("0.0.0.0:", "")]);
    let arguments: Vec<String> = serde_json::from_str(&instructions("CMD")[0]).unwrap();
    let mut server =
        Process::start(lcc(&[]).args(arguments).envs(&variables).current_dir(&folder)).await;

    let url = server.listeners["http"].clone();
    let check = instructions("HEALTHCHECK")[0]
        .split_once("CMD")
        .unwrap()
        .1
        .replace("http://127.0.0.1:8470", &url);
    let check: Vec<String> = serde_json::from_str(&check).unwrap();
    Output::of(Command::new(&check[0]).args(&check[1..])).await.ok();
    Output::of(
        lcc(&["token", "add", "search"]).envs([("LCC_SERVER", &*url), ("LCC_TOKEN", TOKEN)]),
    )
    .await
    .ok();
    // As `docker compose exec` would, with the container's own variables.
    let listed =
        Output::of(lcc(&["token", "list"]).envs(&variables).current_dir(&folder)).await.ok();
    assert!(listed.stdout.contains("search") && data.join("catalog.sqlite").exists());
    let home = http().get(&url).send().await.unwrap().text().await.unwrap();
    assert!(home.contains(&format!("{}/indexnow", variables["LCC_PUBLIC_URL"])), "{home}");
    assert_eq!(server.terminate().await, Some(0));
}

#[tokio::test]
#[ignore = "needs Docker Compose and curl"]
async fn the_compose_file_and_the_containerfile_set_a_server_up_by_variables_alone() {
    let config = || {
        let mut compose = Command::new("docker-compose");
        compose
            .args(["--file", "packaging/compose.yaml", "config", "--format", "json"])
            .env_remove("LCC_ADMIN_TOKEN");
        compose
    };
    let refused = Output::of(&mut config()).await;
    assert!(refused.status != 0 && refused.stderr.contains("openssl rand"), "{refused:?}");

    let service = Output::of(config().env("LCC_ADMIN_TOKEN", TOKEN)).await.ok().json()["services"]
        ["lcc"]
        .take();
    let build = ["context", "dockerfile"].map(|key| service["build"][key].as_str().unwrap());
    assert!(std::path::Path::new(build[0]).join(build[1]).is_file(), "{service}");
    assert_eq!(instructions("VOLUME"), [service["volumes"][0]["target"].as_str().unwrap()]);
    let text = |(name, value): (&String, &Value)| {
        (name.clone(), value.as_str().unwrap_or_default().to_owned())
    };
    run_as_container(service["environment"].as_object().unwrap().iter().map(text).collect()).await;
}
