//! One index under test, with its cache and site, whichever target it is in.

use tokio::process::Command;

use super::engine::{Engine, KEY};
use super::*;

pub struct Scene<'a> {
    pub world: World,
    /// `None` for the folder.
    pub engine: Option<&'a Engine>,
    /// The name of the engine's index, or the folder's path.
    pub index: String,
    /// What `lcc index` is given.
    pub target: String,
}

impl<'a> Scene<'a> {
    pub async fn start(engine: Option<&'a Engine>) -> Self {
        let world = World::start().await;
        let index = match engine {
            Some(_) => format!("docs{}", rand::random::<u32>()),
            None => world.cache.path("index").display().to_string(),
        };
        let target = engine.map_or(index.clone(), |it| it.target(it.address, &index));
        Self { world, engine, index, target }
    }

    pub fn command(&self, flags: &[&str]) -> Command {
        let mut command = self.world.cache.reader(&["index", &self.target, "--json"]);
        command.args(flags).env("LCC_INDEX_KEY", KEY);
        command
    }

    /// Runs `lcc index`, and returns how many pages it has written and removed.
    pub async fn update(&self, flags: &[&str]) -> [u64; 2] {
        let tally = Output::of(&mut self.command(flags)).await.ok().json();
        ["written", "removed"].map(|name| tally[name].as_u64().unwrap())
    }

    pub async fn follow(&self) -> Process {
        Process::start(&mut self.command(&["--follow"])).await
    }

    /// The sections in which the target's own search finds a word, as in `a#fees b#tides`.
    pub async fn find(&self, word: &str) -> String {
        let hits = match self.engine {
            Some(engine) => engine.search(&self.index, word).await,
            None => {
                let found = Output::of(&mut lcc(&[
                    "search",
                    word,
                    "--json",
                    "--limit=1000",
                    "--index",
                    &self.index,
                ]))
                .await;
                found.json()["hits"].as_array().cloned().unwrap_or_default()
            }
        };
        let path = |hit: &Value| hit["url"].as_str().unwrap().replace(&self.world.site.url(""), "");
        let mut paths: Vec<_> = hits.iter().map(path).collect();
        paths.sort();
        paths.join(" ")
    }

    pub async fn comes_to_find(&self, word: &str, expected: &str) {
        until(&format!("{word} is in {expected:?}"), async || self.find(word).await == expected)
            .await;
    }

    pub async fn delete_index(&self) {
        match self.engine {
            Some(engine) => engine.delete_index(&self.index).await,
            None => {
                until("it is deleted", async || std::fs::remove_dir_all(&self.index).is_ok()).await
            }
        }
    }

    /// Adds a field to the engine's one record with this word, which any write of that record drops.
    pub async fn seal(&self, word: &str) {
        let Some(engine) = self.engine else { return };
        let mut record = engine.search(&self.index, word).await.remove(0);
        record["seal"] = json!(true);
        engine.put(&self.index, record).await;
    }

    pub async fn assert_sealed(&self, word: &str) {
        let Some(engine) = self.engine else { return };
        assert_eq!(
            engine.search(&self.index, word).await[0]["seal"],
            true,
            "{word} was written again"
        );
    }
}
