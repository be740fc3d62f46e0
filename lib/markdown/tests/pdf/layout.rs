//! The order of reading, and what is left out.

use crate::maker::{Pdf, body, page, text};

const LEFT: &str = "The river rises in the hills to the north\nand runs for a week through the forest\n\
                    before it comes down to the wide plain\nwhere the farmers wait for it in the hot";
const RIGHT: &str = "months of the year, and lead it off into\nditches that their parents dug by hand\n\
                     so that little of the water is left to flow\ninto the sea at the end of its long way.";

fn both_columns() -> String {
    format!("{LEFT} {RIGHT}").replace('\n', " ") + "\n"
}

#[test]
fn columns_are_read_in_turn_however_they_were_drawn() {
    let (left, right) = (body(70, 300, LEFT), body(270, 300, RIGHT));
    let by_rows =
        left.lines().zip(right.lines()).map(|(left, right)| format!("{left} {right} ")).collect();
    for drawing in [format!("{left}{right}"), format!("{right}{left}"), by_rows] {
        assert_eq!(page(&[drawing]).markdown(), both_columns());
    }
}

#[test]
fn a_title_that_was_drawn_last_is_read_first() {
    let pdf = page(&[
        body(70, 300, LEFT),
        body(270, 300, RIGHT),
        text("Bold", 20, 200, 250, "The long river"),
    ]);
    assert_eq!(pdf.markdown(), format!("# The long river\n\n{}", both_columns()));
}

#[test]
fn a_table_is_read_by_rows() {
    let rows = [("Nile", "6650"), ("Amazon", "6400"), ("Yangtze", "6300")]
        .into_iter()
        .zip([300, 312, 324]);
    let cells: Vec<_> =
        rows.map(|((name, length), y)| body(70, y, name) + &body(200, y, length)).collect();
    assert_eq!(page(&cells).markdown(), "Nile 6650\n\nAmazon 6400\n\nYangtze 6300\n");
}

#[test]
fn cells_of_several_lines_stay_whole() {
    let cells = [
        body(70, 300, "The Nile, which is\nthe longest river"),
        body(155, 300, "It flows north through\neleven countries."),
    ];
    assert_eq!(
        page(&cells).markdown(),
        "The Nile, which is the longest river\n\nIt flows north through eleven countries.\n"
    );
}

#[test]
fn a_word_that_was_drawn_later_takes_its_place() {
    let pdf = page(&[body(70, 300, "Fill"), body(98, 300, "the gap."), body(87, 300, "in")]);
    assert_eq!(pdf.markdown(), "Fill in the gap.\n");
}

#[test]
fn a_paragraph_goes_on_past_footnotes_footers_and_headers() {
    let margins = |number| {
        body(70, 40, "Rivers of the world") + &body(70, 770, &format!("Chapter 1, sheet {number}"))
    };
    let first = margins(11) + &body(70, 600, LEFT) + &text("Body", 8, 70, 680, "A footnote.");
    let pdf = Pdf { pages: vec![first, margins(12) + &body(70, 100, RIGHT)], ..Pdf::default() };
    assert_eq!(pdf.markdown(), both_columns() + "\nA footnote.\n");
}

#[test]
fn a_lone_page_loses_its_number() {
    for number in ["1", "- i -", "Page 1 of 1"] {
        assert_eq!(page(&[body(70, 100, "Text."), body(300, 770, number)]).markdown(), "Text.\n");
    }
    assert_eq!(
        page(&[body(70, 100, "Text."), body(300, 770, "1999")]).markdown(),
        "Text.\n\n1999\n"
    );
}

#[test]
fn the_only_text_of_each_page_is_no_header() {
    let pages = (1..=2).map(|number| {
        body(70, 70, &format!("Page {number} is here")) + &body(300, 770, &number.to_string())
    });
    let markdown = Pdf { pages: pages.collect(), ..Pdf::default() }.markdown();
    assert_eq!(markdown, "Page 1 is here\n\nPage 2 is here\n");
}

#[test]
fn a_footnote_on_every_page_is_no_footer() {
    let pages = (1..=3).map(|number| {
        body(70, 300, "Text.") + &text("Body", 8, 70, 740, &format!("{number} See above."))
    });
    assert_eq!(
        Pdf { pages: pages.collect(), ..Pdf::default() }.markdown().matches("See above").count(),
        3
    );
}

#[test]
fn a_rotated_page_is_read_upright() {
    let pdf =
        Pdf { page: "/Rotate 90".into(), ..page(&[body(70, 300, LEFT), body(270, 300, RIGHT)]) };
    assert_eq!(pdf.markdown(), both_columns());
}

#[test]
fn watermarks_and_text_off_the_page_are_left_out() {
    let slanted = "BT /Bold 60 Tf 0.7 0.7 -0.7 0.7 100 200 Tm (DRAFT) Tj ET ".into();
    let marked =
        format!("/Artifact << /Type /Pagination >> BDC {} EMC ", body(70, 40, "Printed today"));
    assert_eq!(
        page(&[slanted, marked, body(700, 300, "Outside"), body(70, 300, "Text.")]).markdown(),
        "Text.\n"
    );
}
