//! Gets a list from a file, standard input or the web.

use std::io::{self, Read};
use std::{fs::File, path::PathBuf, sync::Arc};

use lcc_bot::{Body, Bot, Config, Failure, Freshness, Request, Response};
use lcc_lists::List;
use lcc_model::{Scope, WebUrl, units};
use tokio::task::block_in_place;

use super::Location;
use crate::Error;

/// Loads the lists of one run. Each of its bots is made when it is first needed.
pub struct Loader<'a> {
    /// The URLs that the user gave: that of the first list, and the site's prefix.
    user_urls: Vec<&'a WebUrl>,
    ca_files: &'a [PathBuf],
    /// Fetches from the hosts of `user_urls`, which may have any address.
    trusting: Option<Bot>,
    /// Fetches from all other hosts, which must have public addresses.
    guarded: Option<Bot>,
}

impl<'a> Loader<'a> {
    pub fn new(user_urls: Vec<&'a WebUrl>, ca_files: &'a [PathBuf]) -> Self {
        Self { user_urls, ca_files, trusting: None, guarded: None }
    }

    /// Loads a list of at most `limit` bytes.
    pub async fn load(&mut self, location: &Location, limit: u64) -> Result<List, Error> {
        let name = location.to_string();
        let failed =
            |cause: String, temporary| Error::List { list: name.clone(), cause, temporary };
        let read = |from: &mut dyn Read| block_in_place(|| List::read(name.clone(), from, limit));
        let list = match location {
            Location::Stdin => read(&mut io::stdin()),
            Location::File(path) => File::open(path).and_then(|mut file| read(&mut file)),
            Location::Url(url) => match self.fetch(url, limit).await? {
                Ok(Body::Memory(bytes)) => read(&mut &bytes[..]),
                Ok(Body::File(mut file)) => read(&mut file),
                Err(Failure::TooLarge { .. }) => {
                    return Err(failed(format!("it is over {}", units::size(limit)), false));
                }
                Err(Failure::AddressRefused(address)) => {
                    let cause = format!("{address} is neither public nor the site's own host");
                    return Err(failed(cause, false));
                }
                Err(failure) => return Err(failed(failure.to_string(), is_temporary(&failure))),
            },
        };
        list.map_err(|error| failed(error.to_string(), false))
    }

    /// Fetches a list. The outer error is a mistake in the options. An index may name sitemaps
    /// anywhere, but only the user can point at a private address.
    async fn fetch(&mut self, url: &WebUrl, limit: u64) -> Result<Result<Body, Failure>, Error> {
        let own = self.user_urls.iter().copied();
        let is_own = own.clone().any(|own| own.authority() == url.authority());
        let (slot, config) = match is_own {
            true => (&mut self.trusting, Config::for_client()),
            false => (&mut self.guarded, Config::default()),
        };
        let bot = match slot {
            Some(bot) => bot,
            None => {
                let config = Config { max_body: limit, ca_files: self.ca_files.to_vec(), ..config };
                slot.insert(Bot::new(config).map_err(Error::usage)?)
            }
        };
        let roots = own.chain([url]).filter_map(|url| url.origin_str().parse().ok());
        let request = Request {
            url: url.clone(),
            scope: Arc::new(Scope(roots.collect())),
            freshness: Freshness::Reload,
            robots: None,
            pace: None,
        };
        Ok(bot.fetch(&request).await.result.and_then(|response| match response {
            Response::Page(page) => Ok(page.body),
            Response::NotModified => Err(Failure::Status { status: 304, retry_after: None }),
        }))
    }
}

/// True if a later run may not meet the same failure.
fn is_temporary(failure: &Failure) -> bool {
    matches!(
        failure,
        Failure::Status { status: 408 | 429 | 500.., .. }
            | Failure::Dns(_)
            | Failure::Connect(_)
            | Failure::TimedOut(_)
            | Failure::Broken(_)
    )
}
