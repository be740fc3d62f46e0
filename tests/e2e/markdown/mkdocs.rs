//! A real site's generator, deployed again and again.

use std::fs;

use super::*;

const SETTINGS: &str = "site_name: Harbour\ncopyright: !ENV STAMP\ntheme: !ENV THEME\n";
const FEES: &str =
    "# Fees\n\nA berth costs 1000 a year.\n\n## Paying\n\n```sh\npay --berth 7\n```\n";

#[tokio::test]
#[ignore = "needs MkDocs"]
async fn five_deploys_of_a_mkdocs_site_with_one_edit_are_one_change() {
    for theme in ["mkdocs", "readthedocs"] {
        let (world, mut reader) = (World::start().await, Reader::default());
        let source = world.cache.path("source");
        fs::create_dir_all(source.join("docs")).unwrap();
        fs::write(source.join("mkdocs.yml"), SETTINGS).unwrap();
        fs::write(source.join("docs/index.md"), "# Harbour\n\nSee the [fees](fees.md).\n").unwrap();
        fs::write(
            source.join("docs/tides.md"),
            "# Tides\n\n| Day | High |\n|---|---|\n| Mon | 6:00 |\n",
        )
        .unwrap();

        let (mut told, mut bodies) = (Vec::new(), Vec::new());
        for deploy in 0..=5 {
            let fees = if deploy < 3 { FEES.into() } else { FEES.replace("1000", "1100") };
            fs::write(source.join("docs/fees.md"), fees).unwrap();
            let stamp = format!("Build {deploy} of 2026-12-0{} 10:0{deploy}", deploy + 1);
            let mut build = tokio::process::Command::new("mkdocs");
            build
                .args(["build", "--quiet"])
                .current_dir(&source)
                .envs([("STAMP", &*stamp), ("THEME", theme)]);
            Output::of(&mut build).await.ok();
            for path in ["", "fees/", "tides/"] {
                let built = fs::read(source.join("site").join(path).join("index.html")).unwrap();
                world.site.put(path, built);
                world.notify(update(&world.site.url(path))).await;
            }
            told.push(reader.news(&world.cache).await.join(", "));
            bodies
                .extend(world.cache.documents().await.into_iter().map(|it| it.sha256.to_string()));
        }
        assert_eq!(told, ["put , put fees/, put tides/", "", "", "put fees/", "", ""], "{theme}");
        assert_eq!(std::collections::BTreeSet::from_iter(bodies).len(), 18);
        let fees = reader.markdown(&world.cache, "fees/").await;
        assert!(fees.contains("## Paying {#paying}\n\n```sh\npay --berth 7\n```"), "{fees}");
        assert!(fees.contains("1100") && !fees.contains("Tides"), "{fees}");
    }
}
