//! The paper's Figure 1, workers against T, with the searched tables added.

use sdmm_schemes::tables::{
    CyclicLimits, Precomputation, Sizes, cyclic_table, gasp_workers, integer_table, lower_bound,
};

use super::chart::{Axis, Chart, Series, Stroke};

/// The most values of T that are drawn, since each costs four searches.
const MAX_SAMPLES: usize = 24;
/// The colours of GASP_1 to GASP_5.
const GASP_COLOURS: [&str; 5] = ["#56b4e9", "#0072b2", "#9467bd", "#e6a817", "#8c6d5c"];

/// A self-contained SVG of workers against T from 1 to `max_t`, without and with precomputation.
pub fn workers_figure(k: usize, l: usize, max_t: usize) -> String {
    let max_t = max_t.max(1);
    let samples = max_t.min(MAX_SAMPLES);
    let sizes: Vec<Sizes> = (0..samples)
        .map(|index| Sizes { k, l, t: 1 + index * (max_t - 1) / (samples - 1).max(1) })
        .collect();
    let without = series(&sizes, Precomputation::Without);
    let with = series(&sizes, Precomputation::With);

    // The halves share a scale. As in the paper, a poor GASP_r runs off the top.
    let scaled = without.iter().chain(&with).filter(|series| series.stroke != Stroke::Thin);
    let counts = scaled.flat_map(|series| &series.points).map(|&(_, workers)| workers);
    let workers = Axis { low: counts.clone().min().unwrap_or(0), high: counts.max().unwrap_or(0) };

    let (paper, ours): (Vec<_>, Vec<_>) = with.iter().partition(|x| x.stroke == Stroke::Thin);
    let named: Vec<_> = paper.into_iter().chain(ours).collect();
    let chart = Chart {
        x: Axis { low: 1, high: max_t },
        y: workers.rounded_outwards(),
        x_label: "colluders T",
        y_label: "workers N",
    };
    chart.svg(
        &format!("Workers against colluders for K = {k}, L = {l}"),
        [("Without precomputation", &without), ("With precomputation", &with)],
        &named,
    )
}

/// A colour of its own for each GASP_r. Past the chosen ones, hues go round by the golden angle,
/// which keeps neighbours far apart, and the lightness takes turns.
fn gasp_colour(r: usize) -> String {
    if let Some(&chosen) = GASP_COLOURS.get(r - 1) {
        return chosen.into();
    }
    let hue = (r as f64 * 137.508 + 220.0) % 360.0;
    let lightness = [0.36, 0.62, 0.48][r % 3];
    let channel = |offset: f64| {
        let sector = (offset + hue / 30.0) % 12.0;
        let level = lightness - 0.25 * (sector - 3.0).min(9.0 - sector).clamp(-1.0, 1.0);
        (255.0 * level) as u8
    };
    format!("#{:02x}{:02x}{:02x}", channel(0.0), channel(8.0), channel(4.0))
}

/// The lines of one half of the figure, in the order in which they are drawn.
fn series(sizes: &[Sizes], precompute: Precomputation) -> Vec<Series> {
    let line =
        |label: &str, colour: &str, stroke, workers: &dyn Fn(Sizes) -> Option<usize>| Series {
            label: label.to_string(),
            colour: colour.to_string(),
            stroke,
            points: sizes.iter().filter_map(|&sizes| Some((sizes.t, workers(sizes)?))).collect(),
        };
    let integer = |sizes| Some(integer_table(sizes, precompute).workers(precompute));
    let limits = CyclicLimits { max_workers: usize::MAX, spare: 0, order_allowed: &|_| true };
    let cyclic = |sizes| Some(cyclic_table(sizes, precompute, &limits)?.workers(precompute));
    let bound = |sizes| Some(lower_bound(sizes, precompute));

    let longest_chain = sizes.last().map_or(0, |sizes| sizes.k.max(sizes.l).min(sizes.t));
    let mut all = vec![line("integer table", "#8fd9b6", Stroke::Wide, &integer)];
    all.extend((1..=longest_chain).map(|r| {
        line(&format!("GASP_{r}"), &gasp_colour(r), Stroke::Thin, &|sizes| {
            let orientations = [sizes, sizes.swapped()].into_iter();
            let possible = orientations.filter(|sizes| r <= sizes.k.min(sizes.t));
            possible.map(|sizes| gasp_workers(sizes, r, precompute)).min()
        })
    }));
    all.push(line("cyclic table", "#d62718", Stroke::Bold, &cyclic));
    all.push(line("integer bound", "#222", Stroke::Dashed, &bound));
    all
}
