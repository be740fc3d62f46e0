//! The readers and writers of the provider protocol, on input that is split anywhere.

use lcc_model::{
    Code, Entry, FullSetReason, ProviderId, ProviderStatus, Refusal, Secret, SetKind,
    StatusRequest, UrlError, Usage,
};
use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

use crate::*;

/// The requests in `bytes`, one line each, when they arrive `step` at a time.
fn requests(bytes: &[u8], step: usize) -> Result<Vec<String>, Refusal> {
    let (mut reader, mut lines) = (RequestReader::new(), Vec::new());
    for chunk in bytes.chunks(step) {
        reader.feed(chunk);
        while let Some(request) = reader.read().map_err(|error| error.refusal())? {
            lines.push(match request {
                Request::Init(crate::Init { id, password, legacy, .. }) => {
                    format!("init {id} {} {legacy}", password.reveal())
                }
                Request::SetStart { start: SetStart { kind, url_prefix, .. }, legacy } => {
                    format!("{} {url_prefix:?} {legacy}", kind.as_str())
                }
                Request::Url(entry) => line(&entry),
                Request::SetEnd => "end".into(),
            });
        }
    }
    lines.extend((!reader.is_between_messages()).then(|| "cut off".into()));
    Ok(lines)
}

fn line(entry: &Entry) -> String {
    entry.attributes().map(|(name, value)| format!("{name}={value};")).collect()
}

fn replies(text: &str, step: usize) -> Vec<Reply> {
    let (mut reader, mut replies) = (ReplyReader::new(), Vec::new());
    for chunk in text.as_bytes().chunks(step) {
        reader.feed(chunk);
        replies.extend(std::iter::from_fn(|| reader.read().unwrap()));
    }
    assert!(reader.is_between_messages());
    replies
}

const ENCODINGS: usize = 7;

fn encode(text: &str, form: usize) -> Vec<u8> {
    let marked = format!("\u{feff}<?xml version='1.0' encoding='UTF-16'?>\r\n{text}");
    match form {
        0 => text.into(),
        1 => marked.into(),
        2 => marked[3..].into(),
        3 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        4 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        5 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    }
}

#[test]
fn any_prefix_or_none_will_do_and_the_unknown_is_ignored() {
    let text = "<x:init><!-- a > b --><provider id='7' passwd='p' v='2'/><new/></x:init>\
        <set xmlns='http://www.lococa.org/1.0'><?pi >?><note><![CDATA[<url/>]]></note>\
        <url c='a>b' colour='red'><more/></url ></set>";
    let expected = ["init 7 p false", "partial None false", "c=a>b;", "end"];
    assert_eq!(requests(text.as_bytes(), 1).unwrap(), expected);
}

#[test]
fn the_2002_dialect_gives_the_same_requests_and_ends_with_its_root() {
    let text = "<lococa:notify><init><provider id='7' password='a&b'/></init>\
        <set set='complete'><url curl='a?x&y;&amp;z' burl='b' furl='f'/></set>";
    let mut expected = ["init 7 a&b true", "full None true", "c=a?x&y;&z;f=f;b=b;", "cut off"];
    assert_eq!(requests(text.as_bytes(), 1).unwrap(), expected);
    expected[3] = "end";
    assert_eq!(requests(format!("{text}</lococa:notify>").as_bytes(), 1).unwrap(), expected);
}

#[test]
fn a_declared_encoding_lasts_until_the_next_declaration_or_mark() {
    let bytes = b"<?xml version='1.0' encoding='latin1'?><set><url c='\xe9'/></set>\n\
        <set><url c='\xe9'/></set>\xef\xbb\xbf<set><url c='\xc3\xa9'/></set>";
    assert_eq!(requests(bytes, 1).unwrap(), ["partial None false", "c=é;", "end"].repeat(3));
}

#[test]
fn malformed_input_is_refused_with_its_line_and_cause() {
    for (bytes, cause) in [
        (&b"GET / HTTP/1.1"[..], "line 1: this is not XML"),
        (b"\n<!DOCTYPE set [", "line 2: a DTD"),
        (b"<set\n>\n<url c='a'></set>", "line 3: expected </url>"),
        (b"<set><url c='a' c='b'/>", "twice"),
        (b"<set><new a='1' a='1'/>", "twice"),
        (b"<set><url c='a&b'/>", "write &amp;"),
        (b"<set><url c='a/><url c='b'/>", "close the tag"),
        (b"<set><url c='\xe9'/>", "encoding=\"ISO-8859-1\""),
        (b"<?xml version='1.0' encoding='EBCDIC'?>", "not supported"),
        (b"<set set='complete'>", "full or partial"),
        (b"<set set='full'><URL c='a'/>", "only <url>"),
        (b"<set set='full'>a.html</set>", "only <url>"),
        (b"<set><urls><url c='a'/>", "child of <set>"),
        (b"<init/>", "no <provider>"),
        (b"<init><provider id='1' passwd='&hunter2;'/>", "passwd holds an &"),
        (b"<notify/>", "no <set>"),
        (b"<html>", "expected <lococa:init>"),
        (b"</>", "closes nothing"),
        (b"<>", "name"),
    ] {
        let Refusal { code, reason } = requests(bytes, 1).unwrap_err();
        assert!(reason.contains(cause) && !reason.contains("hunter2"), "{reason}");
        assert_eq!(code, Code::MALFORMED);
    }
}

#[test]
fn the_limits_are_exact_and_white_space_is_free() {
    let tag = |length| format!("<set><url c='{}'/></set>", "a".repeat(length - 11));
    let nested = |depth| format!("<set>{}", "<a>".repeat(depth - 1));
    for step in [1, usize::MAX] {
        let code = |text: String| requests(text.as_bytes(), step).err().map(|error| error.code);
        assert_eq!(code(tag(MAX_TOKEN)), None);
        assert_eq!(code(tag(MAX_TOKEN + 1)), Some(Code::TOO_LARGE));
        assert_eq!(code(format!("<!--{}", "a".repeat(MAX_TOKEN))), Some(Code::TOO_LARGE));
        assert_eq!(code(nested(MAX_DEPTH)), None);
        assert_eq!(code(nested(MAX_DEPTH + 1)), Some(Code::TOO_LARGE));
        assert_eq!(code(format!("<set>{}</set>", " ".repeat(2 * MAX_TOKEN))), None);
    }
}

#[test]
fn a_reply_stays_readable_whatever_it_echoes() {
    let huge = "\"\0".repeat(MAX_TOKEN);
    let entry = Entry { c: Some(huge.clone()), md5: Some(huge.clone()), ..Entry::default() };
    let error = UrlError { url: "a\0".into(), refusal: Refusal::new(Code(404), huge), entry };
    let mut text = String::new();
    write::result_start(&mut text);
    write::url_error(&mut text, &error);
    write::result_accepted(&mut text, 0, 0, &[]);
    let Reply::UrlError(read) = &replies(&text, 4096)[0] else { panic!("{text}") };
    assert_eq!(read.url, "a\u{fffd}");
    assert!(read.refusal.reason.ends_with('…'));
}

fn entries() -> impl Strategy<Value = Vec<Entry>> {
    let value = || option::of("[a-c<>&\"' \t\r\né㰼∀𝄞]{0,12}");
    let entry = (value(), value(), value());
    vec(entry.prop_map(|(c, f, md5)| Entry { c, f, md5, ..Entry::default() }), 0..5)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2002),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn requests_read_back_in_any_encoding_and_split(
        entries in entries(), first in 0..ENCODINGS, second in 0..ENCODINGS, step in 1..40usize,
    ) {
        let (mut init, mut set) = (String::new(), String::new());
        let asks = StatusRequest { last_error: Some(3), ..StatusRequest::default() };
        write::init(&mut init, ProviderId(7), &Secret::new("p&é"), &asks);
        let start = SetStart { url_prefix: Some("http://a/".into()), ..SetStart::of(SetKind::Full) };
        write::set_start(&mut set, &start);
        entries.iter().for_each(|entry| write::url(&mut set, entry));
        write::set_end(&mut set);

        let mut expected = vec!["init 7 p&é false".into(), "full Some(\"http://a/\") false".into()];
        expected.extend(entries.iter().map(line).chain(["end".into()]));
        let bytes = [encode(&init, first), encode(set.trim_end(), second)].concat();
        prop_assert_eq!(requests(&bytes, step), Ok(expected));
    }

    #[test]
    fn replies_read_back_in_any_split(entries in entries(), first: bool, step in 1..40usize) {
        let refusal = Refusal::new(Code::TRY_LATER, "a <b>\n& c");
        let error = |entry| UrlError { url: "http://a/?&".into(), refusal: refusal.clone(), entry };
        let errors: Vec<_> = entries.into_iter().map(error).collect();
        let status = ProviderStatus {
            last_error: 9,
            prefixes: vec!["http://a/b&c/".parse().unwrap()],
            files_within: first.then_some(1),
            has_sample: first.then_some(false),
            held: 7,
            retrying: errors.iter().skip(1).cloned().collect(),
            seq: 2,
            last_ip: (!first).then(|| [127, 0, 0, 1].into()),
            accepted: vec!["text/*".parse().unwrap(), "a/b&c".parse().unwrap()],
            files: Usage::new(1, None),
            space: Usage::new(3, Some(10)),
            full_sets_allowed: 4,
            full_set_wanted: first.then_some(FullSetReason::CacheCrash),
            processing: 5,
            paused: first.then(|| "\"why\"".into()),
            error_count: 6,
            errors: errors.clone(),
        };
        let mut text = String::new();
        write::init_rejected(&mut text, &refusal);
        write::init_accepted(&mut text, &status);
        write::result_start(&mut text);
        errors.iter().for_each(|error| write::url_error(&mut text, error));
        write::result_accepted(&mut text, 8, 9, &["a <".into(), "b".into()]);
        write::result_start(&mut text);
        write::result_rejected(&mut text, &refusal);

        let mut expected = vec![Reply::InitRejected(refusal.clone()), Reply::InitAccepted(status)];
        expected.extend(errors.into_iter().map(Reply::UrlError));
        let warning = Some("a <; b".into());
        expected.push(Reply::SetAccepted { received: 8, unlisted_errors: 9, warning });
        expected.push(Reply::SetRejected(refusal));
        prop_assert_eq!(replies(&text, step), expected);
    }

    #[test]
    fn garbage_has_the_same_outcome_in_any_split(
        text in "(<set>|<notify>|<init>|<url c=|<!--|<!\\[CDATA\\[|<\\?xml |[<>/?'&;\\]\\- aé\0]){0,12}",
        noise in vec(any::<u8>(), 0..4),
        form in 0..ENCODINGS,
    ) {
        let bytes = [encode(&text, form), noise].concat();
        prop_assert_eq!(requests(&bytes, 1), requests(&bytes, usize::MAX));
    }
}
