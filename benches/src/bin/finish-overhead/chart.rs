//! Real results as an SVG chart: a grid of panels, with a column for each latency.
//!
//! Each number of places has a band of panels, which show the patterns' times relative to the
//! default protocol. That cannot recover, so a last band shows recovery in absolute time.

use async_finish::Protocol;
use examples::console::plural;

use crate::plan::{Case, PROTOCOLS};
use crate::row::{Row, round_time, time};
use crate::svg::{Anchor, Canvas, Style};

const TITLE: &str = "What a finish costs under each protocol";
const SUBTITLE: &str = "Patterns are timed as a multiple of the default protocol. \
                        Shorter is better. Bars are medians; whiskers span the quartiles.";

pub const MARGIN: f64 = 24.0;
/// The height of the title and legend, and the least width that they fit in.
pub const HEADER: (f64, f64) = (108.0, 760.0);
/// The widths of the labels at the left, a panel's bars, and the notes at their right.
const LABELS: f64 = 130.0;
const PLOT: f64 = 230.0;
const NOTES: f64 = 62.0;
const COLUMN: f64 = PLOT + NOTES + 30.0;
/// The heights of a bar, and of the space between two groups of bars.
const BAR: f64 = 6.0;
const GAP: f64 = 8.0;

const INK: &str = "#1f2328";
pub const GRID: &str = "#e3e6ea";

/// Colours that stay distinct to the colour-blind.
pub fn colour(protocol: Protocol) -> &'static str {
    match protocol {
        Protocol::Spmd => "#009e73",
        Protocol::Place0 => "#e69f00",
        Protocol::Optimistic => "#0072b2",
        _ => "#a4abb3",
    }
}

/// A linear scale from zero, with round steps.
#[derive(Clone, Copy)]
struct Axis {
    step: f64,
    steps: u32,
}

impl Axis {
    /// The scale for the medians of `rows`. An outlying quartile must not squash the bars.
    fn fitting(rows: &[&Row], max_steps: f64) -> Self {
        let values = rows.iter().map(|row| plotted(row, row.nanos.median));
        let max = 1.04 * values.filter(|value| value.is_finite()).fold(1.0, f64::max);
        let decade = 10f64.powf((max / max_steps).log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade);
        let step = steps
            .find(|step| max / step <= max_steps)
            .unwrap_or(10.0 * decade);
        Self {
            step,
            steps: (max / step).ceil() as u32,
        }
    }

    fn offset(self, value: f64) -> f64 {
        PLOT * (value / (self.step * f64::from(self.steps))).min(1.0)
    }
}

/// One of a row's times, in the unit of its panel.
fn plotted(row: &Row, nanos: f64) -> f64 {
    nanos / row.baseline.unwrap_or(1.0)
}

/// Draws the rows, which are in the order that they were measured in.
pub fn svg(rows: &[Row]) -> String {
    let columns = Vec::from_iter(rows.chunk_by(|a, b| a.setting.latency == b.setting.latency));
    let is_pattern = |row: &&Row| row.case != Case::Recovery;

    let mut canvas = Canvas::default();
    header(&mut canvas, rows, TITLE, SUBTITLE);
    let mut height = HEADER.0;
    for (index, column) in columns.iter().enumerate() {
        let mut panels = Panels {
            canvas: &mut canvas,
            left: MARGIN + LABELS + COLUMN * index as f64,
            top: HEADER.0,
            has_labels: index == 0,
        };
        let (patterns, recoveries): (Vec<_>, Vec<_>) = column.iter().partition(is_pattern);
        let axis = Axis::fitting(&patterns, 7.0);
        for rows in patterns.chunk_by(|a, b| a.setting == b.setting) {
            panels.draw(&rows[0].setting.to_string(), rows, axis);
        }
        if !recoveries.is_empty() {
            let axis = Axis::fitting(&recoveries, 4.0);
            let title = format!("Recovery after a kill, {}", column[0].setting.delay());
            panels.draw(&title, &recoveries, axis);
        }
        height = panels.top;
    }
    let width = MARGIN + LABELS + COLUMN * columns.len() as f64;
    canvas.finish(TITLE, width.max(HEADER.1), height)
}

/// The titles, and the legend of the rows' protocols.
pub fn header(canvas: &mut Canvas, rows: &[Row], title: &str, subtitle: &str) {
    canvas.text((MARGIN, 30.0), Style::Title, Anchor::Start, title);
    canvas.text((MARGIN, 54.0), Style::Note, Anchor::Start, subtitle);
    let shown = |protocol: &Protocol| rows.iter().any(|row| row.protocol == *protocol);
    for (index, protocol) in PROTOCOLS.into_iter().filter(shown).enumerate() {
        let x = MARGIN + 96.0 * index as f64;
        canvas.rect((x, 72.0), (12.0, 12.0), colour(protocol));
        canvas.text((x + 18.0, 78.0), Style::Label, Anchor::Start, protocol);
    }
}

/// Draws one column of panels, from the top down.
struct Panels<'a> {
    canvas: &'a mut Canvas,
    left: f64,
    top: f64,
    has_labels: bool,
}

impl Panels<'_> {
    fn draw(&mut self, title: &str, rows: &[&Row], axis: Axis) {
        let is_relative = rows[0].baseline.is_some();
        let groups = || rows.chunk_by(|a, b| (a.setting, a.case) == (b.setting, b.case));
        let height = |group: &[&Row]| BAR * group.len().max(2) as f64 + GAP;

        self.canvas.text(
            (self.left, self.top + 6.0),
            Style::Heading,
            Anchor::Start,
            title,
        );
        if is_relative {
            self.note(self.top + 6.0, "default");
        }
        self.top += 20.0;
        self.grid(axis, groups().map(height).sum(), is_relative);
        for group in groups() {
            self.group(group, axis, self.top + height(group) / 2.0);
            self.top += height(group);
        }
        self.top += 42.0;
    }

    fn grid(&mut self, axis: Axis, height: f64, is_relative: bool) {
        for value in (0..=axis.steps).map(|i| f64::from(i) * axis.step) {
            let x = self.left + axis.offset(value);
            let label = match value {
                0.0 => "0".to_owned(),
                _ if is_relative => format!("{}×", value as f32),
                _ => round_time(value),
            };
            self.canvas
                .line((x, self.top), (x, self.top + height), GRID);
            self.canvas.text(
                (x, self.top + height + 11.0),
                Style::Note,
                Anchor::Middle,
                label,
            );
        }
        if is_relative {
            let x = self.left + axis.offset(1.0);
            self.canvas.line(
                (x, self.top),
                (x, self.top + height),
                colour(Protocol::Default),
            );
        }
    }

    /// The bars of one case in one setting, centred on `middle`.
    fn group(&mut self, rows: &[&Row], axis: Axis, middle: f64) {
        let first = rows[0];
        if self.has_labels {
            let label = match first.case {
                Case::Pattern(_) => first.case.to_string(),
                Case::Recovery => plural(first.setting.places, "place"),
            };
            self.canvas.text(
                (self.left - 10.0, middle),
                Style::Label,
                Anchor::End,
                label.trim(),
            );
        }
        if let Some(baseline) = first.baseline {
            self.note(middle, &time(baseline));
        }
        let mut y = middle - BAR * rows.len() as f64 / 2.0;
        for row in rows {
            let nanos = [row.nanos.low, row.nanos.median, row.nanos.high];
            let [low, median, high] = nanos.map(|nanos| axis.offset(plotted(row, nanos)));
            self.canvas
                .rect((self.left, y), (median, BAR - 1.0), colour(row.protocol));
            let centre = y + (BAR - 1.0) / 2.0;
            self.canvas
                .line((self.left + low, centre), (self.left + high, centre), INK);
            y += BAR;
        }
    }

    fn note(&mut self, y: f64, text: &str) {
        self.canvas.text(
            (self.left + PLOT + NOTES, y),
            Style::Note,
            Anchor::End,
            text,
        );
    }
}
