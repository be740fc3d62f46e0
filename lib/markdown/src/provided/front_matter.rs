//! The YAML or TOML settings with which a Markdown file may begin.

#[derive(Default)]
pub(super) struct FrontMatter<'t>(&'t str);

impl<'t> FrontMatter<'t> {
    /// The front matter of `text`, which may be empty, and the rest.
    pub fn split(text: &'t str) -> (Self, &'t str) {
        let mut lines = text.split_inclusive('\n');
        let opening = lines.next().unwrap_or_default();
        if matches!(opening.trim_end(), "---" | "+++") {
            let mut end = opening.len();
            for line in lines {
                if line.trim_end() == opening.trim_end() || line.trim_end() == "..." {
                    let front = Self(&text[opening.len()..end]);
                    // Otherwise these are two rules with prose between them.
                    if front.first_line().and_then(setting).is_some() {
                        return (front, &text[end + line.len()..]);
                    }
                    break;
                }
                end += line.len();
            }
        }
        (Self::default(), text)
    }

    /// The value of a setting at the top level, if it fits on its line.
    pub fn get(&self, key: &str) -> Option<&'t str> {
        let (_, value) = self.0.lines().filter_map(setting).find(|(name, _)| *name == key)?;
        let unquoted = |quote| value.strip_prefix(quote)?.strip_suffix(quote);
        let value = unquoted('"').or_else(|| unquoted('\'')).unwrap_or(value);
        (!matches!(value, ">" | ">-" | "|" | "|-")).then_some(value)
    }

    fn first_line(&self) -> Option<&'t str> {
        self.0.lines().find(|line| !line.trim().is_empty() && !line.starts_with('#'))
    }
}

fn setting(line: &str) -> Option<(&str, &str)> {
    let (name, value) = line.split_once([':', '='])?;
    let name = name.trim_end();
    let is_name = name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c));
    (is_name && !name.is_empty()).then_some((name, value.trim()))
}
