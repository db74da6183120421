//! How much leaks, against the size of the coalition.

use sdmm_schemes::Side;
use sdmm_schemes::proof::Leakage;

use super::chart::{Axis, Chart, Series, Stroke};

/// The most characters in a bar.
const BAR_WIDTH: usize = 16;
/// The most lines to show. Of more, the middle ones are left out.
const MOST_LINES: usize = 16;

/// A line for each run of sizes at which the same leaks. A bar is `█` for what some coalition
/// learns, `░` for what the budget left open, and `·` for what stays hidden.
pub fn leak_bars(leakage: &[Leakage; 2], blocks: [usize; 2]) -> Vec<String> {
    let sizes: Vec<usize> = (1..=leakage[0].least.len()).collect();
    let at =
        |size: usize| leakage.each_ref().map(|side| (side.least[size - 1], side.most[size - 1]));
    let bar = |(side, (least, most)): (Side, (usize, usize))| {
        let blocks = blocks[side as usize];
        let width = blocks.min(BAR_WIDTH);
        let [full, open] = [least, most].map(|count| (count * width).div_ceil(blocks));
        let bar = ["█".repeat(full), "░".repeat(open - full), "·".repeat(width - open)].concat();
        let count = if least == most { least.to_string() } else { format!("{least} to {most}") };
        format!("{side} {bar} {:<10}", format!("{count} of {blocks}"))
    };
    let line = |run: &[usize]| {
        let sizes = match run {
            [first, .., last] => format!("{first}..{last}"),
            _ => run[0].to_string(),
        };
        let bars: Vec<_> = Side::BOTH.into_iter().zip(at(run[0])).map(bar).collect();
        format!("{sizes:>9}  {}", bars.join("  ").trim_end())
    };
    let mut lines: Vec<_> = sizes.chunk_by(|&x, &y| at(x) == at(y)).map(line).collect();
    if lines.len() > MOST_LINES {
        lines.splice(MOST_LINES - 3..lines.len() - 2, [format!("{:>9}", "…")]);
    }
    lines
}

/// A self-contained SVG, with a panel for each side.
pub fn leak_figure(leakage: &[Leakage; 2], blocks: [usize; 2], t: usize) -> String {
    let y = Axis { low: 0, high: blocks[0].max(blocks[1]) }.rounded_outwards();
    let [a, b] = leakage.each_ref().map(|Leakage { least, most, .. }| {
        let line = |label: &str, colour: &str, stroke, points| Series {
            label: label.into(),
            colour: colour.into(),
            stroke,
            points,
        };
        let by_size = |counts: &[usize]| (1..).zip(counts.iter().copied()).collect();
        [
            line(&format!("T = {t}"), "#0072b2", Stroke::Dashed, vec![(t, 0), (t, y.high)]),
            line("upper bound", "#f3c9c5", Stroke::Wide, by_size(most)),
            line("learned by some coalition", "#d62718", Stroke::Bold, by_size(least)),
        ]
    });
    let x = Axis { low: 1, high: leakage[0].least.len() };
    let chart =
        Chart { x, y, x_label: "workers in the coalition", y_label: "combinations of blocks" };
    let [of_a, of_b] = Side::BOTH.map(|side| format!("{side}: {} in all", blocks[side as usize]));
    chart.svg("What the best coalition learns", [(&of_a, &a), (&of_b, &b)], &Vec::from_iter(&a))
}
