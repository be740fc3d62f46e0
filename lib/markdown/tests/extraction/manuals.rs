//! On three real manuals, the headings and code blocks all survive, and the menus do not.
//!
//! What a page holds is found by searching its source, so that the extractor is not its own judge.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use crate::markdown;

/// The pages of each manual that an ordinary run reads.
const SAMPLE: usize = 40;

struct Manual {
    folder: PathBuf,
    /// The source that comes before the main content, and after it.
    between: (&'static str, &'static str),
    /// Text of the menus, in the form that it would have in the Markdown.
    menus: &'static [&'static str],
}

fn rust_docs(part: &str) -> PathBuf {
    let sysroot = Command::new("rustc").arg("--print=sysroot").output().unwrap().stdout;
    Path::new(str::from_utf8(&sysroot).unwrap().trim()).join("share/doc/rust/html").join(part)
}

/// The manual of a package whose name is `prefix` and a version.
fn debian_manual(prefix: &str) -> PathBuf {
    let packages = fs::read_dir("/usr/share/doc").unwrap().map(|entry| entry.unwrap());
    let named = packages.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let manual = named.map(|entry| entry.path().join("html")).filter(|html| html.is_dir()).min();
    manual.unwrap_or_else(|| panic!("no manual is in /usr/share/doc/{prefix}*/html"))
}

fn manuals() -> [Manual; 4] {
    [
        Manual {
            folder: rust_docs("std"),
            between: ("<section id=\"main-content\"", "</main>"),
            menus: &["Skip to main content", "## [In ", "Copy item path"],
        },
        Manual {
            folder: rust_docs("book"),
            between: ("<main>", "</main>"),
            menus: &["Keyboard shortcuts", "Navy"],
        },
        Manual {
            folder: debian_manual("python3."),
            between: ("role=\"main\"", "class=\"sphinxsidebar\""),
            menus: &["Previous topic", "Show Source", "## Navigation", "Please donate"],
        },
        Manual {
            folder: debian_manual("postgresql-doc-"),
            between: ("</table><hr", "class=\"navfooter\""),
            menus: &["[Prev](", "[Home](", "[Up]("],
        },
    ]
}

#[test]
#[ignore = "needs rust-docs, python3.11-doc and postgresql-doc-15"]
fn a_sample_of_each_manual_keeps_its_headings_and_code() {
    manuals().iter().for_each(|manual| manual.check(SAMPLE));
}

#[test]
#[ignore = "needs the same, and reads every page"]
fn each_manual_keeps_its_headings_and_code_in_long_mode() {
    manuals().iter().for_each(|manual| manual.check(usize::MAX));
}

impl Manual {
    fn check(&self, most: usize) {
        let pages = pages(&self.folder);
        let (mut faults, mut headings, mut blocks) = (Vec::new(), 0, 0);
        for path in pages.iter().step_by(pages.len().div_ceil(most)) {
            let html = fs::read_to_string(path).unwrap();
            // A page that only redirects has no main content.
            let Some((_, rest)) = html.split_once(self.between.0) else { continue };
            let main = rest.split(self.between.1).next().unwrap();
            // Rustdoc ends it with a script, which holds the markup of tooltips.
            let main = main.split("<script type=\"text/json\"").next().unwrap();
            let markdown = markdown(&html);
            let (kept_headings, kept_code) = headings_and_code(&markdown);
            let own_headings =
                ["h1", "h2", "h3", "h4", "h5", "h6"].map(|it| texts(main, it)).concat();
            let own_code = texts(main, "pre");
            (headings, blocks) = (headings + own_headings.len(), blocks + own_code.len());

            let lost = missing(own_headings, kept_headings).chain(missing(own_code, kept_code));
            faults.extend(lost.map(|text| format!("{} lost {text:.80}", path.display())));
            let menus =
                self.menus.iter().filter(|it| markdown.contains(**it) && !main.contains(**it));
            faults.extend(menus.map(|text| format!("{} kept {text}", path.display())));
        }
        println!("{}: {headings} headings, {blocks} code blocks", self.folder.display());
        assert!(headings > 0 && blocks > 0, "{} has no content", self.folder.display());
        assert!(
            faults.is_empty(),
            "{} faults: {:#?}",
            faults.len(),
            &faults[..faults.len().min(20)]
        );
    }
}

fn pages(folder: &Path) -> Vec<PathBuf> {
    let entries =
        fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut found = Vec::new();
    for path in entries.map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            found.extend(pages(&path));
        } else if path.extension().is_some_and(|extension| extension == "html") {
            found.push(path);
        }
    }
    found.sort();
    found
}

/// The letters and digits in each element of `html` that is called `name`.
fn texts(html: &str, name: &str) -> Vec<String> {
    let (start, end) = (format!("<{name}"), format!("</{name}>"));
    let text_of = |element: &str| {
        let parts = element.split(&end).next().unwrap().split('<');
        // Rustdoc has controls in its headings and its code.
        let is_control = |part: &&str| part.starts_with("button") || part.starts_with("span>Show ");
        let runs =
            parts.filter(|part| !is_control(part)).filter_map(|part| Some(part.split_once('>')?.1));
        letters(&html_escape::decode_html_entities(&runs.collect::<String>()))
    };
    html.split(&start).skip(1).map(text_of).filter(|text| !text.is_empty()).collect()
}

fn headings_and_code(markdown: &str) -> (Vec<String>, Vec<String>) {
    let (mut headings, mut code, mut text) = (Vec::new(), Vec::new(), String::new());
    for event in
        Parser::new_ext(markdown, Options::ENABLE_TABLES | Options::ENABLE_HEADING_ATTRIBUTES)
    {
        match event {
            Event::Start(Tag::Heading { .. } | Tag::CodeBlock(_)) => text.clear(),
            Event::Text(part) | Event::Code(part) => text += &part,
            Event::End(TagEnd::Heading(_)) => headings.push(letters(&text)),
            Event::End(TagEnd::CodeBlock) => code.push(letters(&text)),
            _ => {}
        }
    }
    (headings, code)
}

/// The texts of `wanted` that `kept` lacks, counted with repeats.
fn missing(wanted: Vec<String>, mut kept: Vec<String>) -> impl Iterator<Item = String> {
    wanted.into_iter().filter(move |text| {
        kept.iter().position(|it| it == text).map(|at| kept.swap_remove(at)).is_none()
    })
}

fn letters(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).collect()
}
