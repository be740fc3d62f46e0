//! The long robots.txt rules that came with recent jobs. Each job of a site brings the same ones.

use std::sync::{Arc, LazyLock};

use lcc_bot::Robots;
use lcc_io::{WeightedLru, bounds::Memory};

/// Reading a shorter text costs less than keeping its rules.
const WORTH_KEEPING: usize = 4 << 10;

static KNOWN: LazyLock<WeightedLru<String, Arc<Robots>>> =
    LazyLock::new(|| WeightedLru::new(Memory::Robots.bytes()));

/// The rules in a message. A long text is read only once, and holds up no other job.
pub async fn read(text: &[u8]) -> Arc<Robots> {
    // What a person types may be in any encoding.
    let text = match str::from_utf8(text) {
        Ok(text) if text.len() >= WORTH_KEEPING => text.to_owned(),
        _ => return Arc::new(Robots::parse(text)),
    };
    if let Some(known) = KNOWN.get(&text) {
        return known;
    }
    let rules = Arc::new(Robots::from_saved(text.clone()).await);
    let weight = (text.len() + rules.weight()) as u64;
    KNOWN.put(text, rules.clone(), weight);
    rules
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn long_rules_are_read_once_and_whole() {
        let rules: String = (0..30_000).map(|n| format!("Disallow: /folder/{n}/\n")).collect();
        let text = format!("User-agent: *\n{rules}");
        let (first, second) = (read(text.as_bytes()).await, read(text.as_bytes()).await);
        assert!(Arc::ptr_eq(&first, &second));
        assert!(!first.allows(&"http://a.test/folder/29999/".parse().unwrap()));
    }
}
