//! The results as CSV and JSON. No name or value needs escaping in either.

use crate::row::Row;

/// The columns of every run. The home follows unless it is a real run's at place 0, and then the rest
/// for a simulated one.
const COMMON: usize = 9;
const COLUMNS: [&str; 14] = [
    "places",
    "latency_ns",
    "pattern",
    "protocol",
    "median_ns",
    "q1_ns",
    "q3_ns",
    "messages",
    "vs_default",
    "home",
    "bytes",
    "busiest_place",
    "busiest_share",
    "simulated",
];

fn columns(rows: &[Row]) -> &'static [&'static str] {
    if rows.iter().any(Row::is_simulated) {
        return &COLUMNS;
    }
    &COLUMNS[..COMMON + usize::from(rows.iter().any(|row| row.setting.home != 0))]
}

/// A header, and a line for each row.
pub fn csv(rows: &[Row]) -> String {
    let columns = columns(rows);
    let line = |row| values(row, "", "")[..columns.len()].join(",") + "\n";
    columns.join(",") + "\n" + &String::from_iter(rows.iter().map(line))
}

/// An array with an object for each row.
pub fn json(rows: &[Row]) -> String {
    let columns = columns(rows);
    let objects = rows.iter().map(|row| {
        let fields = columns.iter().zip(values(row, "\"", "null"));
        let fields = fields.map(|(name, value)| format!("\"{name}\": {value}"));
        format!("  {{{}}}", Vec::from_iter(fields).join(", "))
    });
    format!("[\n{}\n]\n", Vec::from_iter(objects).join(",\n"))
}

fn values(row: &Row, quote: &str, missing: &str) -> [String; COLUMNS.len()] {
    let or_missing = |value: Option<String>| value.unwrap_or_else(|| missing.to_owned());
    let busiest = row.traffic.and_then(|traffic| traffic.busiest);
    [
        row.setting.places.to_string(),
        row.setting.latency.as_nanos().to_string(),
        format!("{quote}{}{quote}", row.case.name()),
        format!("{quote}{}{quote}", row.protocol),
        format!("{:.1}", row.nanos.median),
        format!("{:.1}", row.nanos.low),
        format!("{:.1}", row.nanos.high),
        format!("{:.2}", row.messages),
        or_missing(row.overhead().map(|ratio| format!("{ratio:.3}"))),
        row.setting.home.to_string(),
        or_missing(row.traffic.map(|traffic| format!("{:.1}", traffic.bytes))),
        or_missing(busiest.map(|(place, _)| place.to_string())),
        or_missing(busiest.map(|(_, share)| format!("{share:.3}"))),
        row.is_simulated().to_string(),
    ]
}
