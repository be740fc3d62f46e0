//! Wiring a front together.

use std::net::SocketAddr;

use anyhow::{Result, anyhow};
use lcc_bot::Bot;
use lcc_io::Blocking;
use lcc_store::Store;
use tokio_util::sync::CancellationToken;

use super::listeners::{http_url, listen, load_certificate};
use super::{Access, api::Api, configs, handles::HandleSource, monitoring};
use crate::{data::Data, exit::Exit, secrets, settings::Settings, signals, terminal::Terminal};

/// Runs a front until SIGTERM.
pub async fn serve(
    data: &Data,
    http: SocketAddr,
    access: &Access,
    settings: &Settings,
    terminal: &Terminal,
) -> Result<()> {
    let admin_token = secrets::admin_token()?;
    let draining = signals::server_shutdown()?;
    let stop = CancellationToken::new();
    lcc_net::raise_file_limit();
    let tls = load_certificate(settings)?;
    let (store, _folder_lock) = signals::or_exit(&draining, data.open_to_serve()).await?;
    store.run(|store| store.catalog.clock().check()).await?;
    let store = store.into_front();
    if store.run(|store| store.catalog.shard_map().sub_caches()).await?.is_empty() {
        let advice = "this front has no sub-cache yet; see `lcc front add --help`";
        return Err(Exit::Usage.because(anyhow!(advice)));
    }
    for error in signals::or_exit(&draining, store.run(Store::upgrade_sub_caches)).await? {
        tracing::warn!("{error}");
    }
    let (http, http_address) = listen(http, "--http", &tls)?;
    let (uns, uns_address) = listen(access.uns, "--uns", &tls)?;
    let http_url = http_url(http_address, &tls);
    let public_url = access.public_url.as_ref().unwrap_or(&http_url);

    let handles = HandleSource::new(store.clone(), settings.cluster.lease.0, admin_token).await?;
    let (mut node, responses) = monitoring::node(&store, draining.clone()).await?;
    node.probes.push(lcc_console::content_probe(store.reader()));
    let bot = Bot::new(configs::bot(settings, &access.allow_net, public_url, &store.space))?;
    let api = Api {
        settings,
        public_url,
        public_read: access.public_read,
        handles: &handles,
        bot: &bot,
        stop: &stop,
    };
    let (routes, subscriptions) = api.all_routes(node)?;
    let providers =
        lcc_registration::routes().into_description().merge_from(lcc_uns::description());
    let routes = routes.merge(lcc_front::routes(handles.front(), providers)).finish(
        public_url,
        access.public_read,
        responses,
    );
    let proxies = settings.http.trusted_proxies.clone();

    terminal.ready(&[("http", http_url), ("uns", uns_address.to_string())])?;
    let end = async {
        draining.cancelled().await;
        monitoring::drain(&draining, settings.http.shutdown_delay).await;
        stop.cancel();
    };
    tokio::join!(
        end,
        lcc_net::http::serve(http, routes, proxies, stop.clone()),
        lcc_front::serve(handles.front(), uns, stop.clone()),
        lcc_front::watch_feeds(store.reader(), stop.clone()),
        subscriptions.deliver(),
    );
    Ok(())
}
