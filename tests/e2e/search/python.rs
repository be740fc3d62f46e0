//! The Python package, as its users install and run it.

use std::path::Path;

use tokio::process::Command;

use super::*;

const PACKAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/capi/python");

async fn shell(folder: &Path, script: &str) {
    let mut bash = Command::new("bash");
    Output::of(bash.args(["-ec", script]).current_dir(folder).env("PACKAGE", PACKAGE)).await.ok();
}

/// Python, with the package from `packages`, and with the cache's address and token.
fn python(packages: &Path, cache: &Cache) -> Command {
    let mut python = Command::new("python3");
    python
        .env("PYTHONPATH", packages)
        .env("LCC_SERVER", cache.url(""))
        .env("LCC_TOKEN", &cache.token);
    python.arg("-B").kill_on_drop(true);
    python
}

#[test]
fn the_readme_shows_the_example() {
    let example = include_str!("../../../capi/python/examples/fulltext.py");
    assert!(include_str!("../../../capi/python/README.md").contains(example));
}

#[tokio::test]
#[ignore = "needs the Python packages hatchling, httpx and mypy"]
async fn its_example_keeps_an_index_current_when_installed_from_a_wheel_and_from_git() {
    let (mut world, folder) = (World::start().await, tempfile::tempdir().unwrap());
    let install = r#"
        mkdir -p repository/capi && cp -r "$PACKAGE" repository/capi && cp "$PACKAGE/examples/fulltext.py" .
        git -C repository init && git -C repository add . && git -C repository -c user.name=a -c user.email=a@a.test commit -m a
        offline=(--no-index --no-deps --no-build-isolation --no-cache-dir --disable-pip-version-check)
        python3 -m pip wheel "${offline[@]}" repository/capi/python
        python3 -m pip install "${offline[@]}" --target wheel lcc_client-*-py3-none-any.whl
        python3 -m pip install "${offline[@]}" --target git "git+file://$PWD/repository#subdirectory=capi/python"
        rm -rf repository
        PYTHONPATH=wheel mypy --strict fulltext.py"#;
    shell(folder.path(), install).await;
    let run = async |world: &World, installed: &str| -> Vec<String> {
        let mut example = python(&folder.path().join(installed), &world.cache);
        Output::of(example.arg("fulltext.py").current_dir(&folder)).await.ok();
        // The table of an FTS5 index's own contents can be read without that extension.
        let pages = rusqlite::Connection::open(folder.path().join("pages.db")).unwrap();
        let mut rows = pages.prepare("SELECT c2 FROM pages_content ORDER BY c0").unwrap();
        let texts = rows.query_map([], |row| row.get::<_, String>(0)).unwrap();
        texts.map(|text| text.unwrap().lines().last().unwrap().into()).collect()
    };

    publish(&world, &[("a", "s:one"), ("b", "s:two"), ("c", "s:three")]).await;
    let backup = world.cache.back_up("backup").await;
    assert_eq!(run(&world, "wheel").await, ["one", "two", "three"]);
    world.notify(remove("b")).await;
    publish(&world, &[("a", "s:édité"), ("d", "s:four")]).await;
    publish_with_signal(&world, "c", "s:three", "search=no").await;
    assert_eq!(run(&world, "git").await, ["édité", "four"]);
    world.cache.restore(&backup).await;
    assert_eq!(run(&world, "wheel").await, ["one", "two", "three"]);
}

#[tokio::test]
#[ignore = "needs the Python package httpx"]
async fn a_follower_gets_bytes_as_they_come_also_after_an_outage() {
    let mut world = World::start().await;
    let mut reader = python(&Path::new(PACKAGE).join("src"), &world.cache);
    let reader = Process::start(reader.arg("tests/e2e/interop/python_reader.py")).await;
    let hears = async |line: String| until(&line, async || reader.log().contains(&line)).await;
    world.publish("a", b"\xff\x00").await;
    hears(world.site.url("a ff00")).await;
    world.cache.kill_and_restart().await;
    world.notify(remove("a")).await;
    hears(world.site.url("a gone")).await;
}

#[tokio::test]
#[ignore = "needs the Python package httpx"]
async fn its_own_tests_of_faults_pass() {
    shell(Path::new(PACKAGE), "PYTHONPATH=src python3 -B -m unittest tests/test_faults.py").await;
}
