//! Whether the optimistic protocol beats place 0, and by how much.

use std::fmt;

use async_finish::Protocol;

use crate::plan::{Case, Setting};
use crate::row::Row;

/// The comparison of the two, which is empty unless both were measured.
pub struct Summary<'a>(pub &'a [Row]);

/// The two protocols on the same case in the same setting.
#[derive(Clone, Copy)]
struct Duel<'a> {
    place0: &'a Row,
    optimistic: &'a Row,
}

impl<'a> Duel<'a> {
    /// The duel among the rows of one case, if it sent any messages.
    fn among(rows: &'a [Row]) -> Option<Self> {
        let find = |protocol| rows.iter().find(|row| row.protocol == protocol);
        let place0 = find(Protocol::Place0).filter(|row| row.messages > 0.0)?;
        let optimistic = find(Protocol::Optimistic)?;
        Some(Self { place0, optimistic })
    }

    fn setting(&self) -> Setting {
        self.place0.setting
    }

    fn is_recovery(&self) -> bool {
        self.place0.case == Case::Recovery
    }

    fn speedup(&self) -> f64 {
        self.place0.nanos.median / self.optimistic.nanos.median
    }
}

/// How optimistic did in some duels. It only wins or loses if the quartiles don't overlap.
struct Score {
    /// The geometric mean.
    speedup: f64,
    wins: usize,
    ties: usize,
    losses: usize,
}

impl Score {
    fn of<'a>(duels: impl Iterator<Item = &'a Duel<'a>>) -> Option<Self> {
        let (mut logs, mut wins, mut ties, mut losses) = (0.0, 0, 0, 0);
        for duel in duels {
            logs += duel.speedup().ln();
            let (ours, theirs) = (duel.optimistic.nanos, duel.place0.nanos);
            if ours.high < theirs.low {
                wins += 1;
            } else if theirs.high < ours.low {
                losses += 1;
            } else {
                ties += 1;
            }
        }
        let count = wins + ties + losses;
        (count > 0).then(|| Self {
            speedup: f64::exp(logs / count as f64),
            wins,
            ties,
            losses,
        })
    }

    /// It takes a majority of the duels to beat the other.
    fn verdict(&self) -> &'static str {
        if self.wins > self.ties + self.losses && self.speedup > 1.0 {
            "optimistic beats place0"
        } else if self.losses > self.ties + self.wins && self.speedup < 1.0 {
            "optimistic loses to place0"
        } else {
            "optimistic is not clearly apart from place0"
        }
    }

    fn record(&self) -> String {
        format!("{}/{}/{}", self.wins, self.ties, self.losses)
    }
}

const HEADING: &str = "
Speed of optimistic as a multiple of place0's. \"Patterns\" is the geometric mean
of those that send messages. A pattern is tied if the quartiles overlap.
";

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cases = self
            .0
            .chunk_by(|a, b| (a.setting, a.case) == (b.setting, b.case));
        let duels = Vec::from_iter(cases.filter_map(Duel::among));
        if duels.is_empty() {
            return Ok(());
        }
        writeln!(f, "{HEADING}")?;
        line(f, ["setting", "patterns", "won/tied/lost", "recovery"])?;
        for duels in duels.chunk_by(|a, b| a.setting() == b.setting()) {
            let score = Score::of(duels.iter().filter(|duel| !duel.is_recovery()));
            let recovery = duels.iter().find(|duel| duel.is_recovery());
            let cells = [
                Some(duels[0].setting().to_string()),
                score.as_ref().map(|score| format!("{:.2}x", score.speedup)),
                score.as_ref().map(Score::record),
                recovery.map(|duel| format!("{:.2}x", duel.speedup())),
            ];
            line(f, cells.map(|cell| cell.unwrap_or_else(|| "-".to_owned())))?;
        }

        let delayed = |duel: &&Duel| !duel.is_recovery() && !duel.setting().latency.is_zero();
        if let Some(score) = Score::of(duels.iter().filter(delayed)) {
            let (verdict, speedup, wins) = (score.verdict(), score.speedup, score.wins);
            let all = wins + score.ties + score.losses;
            writeln!(
                f,
                "\nUnder latency, {verdict}: {speedup:.2}x as fast, winning {wins} of {all}."
            )?;
        }
        Ok(())
    }
}

fn line(f: &mut fmt::Formatter<'_>, cells: [impl fmt::Display; 4]) -> fmt::Result {
    let [setting, patterns, record, recovery] = cells;
    writeln!(f, "{setting:<38}{patterns:>10}{record:>16}{recovery:>11}")
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::pattern::Pattern;
    use crate::row::Quartiles;

    /// The last line of the summary for these times of place0 and optimistic, each ±10%.
    fn conclusion(times: &[[f64; 2]]) -> String {
        let row = |pattern, protocol, nanos: f64| Row {
            setting: Setting {
                places: 2,
                latency: Duration::from_millis(1),
                home: 0,
            },
            case: Case::Pattern(pattern),
            protocol,
            nanos: Quartiles::of([0.8 * nanos, 1.2 * nanos]),
            messages: 1.0,
            traffic: None,
            baseline: None,
        };
        let rows = Pattern::ALL
            .into_iter()
            .zip(times)
            .flat_map(|(pattern, &[a, b])| {
                [
                    row(pattern, Protocol::Place0, a),
                    row(pattern, Protocol::Optimistic, b),
                ]
            });
        let text = Summary(&Vec::from_iter(rows)).to_string();
        text.lines().last().unwrap().to_owned()
    }

    #[test]
    fn the_verdict_follows_the_figures() {
        let won = conclusion(&[[2.0, 1.0], [8.0, 1.0]]);
        assert!(
            won.ends_with("beats place0: 4.00x as fast, winning 2 of 2."),
            "{won}"
        );
        assert!(conclusion(&[[1.0, 2.0]]).contains("loses to place0: 0.50x"));
        assert!(conclusion(&[[1.1, 1.0]]).contains("not clearly apart"));
    }
}
