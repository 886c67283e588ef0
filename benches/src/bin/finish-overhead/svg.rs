//! The few SVG shapes that the chart is made of.

use std::fmt::Display;

/// Pixels from the left and from the top.
type Point = (f64, f64);

#[derive(Clone, Copy)]
pub enum Style {
    Title,
    Heading,
    Label,
    Note,
}

/// The part of a text that is at its point.
#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

#[derive(Default)]
pub struct Canvas {
    elements: Vec<String>,
}

impl Canvas {
    pub fn rect(&mut self, (x, y): Point, (width, height): Point, fill: &str) {
        self.elements.push(format!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{fill}"/>"#
        ));
    }

    pub fn line(&mut self, (x1, y1): Point, (x2, y2): Point, stroke: &str) {
        self.elements.push(format!(
            r#"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" stroke="{stroke}"/>"#
        ));
    }

    /// A line through the points, with a dot on each.
    pub fn curve(&mut self, points: &[Point], radius: f64, colour: &str) {
        let path = String::from_iter(points.iter().map(|(x, y)| format!("{x:.1},{y:.1} ")));
        self.elements.push(format!(
            r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="1.6"/>"#,
            path.trim_end(),
        ));
        self.elements.extend(points.iter().map(|(x, y)| {
            format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{colour}"/>"#)
        }));
    }

    /// One line of text, free of markup, centred on the height of its point.
    pub fn text(&mut self, (x, y): Point, style: Style, anchor: Anchor, text: impl Display) {
        let (size, weight, fill) = match style {
            Style::Title => (19.0, "bold", "#1f2328"),
            Style::Heading => (12.5, "bold", "#1f2328"),
            Style::Label => (12.0, "normal", "#1f2328"),
            Style::Note => (11.0, "normal", "#59636e"),
        };
        let anchor = match anchor {
            Anchor::Start => "start",
            Anchor::Middle => "middle",
            Anchor::End => "end",
        };
        let baseline = y + 0.35 * size;
        let font = format!(r#"font-size="{size}" font-weight="{weight}" fill="{fill}""#);
        self.elements.push(format!(
            r#"<text x="{x:.1}" y="{baseline:.1}" text-anchor="{anchor}" {font}>{text}</text>"#
        ));
    }

    /// The document, on white so that it reads on a dark page too.
    pub fn finish(self, title: &str, width: f64, height: f64) -> String {
        let elements = self.elements.join("\n");
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"
  viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif" role="img">
<title>{title}</title>
<rect width="100%" height="100%" fill="white"/>
{elements}
</svg>
"#
        )
    }
}
