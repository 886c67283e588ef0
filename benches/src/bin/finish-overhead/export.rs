//! The results as CSV and JSON. No name or value needs escaping in either.

use crate::row::Row;

const COLUMNS: [&str; 9] = [
    "places",
    "latency_ns",
    "pattern",
    "protocol",
    "median_ns",
    "q1_ns",
    "q3_ns",
    "messages",
    "vs_default",
];

/// A header, and a line for each row.
pub fn csv(rows: &[Row]) -> String {
    let lines = rows.iter().map(|row| values(row, "", "").join(",") + "\n");
    COLUMNS.join(",") + "\n" + &String::from_iter(lines)
}

/// An array with an object for each row.
pub fn json(rows: &[Row]) -> String {
    let objects = rows.iter().map(|row| {
        let fields = COLUMNS.iter().zip(values(row, "\"", "null"));
        let fields = fields.map(|(name, value)| format!("\"{name}\": {value}"));
        format!("  {{{}}}", Vec::from_iter(fields).join(", "))
    });
    format!("[\n{}\n]\n", Vec::from_iter(objects).join(",\n"))
}

fn values(row: &Row, quote: &str, missing: &str) -> [String; COLUMNS.len()] {
    let overhead = row.overhead().filter(|ratio| ratio.is_finite());
    [
        row.setting.places.to_string(),
        row.setting.latency.as_nanos().to_string(),
        format!("{quote}{}{quote}", row.case.name()),
        format!("{quote}{}{quote}", row.protocol),
        format!("{:.1}", row.nanos.median),
        format!("{:.1}", row.nanos.low),
        format!("{:.1}", row.nanos.high),
        format!("{:.2}", row.messages),
        overhead.map_or_else(|| missing.to_owned(), |ratio| format!("{ratio:.3}")),
    ]
}
