//! Jobs and their results as messages, and back. What is read is checked like any other input.

use std::{sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use lcc_bot::{Body, Expected, Failure, Freshness, Pace, Page, Request};
use lcc_model::{
    Code, ContentType, Digests, Fingerprint, Headers, Machine, Prefix, ResponseHead, Scope,
    Validators, WebUrl, text,
};
use lcc_xml_schemas::{Error, robot::Element};

use crate::{known_rules, link::Frame, task::Task};

/// A machine that claims more slots counts as having this many.
const MAX_SLOTS: u64 = 1_000_000;
/// Deeper machines count, but are shown at this depth. JSON readers limit nesting.
const DEEPEST_SHOWN: usize = 50;
/// The longest final URL that is sent, after escaping. With the headers, it must fit into a tag of
/// 64 KiB, or the other side ends the link.
const MAX_FINAL_URL: usize = 16 << 10;
/// The same for the URL to which a page has moved, which shares that tag.
const MAX_MOVED_URL: usize = 8 << 10;

/// An element with the number of the job that it is about.
pub fn job_element(job: u64, name: &str) -> Element {
    Element::new(name).with("job", job)
}

/// The number of the job that an element is about, or 0 if it has none.
pub fn job_of(element: &Element) -> Result<u64, Error> {
    element.optional("job").map(Option::unwrap_or_default)
}

fn with_validators(element: Element, Validators { etag, last_modified }: &Validators) -> Element {
    element.with_some("etag", etag.as_ref()).with_some("last_modified", last_modified.as_ref())
}

/// Reads the validators, and checks them, since they go back into request headers.
fn read_validators(element: &Element) -> Result<Validators, Error> {
    let header = |name| match element.optional::<String>(name)? {
        Some(value) if value.len() > 8192 || value.contains(char::is_control) => {
            Err(element.error(format_args!("{name} is no header value")))
        }
        value => Ok(value),
    };
    Ok(Validators { etag: header("etag")?, last_modified: header("last_modified")? })
}

/// Adds a response's head. It goes in attributes, since version 0.1 ignores those that it does not
/// know. A head whose final URL is too long is left out whole, so that it never hides a redirect.
fn with_response(element: Element, response: Option<&ResponseHead>) -> Element {
    let Some(ResponseHead { status, headers, final_url }) = response else { return element };
    if final_url.as_ref().is_some_and(|url| escaped_length(url) > MAX_FINAL_URL) {
        return element;
    }
    let mut lines = Vec::new();
    for (name, value) in headers.iter() {
        lines.extend([name.as_bytes(), b": ", value, b"\r\n"].into_iter().flatten());
    }
    element
        .with("status", status)
        .with_some("final_url", final_url.as_ref())
        .with("headers", BASE64_STANDARD.encode(lines))
}

/// Adds where a page has moved, to the last message of its job.
pub fn with_move(element: Element, moved_to: Option<&WebUrl>) -> Element {
    element.with_some("moved_to", moved_to.filter(|url| escaped_length(url) <= MAX_MOVED_URL))
}

/// The most bytes that a URL takes in an attribute.
fn escaped_length(url: &WebUrl) -> usize {
    url.as_str().len() + url.as_str().matches(['&', '\'']).count() * "apos;".len()
}

/// Reads a response's head. `None` if the sender gave none.
fn read_response(element: &Element) -> Result<Option<ResponseHead>, Error> {
    let status = match element.optional("status")? {
        None => return Ok(None),
        Some(status @ 200..300) => status,
        Some(status) => return Err(element.error(format_args!("no page has the status {status}"))),
    };
    let lines = BASE64_STANDARD
        .decode(element.optional::<String>("headers")?.unwrap_or_default())
        .map_err(|error| element.error(format_args!("headers: {error}")))?;
    let fields: Option<Vec<_>> =
        lines.split_inclusive(|byte| *byte == b'\n').map(read_header).collect();
    let fields = fields.ok_or_else(|| element.error("headers: a line is not `name: value`"))?;
    let final_url = element.optional("final_url")?;
    Ok(Some(ResponseHead { status, headers: Headers::new(fields), final_url }))
}

fn read_header(line: &[u8]) -> Option<(&str, &[u8])> {
    let (name, rest) = line.split_at(line.iter().position(|byte| *byte == b':')?);
    Some((str::from_utf8(name).ok()?, rest.strip_prefix(b": ")?.strip_suffix(b"\r\n")?))
}

pub fn task(job: u64, task: &Task) -> Frame {
    let Request { url, scope, freshness, accept, expected, robots, pace } = match task {
        Task::Robots(origin) => {
            return job_element(job, "fetch_robots").with("origin", origin).into();
        }
        Task::Fetch(request) => request,
    };
    let element = job_element(job, "fetch").with("url", url);
    let element = element
        .with_some("accept", accept.as_ref())
        .with_some("len", expected.noticed.len)
        .with_some("md5", expected.noticed.md5)
        .with_some("stored_md5", expected.stored_md5)
        .with_some("obey_robots", robots.as_ref().map(|_| true))
        .with_some("rate", pace.map(|pace| pace.bytes_per_second))
        .with_some("credit", pace.map(|pace| pace.credit));
    let mut element = match freshness {
        Freshness::Current => element,
        Freshness::Reload => element.with("reload", true),
        Freshness::Revalidate(validators) => with_validators(element, validators),
    };
    element.children =
        scope.0.iter().map(|prefix| Element::new("scope").with("prefix", prefix)).collect();
    Frame {
        element,
        bytes: robots.as_ref().map(|robots| robots.to_string().into_bytes()).unwrap_or_default(),
    }
}

/// Reads a job, but for the rules of robots.txt, which [`add_rules`] puts in.
pub fn read_task(Frame { element, bytes }: &Frame) -> Result<Task, Error> {
    match element.name.as_str() {
        "fetch_robots" => return element.required("origin").map(Task::Robots),
        "fetch" => {}
        _ => {
            return Err(
                element.error("expected a job, such as <fetch url=\"https://example.org/\"/>")
            );
        }
    }
    let url: WebUrl = element.required("url")?;
    let mut prefixes = element
        .children
        .iter()
        .map(|scope| scope.required("prefix"))
        .collect::<Result<Vec<_>, _>>()?;
    if prefixes.is_empty() {
        prefixes.push(Prefix::folder_of(&url.origin().robots_txt()));
    }
    let freshness = match read_validators(element)? {
        _ if element.optional("reload")? == Some(true) => Freshness::Reload,
        validators if validators.is_empty() => Freshness::Current,
        validators => Freshness::Revalidate(validators),
    };
    let credit = element.optional("credit")?.unwrap_or(0);
    let pace = element
        .optional::<std::num::NonZeroU64>("rate")?
        .map(|rate| Pace { bytes_per_second: rate.get(), credit });
    let obeys = !bytes.is_empty() || element.optional("obey_robots")? == Some(true);
    let noticed =
        Fingerprint { mtime: None, len: element.optional("len")?, md5: element.optional("md5")? };
    Ok(Task::Fetch(Request {
        url,
        scope: Arc::new(Scope(prefixes)),
        freshness,
        accept: element.optional("accept")?,
        expected: Expected { noticed, stored_md5: element.optional("stored_md5")? },
        robots: obeys.then(Arc::default),
        pace,
    }))
}

/// Completes a job from [`read_task`] with the bytes of its message. That may take a while.
pub async fn add_rules(mut task: Task, bytes: Vec<u8>) -> Task {
    if let Task::Fetch(Request { robots: Some(robots), .. }) = &mut task {
        *robots = known_rules::read(&bytes).await;
    }
    task
}

/// The last message of a successful fetch. It follows the `data` messages with the body.
pub fn page(job: u64, page: &Page) -> Element {
    let (Digests { sha256, md5, size }, ContentType { mime, charset }) =
        (page.digests, &page.content_type);
    let element = job_element(job, "page")
        .with("size", size)
        .with("md5", md5)
        .with("sha256", sha256)
        .with("mime", mime);
    let element =
        element.with_some("charset", charset.as_ref()).with_some("modified", page.modified);
    let element = with_validators(element.with("noindex", page.noindex), &page.validators);
    with_response(element, page.response.as_ref())
}

/// Reads a `page` message, and checks it against the `digests` of the bytes that really came.
pub fn read_page(element: &Element, body: Body, digests: Digests) -> Result<Page, Error> {
    let claimed = Digests {
        sha256: element.required("sha256")?,
        md5: element.required("md5")?,
        size: element.required("size")?,
    };
    if claimed != digests {
        return Err(element.error("the body does not have the size and digests that it claims"));
    }
    let (mime, charset) = (
        element.required::<String>("mime")?,
        element.optional::<String>("charset")?.unwrap_or_default(),
    );
    let content_type =
        format!("{mime}; charset={charset}").parse().map_err(|error| element.error(error))?;
    let (validators, modified) = (read_validators(element)?, element.optional("modified")?);
    Ok(Page {
        body,
        digests,
        content_type,
        validators,
        modified,
        noindex: element.required("noindex")?,
        response: read_response(element)?,
    })
}

pub fn failure(job: u64, failure: &Failure) -> Element {
    let element = job_element(job, "failed").with("code", failure.refusal().code);
    match failure {
        Failure::Status { retry_after, .. } => element
            .with_some("retry_after", retry_after.map(|wait| wait.as_millis().div_ceil(1000))),
        Failure::AddressRefused(address) => element.with("detail", address),
        Failure::TooLarge { limit } => element.with("detail", limit),
        Failure::Robots => element,
        Failure::Dns(detail)
        | Failure::Connect(detail)
        | Failure::Tls(detail)
        | Failure::TimedOut(detail)
        | Failure::Broken(detail)
        | Failure::BadEncoding(detail)
        | Failure::BadRedirect(detail)
        | Failure::OutOfScope(detail)
        | Failure::Scratch(detail) => element.with("detail", text::excerpt(detail, 2000)),
        Failure::NoRoom(refusal) => element.with("detail", refusal),
    }
}

pub fn read_failure(element: &Element) -> Result<Failure, Error> {
    let detail = || {
        element
            .required::<String>("detail")
            .map(|detail| text::printable(&text::excerpt(&detail, 2001)).into_owned())
    };
    Ok(match Code(element.required("code")?) {
        Code(status @ 100..1000) => Failure::Status {
            status,
            retry_after: element.optional("retry_after")?.map(Duration::from_secs),
        },
        Code::ADDRESS_REFUSED => Failure::AddressRefused(element.required("detail")?),
        Code::BODY_TOO_LARGE => Failure::TooLarge { limit: element.required("detail")? },
        Code::ROBOTS => Failure::Robots,
        Code::DNS => Failure::Dns(detail()?),
        Code::CONNECT => Failure::Connect(detail()?),
        Code::TLS => Failure::Tls(detail()?),
        Code::FETCH_TIMED_OUT => Failure::TimedOut(detail()?),
        Code::BROKEN_RESPONSE => Failure::Broken(detail()?),
        Code::BAD_ENCODING => Failure::BadEncoding(detail()?),
        Code::BAD_REDIRECT => Failure::BadRedirect(detail()?),
        Code::REDIRECT_OUT_OF_SCOPE => Failure::OutOfScope(detail()?),
        Code::TRY_LATER => Failure::Scratch(detail()?),
        code => return Err(element.error(format_args!("{code} is not the code of a failed fetch"))),
    })
}

/// The message that describes a tree of machines, as one row for each with its depth.
pub fn capacity(tree: &Machine) -> Element {
    let row = |(depth, Machine { id, slots, busy, .. }): (usize, &Machine)| {
        Element::new("machine")
            .with("depth", depth)
            .with("id", id)
            .with("slots", slots)
            .with("busy", busy)
    };
    let mut element = Element::new("capacity");
    element.children =
        Machine::walk(std::slice::from_ref(tree)).into_iter().take(5000).map(row).collect();
    element
}

pub fn read_capacity(element: &Element) -> Result<Machine, Error> {
    let mut roots = Vec::new();
    for row in &element.children {
        let id = text::printable(&text::excerpt(&row.required::<String>("id")?, 100)).into_owned();
        let slots = row.required::<u64>("slots")?.min(MAX_SLOTS);
        let machine =
            Machine { id, slots, busy: row.required::<u64>("busy")?.min(slots), below: Vec::new() };
        let mut level: &mut Vec<Machine> = &mut roots;
        for _ in 0..row.required::<usize>("depth")?.min(DEEPEST_SHOWN) {
            level =
                &mut level.last_mut().ok_or_else(|| row.error("it has no machine above it"))?.below;
        }
        level.push(machine);
    }
    roots
        .pop()
        .filter(|_| roots.is_empty())
        .ok_or_else(|| element.error("expected one tree of machines"))
}

#[cfg(test)]
mod tests {
    use lcc_xml_schemas::robot::ElementReader;

    use super::*;

    fn over_the_wire(element: Element) -> Element {
        let (mut text, mut reader) = (String::new(), ElementReader::default());
        element.write(&mut text);
        reader.feed(text.as_bytes());
        reader.read().unwrap().unwrap()
    }

    #[tokio::test]
    async fn a_job_arrives_with_its_scope_validators_pace_and_rules() {
        let request = Request {
            url: "http://a.test/b/?c&d".parse().unwrap(),
            scope: Arc::new(Scope(vec!["http://a.test/b/".parse().unwrap()])),
            freshness: Freshness::Revalidate(Validators {
                etag: Some("W/\"<x>\"".into()),
                last_modified: None,
            }),
            accept: "text/markdown".parse().ok(),
            expected: Expected {
                noticed: Fingerprint {
                    mtime: None,
                    len: Some(1),
                    md5: Some(Digests::of(b"a").md5),
                },
                stored_md5: Some(Digests::of(b"b").md5),
            },
            robots: Some(Arc::new(lcc_bot::Robots::parse(
                "User-agent: *\nDisallow: /é*%2A$\nAllow: /b%23".as_bytes(),
            ))),
            pace: Some(Pace { bytes_per_second: 5, credit: 3 }),
        };
        let sent = Task::Fetch(request);
        let Frame { element, bytes } = task(7, &sent);
        let frame = Frame { element: over_the_wire(element), bytes };
        let read = add_rules(read_task(&frame).unwrap(), frame.bytes).await;
        assert_eq!(format!("{read:?}"), format!("{sent:?}"));
    }

    /// The head that arrives when a page is sent with this one.
    fn passed_on(response: Option<ResponseHead>) -> Option<ResponseHead> {
        let quotes = Some("\"".repeat(1024));
        let sent = Page {
            body: Body::Memory(Vec::new()),
            digests: Digests::of(b""),
            content_type: "text/html".parse().unwrap(),
            validators: Validators { etag: quotes.clone(), last_modified: quotes },
            modified: None,
            noindex: false,
            response,
        };
        let moved_to = format!("http://a.test/{}", "m".repeat(MAX_MOVED_URL - 20)).parse().ok();
        read_page(
            &over_the_wire(with_move(page(1, &sent), moved_to.as_ref())),
            sent.body,
            sent.digests,
        )
        .unwrap()
        .response
    }

    #[test]
    fn a_page_arrives_with_its_head_if_it_has_one() {
        let long = [0xff; Headers::MAX_BYTES - 100];
        let headers = Headers::new([("a", &b"b: \"\t<"[..]), ("c", b""), ("a", &long)]);
        let head = |query: String| {
            let final_url = Some(format!("http://a.test/?{query}").parse().unwrap());
            Some(ResponseHead { status: 203, headers: headers.clone(), final_url })
        };
        let plain = ResponseHead { status: 200, headers: Headers::default(), final_url: None };
        for sent in [None, Some(plain), head("&".repeat(2700))] {
            assert_eq!(passed_on(sent.clone()), sent);
        }
        assert_eq!(passed_on(head("&".repeat(15_000))), None);
    }

    #[test]
    fn a_head_from_a_robot_is_checked() {
        let read = |status: u16, lines: &str| {
            let element = Element::new("page").with("status", status);
            read_response(&element.with("headers", BASE64_STANDARD.encode(lines)))
        };
        assert!(read(404, "").is_err() && read(200, "no colon\r\n").is_err());
        let head = read(200, "Set-Cookie: a=b\r\nAge: 1\r\n").unwrap().unwrap();
        assert_eq!(head.headers, Headers::new([("age", &b"1"[..])]));
    }

    #[test]
    fn a_failure_keeps_its_kind() {
        let details = [
            Failure::Dns,
            Failure::Connect,
            Failure::Tls,
            Failure::TimedOut,
            Failure::Broken,
            Failure::BadEncoding,
        ];
        let details = details.into_iter().chain([
            Failure::BadRedirect,
            Failure::OutOfScope,
            Failure::Scratch,
        ]);
        let others = [
            Failure::Status { status: 429, retry_after: Some(Duration::from_secs(3)) },
            Failure::AddressRefused([127, 0, 0, 1].into()),
            Failure::TooLarge { limit: 9 },
            Failure::Robots,
        ];
        for sent in details.map(|kind| kind("<why>".into())).chain(others) {
            assert_eq!(read_failure(&over_the_wire(failure(1, &sent))).unwrap(), sent);
        }
    }

    #[test]
    fn a_tree_keeps_its_shape() {
        let machine = |id: &str, below| Machine { id: id.into(), slots: 4, busy: 1, below };
        let tree =
            machine("a", vec![machine("b", vec![machine("c", vec![])]), machine("d", vec![])]);
        assert_eq!(read_capacity(&over_the_wire(capacity(&tree))).unwrap(), tree);
    }
}
