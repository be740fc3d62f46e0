//! `lcc extract`, which needs no server.

use std::fs;

use super::*;

async fn extract(files: &[(&str, &[u8])], flags: &[&str]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let mut command = lcc(&["extract"]);
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes).unwrap();
        command.arg(name);
    }
    Output::of(command.args(flags).current_dir(&folder)).await
}

#[tokio::test]
async fn a_page_reads_the_same_however_it_was_saved() {
    let html = page(r#"See the <a href="café">café</a>.<i class=ad> Buy!</i>"#, 1);
    let utf16: Vec<_> =
        format!("\u{feff}{html}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{feff}{}", html.replace('\n', "\r\n"));
    let flags = ["--url", "http://a.test/b/", "--ignore", ".ad"];
    for file in [("a.html", html.as_bytes()), ("A.HTM", windows.as_bytes()), ("saved", &utf16)] {
        let markdown = extract(&[file], &flags).await.ok().stdout;
        assert_eq!(markdown, text("See the [café](http://a.test/b/caf%C3%A9)."), "{}", file.0);
    }
}

#[tokio::test]
async fn a_file_without_text_is_named_and_the_others_are_listed() {
    let html = page("Open.", 1);
    let output =
        extract(&[("a.html", html.as_bytes()), ("b.html", b"")], &["c.html", "--json"]).await;
    let documents = &output.json()["documents"];
    let whole =
        json!({"file": "a.html", "title": "Harbour", "language": "en", "markdown": text("Open.")});
    assert_eq!(
        (output.status, &documents[0], &documents[1]["markdown"]),
        (3, &whole, &Value::Null)
    );
    assert!(
        output.stderr.contains("b.html: it has no Markdown, because it has no text"),
        "{output:?}"
    );
    assert!(output.stderr.contains("c.html: cannot read it"), "{output:?}");

    let address = extract(&[], &["https://example.org/"]).await;
    assert!(address.status == 1 && address.stderr.contains("--url"), "{address:?}");
}
