//! Tests of the spool's file format.

use proptest::{option, prelude::*, test_runner::RngSeed};

use super::*;

fn notice() -> impl Strategy<Value = Notice> {
    let url = || {
        "[ab\"\\\\é]{0,2}"
            .prop_map(|path| format!("http://a.test/{path}").parse::<WebUrl>().unwrap())
    };
    let fingerprint = (option::of(0..1i64 << 52), any::<Option<u64>>(), any::<Option<[u8; 16]>>())
        .prop_map(|(mtime, len, md5)| Fingerprint {
            mtime: mtime.map(|t| Timestamp::from_microsecond(t).unwrap()),
            len,
            md5: md5.map(Md5),
        });
    let window = option::of("Sat|!Mon".prop_map(|text| text.parse().unwrap()));
    let update =
        (url(), option::of(url()), option::of(".*"), option::of("utf-8"), fingerprint, window)
            .prop_map(|(fetch, browse, subtype, charset, fingerprint, window)| {
                Action::Update(Box::new(Update {
                    fetch,
                    browse,
                    subtype,
                    charset,
                    fingerprint,
                    window,
                }))
            });
    let action = prop_oneof![Just(Action::Remove), Just(Action::Keep), Just(Action::Ping), update];
    (url(), option::of("text/html"), action).prop_map(|(url, mime, action)| Notice {
        url: url.into(),
        mime: mime.map(MediaType::from_stored),
        action,
    })
}

fn read(bytes: &[u8]) -> Result<Vec<Notice>, Fault> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let set = SetFile::open(file.path())?;
    set.verify()?;
    Ok(set.frame(HEADER as u64)?.notices)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn notices_come_back_and_any_damage_is_noticed(
        notices in prop::collection::vec(notice(), 1..6),
        at: prop::sample::Index,
        flip in 1..=255u8,
    ) {
        let mut bytes = [header(SetKind::Full, None, notices.len() as u64), frame(0, &notices)].concat();
        prop_assert_eq!(read(&bytes).unwrap(), notices);

        let at = at.index(bytes.len());
        prop_assert!(matches!(read(&bytes[..at]), Err(Fault::Damaged(_))));
        bytes[at] ^= flip;
        prop_assert!(matches!(read(&bytes), Err(Fault::Damaged(_))));
    }
}

#[test]
fn a_newer_format_is_refused_and_not_taken_for_damage() {
    let mut bytes = header(SetKind::Partial, None, 0)[..HEADER - 4].to_vec();
    bytes[8] = 3;
    bytes.extend(checksum(&bytes, &[]));
    assert!(matches!(read(&bytes), Err(Fault::Store(Error::NewerFormat(_)))));
}
