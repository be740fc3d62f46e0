//! Lays rows of text out in aligned columns.

use lcc_model::text::printable;

/// Pads each column but the last to its widest cell.
pub fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> =
        rows.into_iter().map(|row| row.map(|cell| printable(&cell).into_owned())).collect();
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..N).map(width).collect();
    let line = |row: &[String; N]| {
        let gap = |column: usize| {
            if column + 1 < N { widths[column] - row[column].chars().count() + 2 } else { 0 }
        };
        let cells: String =
            (0..N).map(|column| row[column].clone() + &" ".repeat(gap(column))).collect();
        format!("{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_may_have_any_width() {
        let wide = "é".repeat(100_000);
        let text = table([[wide.clone(), "a".into()], ["b".into(), wide.clone()]]);
        assert_eq!(text, format!("{wide}  a\nb{}{wide}\n", " ".repeat(100_001)));
    }
}
