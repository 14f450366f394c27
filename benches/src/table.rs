//! Aligned text tables.

use std::array;

/// The first column is aligned left and the others right.
pub fn render<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = std::iter::once(header.map(String::from)).chain(rows).collect();
    let widths: [usize; N] = array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: [String; N] = array::from_fn(|column| match (&row[column], widths[column]) {
            (cell, width) if column == 0 => format!("{cell:<width$}"),
            (cell, width) => format!("{cell:>width$}"),
        });
        cells.join("  ")
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
