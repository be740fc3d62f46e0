//! A bar chart as inline SVG, with its figures in a table for those who cannot see it.

use askama::{Template, filters::HtmlSafe};
use jiff::Timestamp;
use lcc_model::units;

/// A stacked bar chart. It escapes its own text.
#[derive(Template)]
#[template(path = "chart.html")]
pub struct Chart {
    pub title: String,
    /// One or two names. The second series is stacked on the first, in the colour of errors.
    pub series: Vec<&'static str>,
    pub bars: Vec<Bar>,
    /// Writes a value as the reader should see it.
    pub format: fn(u64) -> String,
}

impl HtmlSafe for Chart {}

/// One bar of a [`Chart`].
pub struct Bar {
    pub label: String,
    /// One value for each series.
    pub values: Vec<u64>,
}

impl Bar {
    /// The bar of the period that begins at this time of the day.
    pub fn at(time: Timestamp, values: Vec<u64>) -> Self {
        Self { label: time.strftime("%H:%M").to_string(), values }
    }
}

/// One series' part of one bar. Lengths are percentages, so that the chart fits any width.
struct Block {
    series: usize,
    x: f64,
    y: f64,
    width: f64,
    height: f64,
    caption: String,
}

impl Chart {
    /// The chart of how many fetches succeeded and failed, in the periods that begin at these times.
    pub fn of_fetches(title: &str, periods: impl Iterator<Item = (Timestamp, [u64; 2])>) -> Self {
        let bars = periods.map(|(began_at, counts)| Bar::at(began_at, counts.into())).collect();
        Self { title: title.into(), series: vec!["fetched", "failed"], bars, format: units::number }
    }

    /// The total of the highest bar.
    fn peak(&self) -> u64 {
        self.bars.iter().map(|bar| bar.values.iter().sum()).max().unwrap_or(0)
    }

    fn show(&self, value: &u64) -> String {
        (self.format)(*value)
    }

    fn blocks(&self) -> Vec<Block> {
        let (peak, slot) = (self.peak() as f64, 100.0 / self.bars.len() as f64);
        let mut blocks = Vec::new();
        for (index, bar) in self.bars.iter().enumerate() {
            let (x, width, mut y) = ((index as f64 + 0.1) * slot, 0.8 * slot, 100.0);
            for (series, (name, value)) in self.series.iter().zip(&bar.values).enumerate() {
                if *value > 0 {
                    // One failure among thousands of fetches must still show.
                    let height = (*value as f64 / peak * 98.0).max(1.0);
                    y -= height;
                    let caption = format!("{}, {name}: {}", bar.label, self.show(value));
                    blocks.push(Block { series, x, y, width, height, caption });
                }
            }
        }
        blocks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_are_stacked_to_scale_and_labels_stay_text() {
        let bar =
            |label: &str, values: [u64; 2]| Bar { label: label.into(), values: values.into() };
        let chart = Chart {
            title: "<b>".into(),
            series: vec!["fetched", "failed"],
            bars: vec![bar("<b>", [0, 0]), bar("b", [30, 30])],
            format: |value| value.to_string(),
        };
        let blocks: Vec<_> = chart.blocks().iter().map(|b| (b.series, b.y, b.height)).collect();
        assert_eq!(blocks, [(0, 51.0, 49.0), (1, 2.0, 49.0)]);
        assert!(!chart.to_string().contains("<b>"));
    }
}
