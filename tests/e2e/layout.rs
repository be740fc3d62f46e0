//! The rules on which crates may depend on which. A crate's folder says which rules apply to it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// The catalog, and the crates under it.
const CATALOG: [&str; 3] = ["store/catalog", "store/packs", "store/sql"];

/// The folder of each crate of the workspace, with the folders of its normal dependencies there.
struct Workspace(BTreeMap<PathBuf, Vec<PathBuf>>);

impl Workspace {
    fn read() -> Self {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["metadata", "--no-deps", "--offline", "--format-version=1"]);
        let output = cargo.current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();

        let root = metadata["workspace_root"].as_str().unwrap();
        let relative = |path: &str| Path::new(path).strip_prefix(root).unwrap().to_owned();
        let crates = metadata["packages"].as_array().unwrap().iter().map(|package| {
            let manifest = relative(package["manifest_path"].as_str().unwrap());
            let dependencies = package["dependencies"].as_array().unwrap().iter();
            // Development and build dependencies have a kind, and those from a registry no path.
            let normal = dependencies.filter(|dependency| dependency["kind"].is_null());
            let folders = normal.filter_map(|dependency| dependency["path"].as_str()).map(relative);
            (manifest.parent().unwrap().to_owned(), folders.collect())
        });
        Self(crates.collect())
    }

    /// The chains of dependencies, as in `a -> b -> c`, by which a crate under `folder` reaches one
    /// that `is_forbidden` to it.
    fn violations(&self, folder: &str, is_forbidden: impl Fn(&Path, &Path) -> bool) -> Vec<String> {
        let starts: Vec<_> = self.0.keys().filter(|start| start.starts_with(folder)).collect();
        assert!(!starts.is_empty(), "no crate is under {folder}, so its rule is out of date");
        let mut violations = Vec::new();
        for start in starts {
            let mut seen = BTreeSet::new();
            let mut waiting = vec![(start, start.display().to_string())];
            while let Some((current, chain)) = waiting.pop() {
                for next in &self.0[current] {
                    let chain = format!("{chain} -> {}", next.display());
                    if is_forbidden(start, next) {
                        violations.push(chain);
                    } else if seen.insert(next) {
                        waiting.push((next, chain));
                    }
                }
            }
        }
        violations
    }

    fn readers_that_reach_the_store(&self) -> Vec<String> {
        let is_store = |_: &Path, dependency: &Path| dependency.starts_with("store");
        [self.violations("readers", is_store), self.violations("capi", is_store)].concat()
    }

    fn robots_that_reach_the_store(&self) -> Vec<String> {
        let is_store = |_: &Path, dependency: &Path| dependency.starts_with("store");
        [self.violations("bot", is_store), self.violations("botm", is_store)].concat()
    }

    fn libraries_that_reach_a_part(&self) -> Vec<String> {
        self.violations("lib", |library, dependency| {
            let is_exempt =
                library == Path::new("lib/auth") && CATALOG.map(Path::new).contains(&dependency);
            !dependency.starts_with("lib") && !is_exempt
        })
    }
}

#[test]
fn no_reader_depends_on_the_store() {
    assert_eq!(Workspace::read().readers_that_reach_the_store(), [""; 0]);
}

#[test]
fn neither_bot_nor_botm_depends_on_the_store() {
    assert_eq!(Workspace::read().robots_that_reach_the_store(), [""; 0]);
}

#[test]
fn no_library_depends_on_a_part_except_auth_on_the_catalog() {
    assert_eq!(Workspace::read().libraries_that_reach_a_part(), [""; 0]);
}

#[test]
fn a_rule_that_is_broken_through_another_crate_is_found() {
    let crates: [(&str, &[&str]); 6] = [
        ("bot", &[]),
        ("capi", &[]),
        ("lib/auth", &["store/sql", "bot"]),
        ("lib/net", &["lib/auth"]),
        ("readers/pull", &["capi", "lib/net"]),
        ("store/sql", &[]),
    ];
    let crates = crates.map(|(name, uses)| (name.into(), uses.iter().map(Into::into).collect()));
    let workspace = Workspace(crates.into());
    assert_eq!(
        workspace.readers_that_reach_the_store(),
        ["readers/pull -> lib/net -> lib/auth -> store/sql"]
    );
    assert_eq!(
        workspace.libraries_that_reach_a_part(),
        ["lib/auth -> bot", "lib/net -> lib/auth -> store/sql", "lib/net -> lib/auth -> bot"]
    );
}
