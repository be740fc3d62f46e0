//! Whatever a page holds, its links can be read, and each is a URL in its one spelling.

#![no_main]

use lcc_links::{Outline, Served, alias, not_found};
use lcc_model::{MediaType, Sha256, WebUrl};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let url: WebUrl = "https://a.example/docs/page".parse().unwrap();
    for mime in ["text/html", "text/css"].map(|mime| MediaType::from_stored(mime.into())) {
        let served = Served { url: &url, mime: &mime, charset: None, bytes };
        let Outline { links, assets, feeds, .. } = Outline::of(&served, true);
        for link in [links, assets, feeds].concat().into_iter().chain(alias(&served)) {
            assert_eq!(link.as_str().parse().as_ref(), Ok(&link));
        }
        let learnt = not_found::learn(&served, Sha256::of(bytes), "page");
        assert!(not_found::is_same(&learnt, &served, Sha256::of(bytes)));
        not_found::is_same(&learnt, &served, Sha256::of(b""));
    }
});
