//! Matches selectors against a whole tree at once.
//!
//! A set of nodes is a flag for each node. Each step of a selector takes one set to the next in a
//! pass over the tree, so the time is linear however the page and the selector are made.

use std::collections::HashMap;

use super::syntax::{AttributeTest, Operator, Position, Relation, Selector, Test};
use crate::html::{Node, Tree};

type Set = Vec<bool>;

/// The elements that one of `selectors` matches.
pub(super) fn any(tree: &Tree, selectors: &[Selector]) -> Set {
    union(tree, selectors.iter().map(|selector| selected(tree, selector)))
}

fn selected(tree: &Tree, selector: &Selector) -> Set {
    let mut set = vec![true; tree.len()];
    for step in selector {
        set = passing(tree, following(tree, &set, step.relation), &step.tests);
    }
    set
}

/// The elements from which a relative selector leads to some element, as in `:has()`.
fn leading_to(tree: &Tree, selector: &Selector) -> Set {
    let mut set = vec![true; tree.len()];
    for step in selector.iter().rev() {
        set = preceding(tree, &passing(tree, set, &step.tests), step.relation);
    }
    set
}

/// The nodes that stand in `relation` to a node of `set`.
fn following(tree: &Tree, set: &Set, relation: Relation) -> Set {
    let mut found = vec![false; tree.len()];
    for node in tree.nodes() {
        if let Some(from) = neighbour(node, relation) {
            found[node.id] = set[from.id] || (is_transitive(relation) && found[from.id]);
        }
    }
    found
}

/// The nodes to which a node of `set` stands in `relation`.
fn preceding(tree: &Tree, set: &Set, relation: Relation) -> Set {
    let mut found = vec![false; tree.len()];
    for node in tree.nodes().rev() {
        if let Some(from) = neighbour(node, relation) {
            found[from.id] |= set[node.id] || (is_transitive(relation) && found[node.id]);
        }
    }
    found
}

fn neighbour(node: Node<'_>, relation: Relation) -> Option<Node<'_>> {
    match relation {
        Relation::Descendant | Relation::Child => node.parent(),
        Relation::NextSibling | Relation::LaterSibling => node.previous_element(),
    }
}

fn is_transitive(relation: Relation) -> bool {
    matches!(relation, Relation::Descendant | Relation::LaterSibling)
}

/// The elements of `set` that pass all of `tests`.
fn passing(tree: &Tree, mut set: Set, tests: &[Test]) -> Set {
    let mut keep = |test: &dyn Fn(Node) -> bool| {
        for node in tree.nodes() {
            set[node.id] = set[node.id] && test(node);
        }
    };
    keep(&|node| node.is_element());
    for test in tests {
        let (others, wanted) = match test {
            Test::Name(name) => {
                keep(&|node| node.name().eq_ignore_ascii_case(name));
                continue;
            }
            Test::Attribute(test) => {
                keep(&|node| has_attribute(node, test));
                continue;
            }
            Test::Position(position) => (at_position(tree, *position), true),
            Test::Is(selectors) => (any(tree, selectors), true),
            Test::Not(selectors) => (any(tree, selectors), false),
            Test::Has(selectors) => {
                (union(tree, selectors.iter().map(|it| leading_to(tree, it))), true)
            }
        };
        keep(&|node| others[node.id] == wanted);
    }
    set
}

fn has_attribute(node: Node, test: &AttributeTest) -> bool {
    let Some(value) = node.attribute(&test.name) else { return false };
    let value = if test.ignores_case { &value.to_ascii_lowercase() } else { value };
    let wanted = test.value.as_str();
    match test.operator {
        Operator::Exists => true,
        Operator::Equals => value == wanted,
        Operator::HasWord => value.split_ascii_whitespace().any(|word| word == wanted),
        Operator::HasPrefixWord => {
            value.strip_prefix(wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
        }
        Operator::StartsWith => !wanted.is_empty() && value.starts_with(wanted),
        Operator::EndsWith => !wanted.is_empty() && value.ends_with(wanted),
        Operator::Contains => !wanted.is_empty() && value.contains(wanted),
    }
}

fn at_position(tree: &Tree, position: Position) -> Set {
    let mut set = vec![false; tree.len()];
    let step = i64::from(position.step);
    for parent in tree.nodes() {
        let mut siblings: Vec<_> = parent.children().filter(|it| it.is_element()).collect();
        if position.from_end {
            siblings.reverse();
        }
        let mut counts = HashMap::new();
        for sibling in siblings {
            let place = counts.entry(position.of_type.then(|| sibling.name())).or_insert(0);
            *place += 1;
            let past = *place - i64::from(position.offset);
            set[sibling.id] = past == 0 || (step != 0 && past % step == 0 && past / step > 0);
        }
    }
    set
}

fn union(tree: &Tree, sets: impl Iterator<Item = Set>) -> Set {
    let mut union = vec![false; tree.len()];
    for set in sets {
        union.iter_mut().zip(set).for_each(|(flag, other)| *flag |= other);
    }
    union
}
