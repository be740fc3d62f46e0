//! Debian's WordPress, on PHP's own web server and MariaDB. It calls outside hosts, so it is started
//! only where there is nothing but loopback.

use std::{env, fs, process::Stdio};

use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::{Output, http, until};

/// No other program has a port in the test's own network.
const ADDRESS: &str = "127.0.0.1:8080";

const CONFIGURATION: &str = "<?php
    define('DB_NAME', 'blog'); define('DB_USER', 'root'); define('DB_PASSWORD', '');
    define('DB_HOST', 'localhost:' . dirname(__DIR__) . '/socket');
    define('WP_HOME', 'http://ADDRESS'); define('WP_SITEURL', WP_HOME);
    define('WP_DEFAULT_THEME', 'twentytwentyone');
    define('DISABLE_WP_CRON', true); define('WP_HTTP_BLOCK_EXTERNAL', true);
    error_reporting(E_ERROR);
    $table_prefix = 'wp_';
    require_once ABSPATH . 'wp-settings.php';";

/// Does what WordPress's rules for Apache do.
const ROUTER: &str = "<?php
    if (is_file(__DIR__ . parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH))) return false;
    $_SERVER['SCRIPT_NAME'] = $_SERVER['PHP_SELF'] = '/index.php';
    require __DIR__ . '/index.php';";

/// A running blog. Dropping it kills its servers.
pub struct WordPress {
    _servers: Vec<Child>,
    folder: TempDir,
}

impl WordPress {
    pub async fn start() -> Self {
        assert!(env::var_os("OFFLINE").is_some(), "WordPress must not reach a network");
        let folder = tempfile::tempdir().unwrap();
        let command = |line: &str| {
            let mut command = Command::new("sh");
            command.args(["-c", line]).current_dir(folder.path()).kill_on_drop(true);
            command
        };
        let copy = "cp -rL /usr/share/wordpress site; cp -rL /var/lib/wordpress/wp-content/themes site/wp-content; \
            rm -rf site/wp-config.php site/wp-content/uploads; mkdir data";
        Output::of(&mut command(copy)).await.ok();
        fs::write(
            folder.path().join("site/wp-config.php"),
            CONFIGURATION.replace("ADDRESS", ADDRESS),
        )
        .unwrap();
        fs::write(folder.path().join("site/router.php"), ROUTER).unwrap();
        let database = "exec mariadbd --no-defaults --user=root --datadir=$PWD/data --socket=$PWD/socket \
            --skip-networking --skip-grant-tables --innodb-log-file-size=8M";
        let web = format!("exec php -d opcache.enable_cli=1 -S {ADDRESS} -t site site/router.php");
        let servers =
            [database, &web].map(|line| command(line).stderr(Stdio::null()).spawn().unwrap());
        until("MariaDB answers", async || {
            Output::of(&mut command(
                "mariadb --no-defaults --socket=socket -e 'CREATE DATABASE blog'",
            ))
            .await
            .status
                == 0
        })
        .await;

        let blog = Self { _servers: servers.into(), folder };
        let install = "require ABSPATH . 'wp-admin/includes/upgrade.php';
            add_filter('pre_wp_mail', '__return_true');
            wp_install('Harbour', 'keeper', 'keeper@example.org', true);
            update_option('permalink_structure', '/%postname%/');";
        blog.run_after("define('WP_INSTALLING', true);", install).await;
        blog.run("flush_rewrite_rules(false);").await;
        until("WordPress answers", async || http().get(blog.url()).send().await.is_ok()).await;
        blog
    }

    pub fn url(&self) -> String {
        format!("http://{ADDRESS}/")
    }

    /// Runs PHP inside WordPress, as a plug-in would.
    pub async fn run(&self, code: &str) {
        self.run_after("", code).await;
    }

    async fn run_after(&self, first: &str, code: &str) {
        let code = format!(
            "{first} $_SERVER['HTTP_HOST'] = '{ADDRESS}'; require 'wp-load.php'; {code} echo 'done';"
        );
        let site = self.folder.path().join("site");
        let output =
            Output::of(Command::new("php").args(["-r", &code]).current_dir(site)).await.ok();
        assert!(output.stdout.ends_with("done"), "{output:?}");
    }
}
