//! The text and the language of a code block.

use super::mail;
use crate::html::Node;
use crate::html::content::Content;
use crate::html::kind::Kind;

/// How highlighters begin the class that names the language.
const PREFIXES: [&str; 5] = ["language-", "lang-", "highlight-source-", "highlight-", "brush:"];

/// Names that stand for no language.
const UNNAMED: [&str; 6] = ["default", "none", "nohighlight", "plain", "plaintext", "undefined"];

/// How many elements around a block may name its language. Sphinx's line numbers take the most.
const WRAPPERS: usize = 8;

pub(super) fn text(block: Node, content: &Content) -> String {
    let mut text = String::new();
    gather(block, content, &mut text);
    text
}

fn gather(node: Node, content: &Content, text: &mut String) {
    if content.is_dropped(node) {
        return;
    }
    // Some highlighters make a block of each line.
    let end_line = |text: &mut String| {
        if node.kind().is_block() && !text.is_empty() && !text.ends_with('\n') {
            text.push('\n');
        }
    };
    end_line(text);
    match (node.kind(), mail::hidden_in(node)) {
        (_, Some(address)) => *text += &address,
        (Kind::Text, _) => *text += node.text(),
        (Kind::LineBreak, _) => text.push('\n'),
        _ => node.children().for_each(|child| gather(child, content, text)),
    }
    end_line(text);
}

/// The language of `block`, or an empty string.
pub(super) fn language<'t>(block: Node<'t>) -> &'t str {
    let code = block.children().find(|child| child.kind() == Kind::Code);
    // A wrapper holds little but the block. Further out, `lang-en` names the page's language.
    let is_wrapper = |node: &Node| {
        !matches!(node.name(), "html" | "body" | "main" | "article" | "section")
            && node.children().take(16).filter(|child| child.is_element()).count() <= 3
            && node.attribute("class").is_none_or(|class| class.len() <= 200)
    };
    let wrappers = block.ancestors().take(WRAPPERS).take_while(is_wrapper);
    let named = code.into_iter().chain([block]).chain(wrappers).find_map(named_by);
    named.filter(|name| !UNNAMED.contains(name)).unwrap_or_default()
}

fn named_by<'t>(node: Node<'t>) -> Option<&'t str> {
    let is_code = matches!(node.kind(), Kind::Code | Kind::CodeBlock);
    let prefixed = |prefix: &&str| {
        let is_known = is_code || *prefix != "lang-";
        node.classes()
            .find_map(|class| class.strip_prefix(prefix))
            .filter(|it| is_known && is_name(it))
    };
    // Pandoc, SyntaxHighlighter and highlight.js put the name after a class of their own.
    let after_mark =
        || node.classes().skip_while(|it| !matches!(*it, "sourceCode" | "brush:" | "hljs")).nth(1);
    let in_attribute = || node.attribute("data-language").or_else(|| node.attribute("data-lang"));
    PREFIXES
        .iter()
        .find_map(prefixed)
        .or_else(in_attribute)
        .or_else(|| after_mark().filter(|_| is_code).map(|name| name.trim_end_matches(';')))
        .or_else(|| node.classes().find(|class| is_code && *class == "rust"))
        .filter(|name| is_name(name))
}

fn is_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"+#-_.".contains(&byte);
    (1..=30).contains(&name.len()) && name.bytes().all(is_allowed)
}
