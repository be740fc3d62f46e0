use lcc_model::{ProviderId, Sha256};

use super::*;

/// Each is a text and a build stamp.
const BODIES: [&str; 4] = ["tides 1", "tides 2", "storms 3", " 4"];

fn view(mime: &str, body: &str, text: TextState) -> TextSource {
    let (url, mime) = ("http://a.test/".parse().unwrap(), mime.parse().unwrap());
    let digests = Digests::of(body.as_bytes());
    TextSource::of(Document::new(ProviderId(1), url, mime, Default::default(), digests), text)
}

/// Revises with an extractor that drops the stamp, and whose second version writes in capitals.
/// Returns the states, and the Markdown that was made. Version 0 is extraction that is off.
fn revise(version: u32, revision: u64, views: &[TextSource]) -> (Vec<TextState>, Vec<String>) {
    let mut extract = |_: &Input, sha256| {
        let body = BODIES.into_iter().find(|body| Sha256::of(body.as_bytes()) == sha256);
        Ok(body.map(|body| match body.split_once(' ').unwrap().0 {
            "" => Err("it has no text".into()),
            text => {
                let markdown = if version == 1 { text.into() } else { text.to_uppercase() };
                Ok(Extracted { markdown, title: None, language: None })
            }
        }))
    };
    let (settings, mut made) = (TextSettings { revision, ..Default::default() }, Vec::new());
    let extract = (version > 0).then_some(&mut extract as Extract);
    let mut reviser = Reviser { settings: &settings, extract, version, made: &mut made };
    (reviser.revise_url(views).unwrap(), made.into_iter().map(|(_, text)| text).collect())
}

fn page(version: u32, body: &str, before: &TextState) -> (TextState, Vec<String>) {
    let (mut states, made) = revise(version, 0, &[view("text/html", body, before.clone())]);
    (states.remove(0), made)
}

fn has(state: &TextState, markdown: &str) -> bool {
    state.markdown.as_ref().is_some_and(|it| it.sha256 == Sha256::of(markdown.as_bytes()))
}

#[test]
fn a_new_extractor_applies_only_to_a_page_that_changes_or_when_it_is_asked_for() {
    let (first, _) = page(1, "tides 1", &TextState::default());
    assert_eq!(page(2, "tides 1", &first), (first.clone(), Vec::new()));

    let (rebuilt, made) = page(2, "tides 2", &first);
    assert!(has(&rebuilt, "tides") && made.is_empty());
    assert_eq!(rebuilt.recipe.unwrap().source, Sha256::of(b"tides 2"));

    assert!(has(&page(2, "storms 3", &rebuilt).0, "STORMS"));
    assert_eq!(revise(2, 1, &[view("text/html", "tides 2", rebuilt)]).1, ["TIDES"]);
}

#[test]
fn with_extraction_off_markdown_lasts_as_long_as_its_bytes() {
    let (first, _) = page(1, "tides 1", &TextState::default());
    assert_eq!(page(0, "tides 1", &first).0, first);
    assert_eq!(page(0, "storms 3", &first).0, TextState::default());
}

#[test]
fn bytes_that_cannot_be_read_take_no_markdown_away() {
    let (first, _) = page(1, "tides 1", &TextState::default());
    assert_eq!(page(1, "damaged", &first).0, first);
    assert!(page(1, "damaged", &TextState::default()).0.failure.unwrap().contains("damaged"));
    let lost_too = TextState { recipe: None, ..first.clone() };
    assert_eq!(page(1, "damaged", &lost_too).0.markdown, None);
    assert_eq!(page(1, " 4", &first).0.failure.as_deref(), Some("it has no text"));
}

#[test]
fn a_providers_own_markdown_stands_for_the_url_unless_it_has_no_text() {
    let views = |own| {
        [("text/markdown", own), ("text/plain", "tides 2"), ("text/html", "tides 1")]
            .map(|(mime, body)| view(mime, body, TextState::default()))
    };
    let (states, made) = revise(1, 0, &views("storms 3"));
    assert_eq!(states[..2], [TextState::default(), TextState::default()]);
    assert!(has(&states[2], "storms") && made == ["storms"]);
    assert!(has(&revise(1, 0, &views(" 4")).0[2], "tides"));
}
