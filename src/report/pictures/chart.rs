//! Line charts of whole numbers, in two panels that share their axes.

// Lengths are in pixels.
const WIDTH: f64 = 920.0;
const PANEL_WIDTH: f64 = 380.0;
const PANEL_HEIGHT: f64 = 300.0;
const PANEL_TOP: f64 = 62.0;
const LEGEND_TOP: f64 = 428.0;
const LEGEND_ROW_HEIGHT: f64 = 22.0;
/// The length of the sample of each line in the legend.
const SAMPLE: f64 = 24.0;

/// One line of a chart.
pub(super) struct Series {
    pub label: String,
    pub colour: String,
    pub stroke: Stroke,
    pub points: Vec<(usize, usize)>,
}

/// How a line is drawn.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stroke {
    Thin,
    /// It shows from under another line where the two agree.
    Wide,
    Bold,
    Dashed,
}

/// The range of values along one side of a panel.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub low: usize,
    pub high: usize,
}

impl Axis {
    /// How far along the axis a value lies, from 0 to 1.
    fn fraction(self, value: usize) -> f64 {
        (value as f64 - self.low as f64) / (self.high - self.low).max(1) as f64
    }

    /// The least round distance that makes at most eight steps.
    fn tick_step(self) -> usize {
        let steps = (0..9).flat_map(|power| [1, 2, 5].map(|digit| digit * 10usize.pow(power)));
        steps.into_iter().find(|step| (self.high - self.low) / step <= 8).unwrap_or(self.high)
    }

    fn ticks(self) -> impl Iterator<Item = usize> {
        let step = self.tick_step();
        (self.low.next_multiple_of(step)..=self.high).step_by(step)
    }

    /// The same, widened to start and end at a tick.
    pub fn rounded_outwards(self) -> Self {
        let step = self.tick_step();
        Self { low: self.low / step * step, high: (self.high + 1).next_multiple_of(step) }
    }
}

/// The axes that both panels have.
pub(super) struct Chart {
    pub x: Axis,
    pub y: Axis,
    pub x_label: &'static str,
    pub y_label: &'static str,
}

impl Chart {
    /// A self-contained SVG of two titled panels, with a legend of the `named` series.
    pub fn svg(
        &self,
        title: &str,
        [left, right]: [(&str, &[Series]); 2],
        named: &[&Series],
    ) -> String {
        let legend_rows = legend_rows(named);
        let height = LEGEND_TOP + LEGEND_ROW_HEIGHT * legend_rows.len() as f64;
        let size = format!(r#"width="{WIDTH}" height="{height}""#);
        let clip = format!(r#"width="{}" height="{}""#, PANEL_WIDTH + 10.0, PANEL_HEIGHT + 5.0);
        let heading = text(WIDTH / 2.0, 26.0, "middle", title);
        let mut parts = vec![
            format!(
                r##"<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#222">"##
            ),
            format!("<title>{title}</title>"),
            format!(r#"<rect {size} fill="white"/>"#),
            format!(r#"<clipPath id="panel"><rect x="-5" {clip}/></clipPath>"#),
            format!(r#"<g font-size="16" font-weight="bold">{heading}</g>"#),
            self.panel(62.0, left),
            self.panel(518.0, right),
        ];
        for (index, entries) in legend_rows.iter().enumerate() {
            parts.push(legend_row(entries, LEGEND_TOP + LEGEND_ROW_HEIGHT * index as f64));
        }
        parts.join("\n") + "\n</svg>\n"
    }

    /// One panel with its axes, `left` pixels from the edge.
    fn panel(&self, left: f64, (title, series): (&str, &[Series])) -> String {
        let x = |value| PANEL_WIDTH * self.x.fraction(value);
        let y = |value| PANEL_HEIGHT * (1.0 - self.y.fraction(value));
        let mut parts = vec![format!(r#"<g transform="translate({left} {PANEL_TOP})">"#)];
        for tick in self.y.ticks() {
            parts
                .push(format!(r##"<path d="M0 {:.1}h{PANEL_WIDTH}" stroke="#e4e4e4"/>"##, y(tick)));
            parts.push(text(-8.0, y(tick) + 4.0, "end", &tick.to_string()));
        }
        for tick in self.x.ticks() {
            parts.push(format!(
                r##"<path d="M{:.1} 0v{PANEL_HEIGHT}" stroke="#f0f0f0"/>"##,
                x(tick)
            ));
            parts.push(text(x(tick), PANEL_HEIGHT + 18.0, "middle", &tick.to_string()));
        }
        parts.extend([
            format!(r##"<path d="M0 0v{PANEL_HEIGHT}h{PANEL_WIDTH}" fill="none" stroke="#777"/>"##),
            text(PANEL_WIDTH / 2.0, -10.0, "middle", title),
            text(PANEL_WIDTH / 2.0, PANEL_HEIGHT + 38.0, "middle", self.x_label),
            format!(
                r#"<g transform="rotate(-90)">{}</g>"#,
                text(-PANEL_HEIGHT / 2.0, -44.0, "middle", self.y_label)
            ),
            r#"<g clip-path="url(#panel)">"#.to_string(),
        ]);
        for series in series {
            let points: Vec<_> =
                series.points.iter().map(|&(across, up)| (x(across), y(up))).collect();
            parts.push(draw(series, &points));
        }
        parts.push("</g></g>".to_string());
        parts.join("\n")
    }
}

/// The room that a series takes in the legend.
fn entry_width(series: &Series) -> f64 {
    SAMPLE + 34.0 + 6.5 * series.label.len() as f64
}

/// Breaks the legend into rows that fit the picture.
fn legend_rows<'a>(entries: &[&'a Series]) -> Vec<Vec<&'a Series>> {
    let mut rows: Vec<Vec<&Series>> = vec![];
    let mut room = 0.0;
    for &series in entries {
        if entry_width(series) > room {
            rows.push(vec![]);
            room = WIDTH;
        }
        room -= entry_width(series);
        rows.last_mut().expect("the first entry starts a row").push(series);
    }
    rows
}

/// One row of the legend, centred, at the height `y`.
fn legend_row(entries: &[&Series], y: f64) -> String {
    let mut x = (WIDTH - entries.iter().copied().map(entry_width).sum::<f64>()) / 2.0 + 10.0;
    let mut parts = Vec::new();
    for series in entries {
        parts.push(draw(series, &[(x, y), (x + SAMPLE, y)]));
        parts.push(text(x + SAMPLE + 8.0, y + 4.0, "start", &series.label));
        x += entry_width(series);
    }
    parts.join("\n")
}

/// A line through these pixels, in the style of the series.
fn draw(series: &Series, points: &[(f64, f64)]) -> String {
    let (width, dashes, radius) = match series.stroke {
        Stroke::Thin => (1.4, "none", 2.0),
        Stroke::Wide => (7.0, "none", 3.5),
        Stroke::Bold => (2.2, "none", 3.0),
        Stroke::Dashed => (1.4, "6 4", 0.0),
    };
    let colour = &series.colour;
    let path: Vec<String> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    let mut svg = format!(
        r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}"/>"#,
        path.join(" ")
    );
    for (x, y) in points.iter().filter(|_| radius > 0.0) {
        svg += &format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{colour}"/>"#);
    }
    svg
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{words}</text>"#)
}
