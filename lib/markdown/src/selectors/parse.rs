//! Reads selectors. An error is the reason, in words that follow "… is not a CSS selector:".

use super::syntax::{AttributeTest, Operator, Position, Relation, Selector, Step, Test};

/// The most names, classes and other tests in a list. Each costs a pass over the page.
const MOST_TESTS: usize = 100;

/// How deep parentheses may nest.
const DEEPEST: usize = 8;

type Parsed<T> = Result<T, String>;

pub(super) fn list(text: &str) -> Parsed<Vec<Selector>> {
    let mut reader = Reader { rest: text, tests: 0, depth: 0 };
    let selectors = reader.list(false)?;
    if reader.rest.is_empty() { Ok(selectors) } else { Err(reader.expected("a comma or the end")) }
}

struct Reader<'t> {
    rest: &'t str,
    tests: usize,
    depth: usize,
}

impl Reader<'_> {
    /// A relative selector, as in `:has(> p)`, may begin with a combinator.
    fn list(&mut self, is_relative: bool) -> Parsed<Vec<Selector>> {
        let mut selectors = vec![self.selector(is_relative)?];
        while self.take(",") {
            selectors.push(self.selector(is_relative)?);
        }
        Ok(selectors)
    }

    fn selector(&mut self, is_relative: bool) -> Parsed<Selector> {
        let mut steps = Vec::new();
        self.skip_space();
        loop {
            let may_combine = is_relative || !steps.is_empty();
            let relation = if may_combine { self.relation() } else { Relation::Descendant };
            steps.push(Step { relation, tests: self.tests()? });
            let has_space = self.skip_space();
            let goes_on = has_space || self.rest.starts_with(['>', '+', '~']);
            if !goes_on || self.rest.is_empty() || self.rest.starts_with([',', ')']) {
                return Ok(steps);
            }
        }
    }

    fn relation(&mut self) -> Relation {
        let marks =
            [(">", Relation::Child), ("+", Relation::NextSibling), ("~", Relation::LaterSibling)];
        let relation = marks.into_iter().find(|(mark, _)| self.take(mark));
        self.skip_space();
        relation.map_or(Relation::Descendant, |(_, relation)| relation)
    }

    /// Reads tests with no space between them, such as `p.note[lang]`.
    fn tests(&mut self) -> Parsed<Vec<Test>> {
        let mut tests = Vec::new();
        if !self.take("*") && !self.rest.starts_with(['#', '.', '[', ':']) {
            tests.push(Test::Name(self.name("an element, class or id")?));
        }
        loop {
            tests.push(if self.take("#") {
                attribute("id", Operator::Equals, self.name("an id")?)
            } else if self.take(".") {
                attribute("class", Operator::HasWord, self.name("a class")?)
            } else if self.take("[") {
                self.attribute()?
            } else if self.take(":") {
                self.pseudo_class()?
            } else {
                break;
            });
        }
        self.tests += tests.len().max(1);
        if self.tests > MOST_TESTS {
            return Err(format!("it has more than {MOST_TESTS} parts"));
        }
        Ok(tests)
    }

    fn attribute(&mut self) -> Parsed<Test> {
        self.skip_space();
        let name = self.name("an attribute")?.to_ascii_lowercase();
        self.skip_space();
        if self.take("]") {
            return Ok(attribute(&name, Operator::Exists, String::new()));
        }
        let operators = [
            ("=", Operator::Equals),
            ("~=", Operator::HasWord),
            ("|=", Operator::HasPrefixWord),
            ("^=", Operator::StartsWith),
            ("$=", Operator::EndsWith),
            ("*=", Operator::Contains),
        ];
        let found = operators.into_iter().find(|(mark, _)| self.take(mark));
        let (_, operator) = found.ok_or_else(|| self.expected("`=` or `]`"))?;
        self.skip_space();
        let mut value = self.value()?;
        self.skip_space();
        let ignores_case = self.take("i");
        if ignores_case {
            value.make_ascii_lowercase();
        }
        self.close("]")?;
        Ok(Test::Attribute(AttributeTest { name, operator, value, ignores_case }))
    }

    fn pseudo_class(&mut self) -> Parsed<Test> {
        let name = self.name("a pseudo-class")?.to_ascii_lowercase();
        let (from_end, of_type) = (name.contains("last"), name.ends_with("of-type"));
        let position =
            |(step, offset)| Test::Position(Position { step, offset, from_end, of_type });
        Ok(match name.as_str() {
            "root" => Test::Name("html".to_owned()),
            "first-child" | "last-child" | "first-of-type" | "last-of-type" => position((0, 1)),
            "nth-child" | "nth-last-child" | "nth-of-type" | "nth-last-of-type" => {
                position(self.in_parentheses(Self::places)?)
            }
            "is" | "where" => Test::Is(self.in_parentheses(|reader| reader.list(false))?),
            "not" => Test::Not(self.in_parentheses(|reader| reader.list(false))?),
            "has" => Test::Has(self.in_parentheses(|reader| reader.list(true))?),
            _ => return Err(format!("`:{name}` is not supported")),
        })
    }

    fn in_parentheses<T>(&mut self, read: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if !self.take("(") {
            return Err(self.expected("`(`"));
        }
        if self.depth == DEEPEST {
            return Err(format!("its parentheses nest more than {DEEPEST} deep"));
        }
        self.depth += 1;
        let inside = read(self)?;
        self.depth -= 1;
        self.close(")")?;
        Ok(inside)
    }

    /// Reads `2n+1`, `3` or `odd`, as a step and an offset.
    fn places(&mut self) -> Parsed<(i32, i32)> {
        let (formula, rest) = self.rest.split_at(self.rest.find(')').unwrap_or(self.rest.len()));
        let formula = formula.replace(' ', "").to_ascii_lowercase();
        let (step, offset) = match formula.as_str() {
            "odd" => ("2", "1"),
            "even" => ("2", "0"),
            formula => formula.split_once('n').unwrap_or(("0", formula)),
        };
        let step =
            if matches!(step, "" | "+" | "-") { format!("{step}1").parse() } else { step.parse() };
        let offset = if formula.ends_with('n') { Ok(0) } else { offset.parse() };
        let places =
            step.ok().zip(offset.ok()).ok_or_else(|| self.expected("a place such as `2n+1`"));
        self.rest = rest;
        places
    }

    fn value(&mut self) -> Parsed<String> {
        let Some(quote) = ["\"", "'"].into_iter().find(|quote| self.take(quote)) else {
            return self.name("a value");
        };
        let value = self.text(|c| !quote.contains(c));
        self.close(quote)?;
        Ok(value)
    }

    fn name(&mut self, what: &str) -> Parsed<String> {
        let name = self.text(|c| c.is_ascii_alphanumeric() || "-_".contains(c) || !c.is_ascii());
        if name.is_empty() { Err(self.expected(what)) } else { Ok(name) }
    }

    /// Reads the characters that pass `test` or are escaped.
    fn text(&mut self, test: impl Fn(char) -> bool) -> String {
        let mut text = String::new();
        while let Some(next) = self.rest.chars().next().filter(|c| *c == '\\' || test(*c)) {
            self.rest = &self.rest[next.len_utf8()..];
            text.extend(if next == '\\' { self.escaped() } else { Some(next) });
        }
        text
    }

    /// Reads what follows a backslash: a character, or its number in hexadecimal.
    fn escaped(&mut self) -> Option<char> {
        let digits = self.rest.bytes().take(6).take_while(u8::is_ascii_hexdigit).count();
        if let Ok(number) = u32::from_str_radix(&self.rest[..digits], 16) {
            self.rest = &self.rest[digits..];
            self.take(" ");
            return char::from_u32(number);
        }
        let next = self.rest.chars().next()?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    fn close(&mut self, mark: &str) -> Parsed<()> {
        self.skip_space();
        if self.take(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    fn take(&mut self, mark: &str) -> bool {
        self.rest.strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn skip_space(&mut self) -> bool {
        let before = self.rest.len();
        self.rest = self.rest.trim_ascii_start();
        self.rest.len() < before
    }

    fn expected(&self, what: &str) -> String {
        match self.rest {
            "" => format!("{what} is missing at its end"),
            rest => format!("{what} is expected at {rest:?}"),
        }
    }
}

fn attribute(name: &str, operator: Operator, value: String) -> Test {
    Test::Attribute(AttributeTest { name: name.to_owned(), operator, value, ignores_case: false })
}
