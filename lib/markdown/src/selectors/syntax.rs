//! A selector as it is held once it has been read.

/// Steps from an outer or earlier element to the one that is selected, as in `main > p.note`.
pub(super) type Selector = Vec<Step>;

#[derive(Debug, Clone)]
pub(super) struct Step {
    /// How the element stands to that of the step before.
    pub relation: Relation,
    pub tests: Vec<Test>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Relation {
    Descendant,
    Child,
    NextSibling,
    LaterSibling,
}

#[derive(Debug, Clone)]
pub(super) enum Test {
    Name(String),
    Attribute(AttributeTest),
    Position(Position),
    Is(Vec<Selector>),
    Not(Vec<Selector>),
    Has(Vec<Selector>),
}

#[derive(Debug, Clone)]
pub(super) struct AttributeTest {
    pub name: String,
    pub operator: Operator,
    pub value: String,
    pub ignores_case: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Operator {
    Exists,
    Equals,
    HasWord,
    /// `|=`: the value, or the value and then a dash.
    HasPrefixWord,
    StartsWith,
    EndsWith,
    Contains,
}

/// The places `step × n + offset` among an element's siblings, counted from 1.
#[derive(Debug, Clone, Copy)]
pub(super) struct Position {
    pub step: i32,
    pub offset: i32,
    pub from_end: bool,
    pub of_type: bool,
}
