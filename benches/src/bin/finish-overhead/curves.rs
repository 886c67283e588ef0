//! Simulated results as an SVG chart: time against places on log axes, with a panel for each case.

use std::ops::RangeInclusive;

use crate::chart::{GRID, HEADER, MARGIN, colour, header};
use crate::plan::{Case, PROTOCOLS};
use crate::row::{Row, round_time};
use crate::svg::{Anchor, Canvas, Style};

const TITLE: &str = "What a finish costs under each protocol, simulated";
const SUBTITLE: &str = "Time per outermost finish against the number of places, both on log axes. \
                        Equal curves show as rings, one inside the other.";

const COLUMNS: usize = 4;
/// The width and the height of a panel's plot, and of the panel.
const PLOT: (f64, f64) = (190.0, 150.0);
const PANEL: (f64, f64) = (PLOT.0 + 76.0, PLOT.1 + 72.0);
/// The width of the labels at a plot's left.
const LABELS: f64 = 48.0;

/// A log scale.
struct Scale(RangeInclusive<f64>);

impl Scale {
    /// From the least of `values` to the greatest, widened to powers of `base`.
    fn covering(values: impl Iterator<Item = f64> + Clone, base: f64) -> Self {
        // The margin keeps a power of the base from being rounded away from itself.
        let low = (values.clone().fold(f64::MAX, f64::min).log(base) + 1e-9).floor();
        let high = (values.fold(0.0, f64::max).log(base) - 1e-9).ceil();
        Self(base.powf(low)..=base.powf(high.max(low + 1.0)))
    }

    /// How far along a value is, from 0 to 1.
    fn fraction(&self, value: f64) -> f64 {
        (value / self.0.start()).log(self.0.end() / self.0.start())
    }

    /// At most six powers of `base`, from the lowest on.
    fn ticks(&self, base: f64) -> impl Iterator<Item = f64> {
        let (start, powers) = (
            *self.0.start(),
            (self.0.end() / self.0.start()).log(base).round(),
        );
        let step = (powers / 5.0).ceil() as usize;
        (0..=powers as i32)
            .step_by(step)
            .map(move |power| start * base.powi(power))
    }
}

/// Log axes have no zero, which a cost of nothing can give.
fn nanos(row: &Row) -> f64 {
    row.nanos.median.max(1.0)
}

/// Draws a grid of panels for each latency.
pub fn svg(rows: &[Row]) -> String {
    let mut canvas = Canvas::default();
    header(&mut canvas, rows, TITLE, SUBTITLE);
    let places = Scale::covering(rows.iter().map(|row| row.setting.places as f64), 2.0);
    let (mut top, mut width) = (HEADER.0, HEADER.1);
    for rows in rows.chunk_by(|a, b| a.setting.latency == b.setting.latency) {
        let band = format!("With {}, and {}", rows[0].setting.delay(), homes(rows));
        canvas.text((MARGIN, top), Style::Label, Anchor::Start, band);
        top += 26.0;
        let of_case = |case| Vec::from_iter(rows.iter().filter(|row| row.case == case));
        let panels = Vec::from_iter(Case::all().map(of_case).filter(|rows| !rows.is_empty()));
        for line in panels.chunks(COLUMNS) {
            for (column, rows) in line.iter().enumerate() {
                let left = MARGIN + PANEL.0 * column as f64;
                panel(&mut canvas, (left, top), rows, &places);
                width = width.max(left + PANEL.0);
            }
            top += PANEL.1;
        }
    }
    canvas.finish(TITLE, width, top)
}

fn homes(rows: &[Row]) -> String {
    match rows
        .iter()
        .all(|row| row.setting.home == rows[0].setting.home)
    {
        true => format!("the home at place {}", rows[0].setting.home),
        false => "the home at the middle place".to_owned(),
    }
}

fn panel(canvas: &mut Canvas, (left, top): (f64, f64), rows: &[&Row], places: &Scale) {
    let title = rows[0].case.to_string();
    let (left, plot_top) = (left + LABELS, top + 16.0);
    canvas.text((left, top), Style::Heading, Anchor::Start, title.trim());
    let times = Scale::covering(rows.iter().map(|row| nanos(row)), 10.0);
    let x = |count: f64| left + PLOT.0 * places.fraction(count);
    let y = |nanos: f64| plot_top + PLOT.1 * (1.0 - times.fraction(nanos));
    let bottom = plot_top + PLOT.1;

    for tick in times.ticks(10.0) {
        canvas.line((left, y(tick)), (left + PLOT.0, y(tick)), GRID);
        canvas.text(
            (left - 8.0, y(tick)),
            Style::Note,
            Anchor::End,
            round_time(tick),
        );
    }
    for tick in places.ticks(2.0) {
        canvas.line((x(tick), plot_top), (x(tick), bottom), GRID);
        canvas.text(
            (x(tick), bottom + 12.0),
            Style::Note,
            Anchor::Middle,
            tick.round(),
        );
    }
    let middle = left + PLOT.0 / 2.0;
    canvas.text(
        (middle, bottom + 26.0),
        Style::Note,
        Anchor::Middle,
        "places",
    );

    for (protocol, radius) in PROTOCOLS.into_iter().zip([5.6, 4.3, 3.1, 2.0]) {
        let own = rows.iter().filter(|row| row.protocol == protocol);
        let points = own.map(|row| (x(row.setting.places as f64), y(nanos(row))));
        canvas.curve(&Vec::from_iter(points), radius, colour(protocol));
    }
}
