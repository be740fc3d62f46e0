//! Paragraphs, headings, lists and code.

use crate::maker::{body, page, text};

#[test]
fn a_gap_an_indent_or_a_short_line_ends_a_paragraph() {
    let first = body(
        70,
        300,
        "Bees find their way by the sun, and tell\nthe others of it in a dance on the comb.",
    );
    let second = |x, y| {
        body(x, y, "Ants lay a trail of scent instead, and") + &body(70, y + 12, "follow it home.")
    };
    let expected = "Bees find their way by the sun, and tell the others of it in a dance on the comb.\n\n\
                    Ants lay a trail of scent instead, and follow it home.\n";
    assert_eq!(page(&[first.clone(), second(70, 332)]).markdown(), expected);
    assert_eq!(page(&[first, second(85, 324)]).markdown(), expected);
    assert_eq!(
        page(&[second(70, 300), body(70, 324, "Moths steer by the moon at night.")]).markdown(),
        "Ants lay a trail of scent instead, and follow it home.\n\nMoths steer by the moon at night.\n"
    );
}

#[test]
fn a_hyphen_at_the_end_of_a_line_stays_only_if_it_belongs_to_the_word() {
    let lines = "A read-only copy is kept for refer-\nence, and it too is always read-\nonly, even on a host in Baden-\nBaden.";
    assert_eq!(
        page(&[body(70, 300, lines)]).markdown(),
        "A read-only copy is kept for reference, and it too is always read-only, even on a host in Baden-Baden.\n"
    );
}

#[test]
fn headings_are_ranked_by_size() {
    let pdf = page(&[
        text("Bold", 20, 70, 200, "Birds"),
        text("Bold", 14, 70, 240, "Owls"),
        text("Bold", 10, 70, 270, "1.1 Diet"),
        body(70, 282, "They eat mice, which they find by ear."),
        text("Bold", 14, 70, 320, "Gulls"),
    ]);
    assert_eq!(
        pdf.markdown(),
        "# Birds\n\n## Owls\n\n### 1.1 Diet\n\nThey eat mice, which they find by ear.\n\n## Gulls\n"
    );
}

#[test]
fn lists_keep_their_numbers_and_nesting() {
    let pdf = page(&[
        body(70, 300, "1. Buy what the recipe calls for, at the"),
        body(81, 312, "market if you can:"),
        body(90, 324, "\\225 flour\n\\225 eggs"),
        body(70, 348, "2. Bake"),
    ]);
    let expected = "1. Buy what the recipe calls for, at the market if you can:\n   - flour\n   - eggs\n2. Bake\n";
    assert_eq!(pdf.markdown(), expected);
}

#[test]
fn monospaced_lines_are_code() {
    let pdf = page(&[
        body(70, 300, "For example:"),
        text("Code", 10, 70, 320, "if a {"),
        text("Code", 10, 94, 332, "b  =  ```;"),
        text("Code", 10, 70, 356, "}"),
    ]);
    assert_eq!(pdf.markdown(), "For example:\n\n````\nif a {\n    b  =  ```;\n\n}\n````\n");
}

#[test]
fn a_table_of_contents_loses_its_dots() {
    let pdf =
        page(&[body(70, 300, "Owls . . . . . . . . . . . . 3\nGulls . . . . . . . . . . . . 9")]);
    assert_eq!(pdf.markdown(), "Owls … 3\n\nGulls … 9\n");
}

#[test]
fn markup_stays_text() {
    let pdf = page(&[body(70, 300, "# <script> [a](b) *c* &amp; `d`")]);
    assert_eq!(pdf.markdown(), "\\# \\<script> \\[a\\](b) \\*c\\* \\&amp; \\`d\\`\n");
}
