//! SVG figures: a grid of panels under one title and one legend.
//!
//! Series differ in marker as well as in colour, and the colours are Okabe and Ito's, which readers
//! with the common kinds of colour blindness can tell apart.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const COLORS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(0, 0, 0),
];
const HEADER: u32 = 64;
const FONT: &str = "sans-serif";
/// An axis writes its ticks as plain decimals if none then has more digits than this.
const MOST_PLAIN_DIGITS: usize = 5;
/// The names of lines have this size of font, and are at least this many pixels apart.
const LABEL_HEIGHT: i32 = 14;
/// A longer name of a line is cut to this many characters.
const LONGEST_LABEL: usize = 18;
/// Each character of the longest name widens the x axis to the left by this share.
const ROOM_PER_CHARACTER: f64 = 0.02;

pub struct Figure {
    pub title: String,
    /// The name of each style, in order.
    pub legend: Vec<String>,
    pub columns: usize,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub title: String,
    pub x: (&'static str, Scale),
    pub y: (&'static str, Scale),
    pub series: Vec<Series>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    /// Whole numbers that name things. Series stand side by side at each.
    Categories,
    Linear,
    /// A linear scale for a count or an index, whose ticks are whole numbers.
    Whole,
    /// Ticks at the powers of this base.
    Log(f64),
}

pub struct Series {
    /// An index into the legend.
    pub style: usize,
    pub mark: Mark,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, PartialEq)]
pub enum Mark {
    Solid,
    /// A hollow marker, for a run that met its limit first.
    Hollow,
    /// A line with a marker at its end.
    Line,
    /// A line without a marker.
    Curve,
    /// A line whose name stands to the left of its last point.
    Labelled(String),
    Dashed,
    /// A line from zero to each point.
    Stem,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

impl Figure {
    pub fn svg(&self) -> String {
        let columns = self.columns.clamp(1, self.panels.len().max(1));
        let rows = self.panels.len().div_ceil(columns).max(1);
        let height = if columns > 2 { 250 } else { 380 };
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, (1100, HEADER + height * rows as u32))
            .into_drawing_area();
        self.draw(area, (rows, columns)).expect("drawing to a string cannot fail");
        svg
    }

    fn draw(&self, area: Area, grid: (usize, usize)) -> Drawn {
        area.fill(&WHITE)?;
        let (header, body) = area.split_vertically(HEADER);
        header.draw(&Text::new(self.title.as_str(), (16, 12), (FONT, 21)))?;
        let mut left = 24;
        for (style, name) in self.legend.iter().enumerate() {
            header.draw(
                &(EmptyElement::at((left, 48))
                    + Polygon::new(outline(style), COLORS[style])
                    + Text::new(name.clone(), (12, -6), (FONT, 17))),
            )?;
            left += 44 + 7 * name.chars().count() as i32;
        }
        for (panel, area) in self.panels.iter().zip(body.split_evenly(grid)) {
            self.draw_panel(panel, &area)?;
        }
        area.present()
    }

    fn draw_panel(&self, panel: &Panel, area: &Area) -> Drawn {
        // Panels with the same label on the y axis share its range, so that they can be compared.
        let alike = self.panels.iter().filter(|other| other.y.0 == panel.y.0);
        let heights = alike
            .flat_map(|other| &other.series)
            .flat_map(|series| &series.points)
            .map(|point| point.1);
        let mut x = Axis::new(
            panel.x.1,
            panel.series.iter().flat_map(|series| &series.points).map(|point| point.0),
        );
        let mut labels = Vec::from_iter(panel.series.iter().filter_map(Label::of));
        if let Some(longest) = labels.iter().map(|label| label.text.chars().count()).max() {
            x.ends.start -= ROOM_PER_CHARACTER * longest as f64 * (x.ends.end - x.ends.start);
        }
        let mut chart = ChartBuilder::on(area)
            .caption(&panel.title, (FONT, 17))
            .margin(8)
            .margin_right(16)
            .x_label_area_size(38)
            .y_label_area_size(56)
            .build_cartesian_2d(x, Axis::new(panel.y.1, heights))?;
        let mut mesh = chart.configure_mesh();
        mesh.light_line_style(TRANSPARENT)
            .bold_line_style(RGBColor(225, 225, 225))
            .label_style((FONT, 14));
        mesh.x_desc(panel.x.0).y_desc(panel.y.0).axis_desc_style((FONT, 15)).draw()?;

        for &Series { style, ref mark, ref points } in &panel.series {
            let color = COLORS[style];
            let slot = (style as f64 + 0.5) / self.legend.len() as f64 - 0.5;
            let shift = if panel.x.1 == Scale::Categories { 0.7 * slot } else { 0.0 };
            let points: Vec<_> = points
                .iter()
                .map(|&(x, y)| (x + shift, y))
                .filter(|&(x, y)| panel.x.1.shows(x) && panel.y.1.shows(y))
                .collect();
            let solid = |&point| EmptyElement::at(point) + Polygon::new(outline(style), color);
            match mark {
                Mark::Solid => chart.draw_series(points.iter().map(solid))?,
                Mark::Hollow => chart.draw_series(points.iter().map(|&point| {
                    EmptyElement::at(point) + PathElement::new(outline(style), color)
                }))?,
                Mark::Curve | Mark::Labelled(_) => {
                    chart.draw_series(LineSeries::new(points, color))?
                }
                Mark::Dashed => {
                    chart.draw_series(DashedLineSeries::new(points, 6, 4, color.into()))?
                }
                Mark::Stem => {
                    chart.draw_series(
                        points.iter().map(|&(x, y)| PathElement::new([(x, 0.0), (x, y)], color)),
                    )?;
                    chart.draw_series(
                        points.iter().map(|&point| Circle::new(point, 2, color.filled())),
                    )?
                }
                Mark::Line => {
                    chart.draw_series(points.last().map(solid))?;
                    chart.draw_series(LineSeries::new(points, color.stroke_width(2)))?
                }
            };
        }

        labels.sort_by(|a, b| b.height.total_cmp(&a.height));
        let rows = labels.iter().map(|label| chart.backend_coord(&(label.left, label.height)).1);
        let (_, room) = chart.plotting_area().get_pixel_range();
        let rows = spread_apart(rows.collect(), room.end - LABEL_HEIGHT / 2);
        for (label, row) in labels.into_iter().zip(rows) {
            let end = (label.left, label.height);
            let (_, own_row) = chart.backend_coord(&end);
            let style = (FONT, LABEL_HEIGHT).into_font().color(&COLORS[label.style]);
            let style = style.pos(Pos::new(HPos::Right, VPos::Center));
            let text = Text::new(label.text, (-LABEL_HEIGHT / 2, row - own_row), style);
            chart.plotting_area().draw(&(EmptyElement::at(end) + text))?;
        }
        Ok(())
    }
}

/// The name of a line, and the point that it belongs to.
struct Label {
    text: String,
    style: usize,
    left: f64,
    height: f64,
}

impl Label {
    fn of(series: &Series) -> Option<Self> {
        let Mark::Labelled(name) = &series.mark else { return None };
        let &(left, height) = series.points.last()?;
        let text = name.chars().take(LONGEST_LABEL).collect();
        Some(Self { text, style: series.style, left, height })
    }
}

/// Moves the rows of pixels of some labels, which are in order from the top, so that no two labels overlap
/// and none is below the row `lowest`.
fn spread_apart(mut rows: Vec<i32>, mut lowest: i32) -> Vec<i32> {
    for k in 1..rows.len() {
        rows[k] = rows[k].max(rows[k - 1] + LABEL_HEIGHT);
    }
    for row in rows.iter_mut().rev() {
        *row = lowest.min(*row);
        lowest = *row - LABEL_HEIGHT;
    }
    rows
}

/// A style's marker, as a closed path in pixels.
fn outline(style: usize) -> Vec<(i32, i32)> {
    let corners: &[_] = match style {
        0 => &[(-2, -4), (2, -4), (4, -2), (4, 2), (2, 4), (-2, 4), (-4, 2), (-4, -2)],
        1 => &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
        2 => &[(0, -5), (5, 4), (-5, 4)],
        3 => &[(0, -5), (4, 0), (0, 5), (-4, 0)],
        4 => &[(0, 5), (5, -4), (-5, -4)],
        _ => &[(-4, -4), (4, -4), (-4, 4), (4, 4)],
    };
    corners.iter().chain(&corners[..1]).copied().collect()
}

impl Scale {
    fn shows(self, value: f64) -> bool {
        self.place(value).is_finite()
    }

    /// The *place* of a value, which is proportional to distance along the axis.
    fn place(self, value: f64) -> f64 {
        match self {
            Self::Categories | Self::Linear | Self::Whole => value,
            Self::Log(base) => value.log(base),
        }
    }

    fn value(self, place: f64) -> f64 {
        match self {
            Self::Categories | Self::Linear | Self::Whole => place,
            Self::Log(base) => base.powf(place),
        }
    }
}

struct Axis {
    scale: Scale,
    /// The places of the two ends.
    ends: Range<f64>,
    /// The distance between the places of two ticks.
    spacing: f64,
}

impl Axis {
    fn new(scale: Scale, values: impl Iterator<Item = f64>) -> Self {
        let places = values.map(|value| scale.place(value)).filter(|place| place.is_finite());
        let (low, high) = places
            .map(|place| (place, place))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0));
        let (low, high) = if scale == Scale::Linear {
            (low, high)
        } else {
            ((low + 1e-9).floor(), (high - 1e-9).ceil())
        };
        let width = if high > low { high - low } else { 1.0 };
        let margin = if scale == Scale::Categories { 0.5 } else { 0.04 * width };
        let decade = 10_f64.powf((width / 10.0).log10().floor());
        let spacing = [1.0, 2.0, 5.0, 10.0]
            .map(|step| step * decade)
            .into_iter()
            .find(|step| width / step <= 10.0)
            .unwrap_or(width);
        Self {
            scale,
            ends: low - margin..high + margin,
            spacing: if scale == Scale::Linear { spacing } else { spacing.max(1.0) },
        }
    }

    /// The values at which there is a tick, in increasing order.
    fn ticks(&self) -> Vec<f64> {
        let first = (self.ends.start / self.spacing).ceil() as i64;
        let last = (self.ends.end / self.spacing).floor() as i64;
        (first..=last).map(|tick| self.scale.value(tick as f64 * self.spacing)).collect()
    }

    /// The text at a tick. All ticks of an axis are plain decimals, or all have an exponent.
    fn label(&self, tick: f64) -> String {
        // Rounding to single precision hides the error of a multiple such as 3 × 0.1.
        let plain = |tick: f64| (tick as f32).to_string();
        let is_short = |tick: f64| {
            plain(tick).chars().filter(char::is_ascii_digit).count() <= MOST_PLAIN_DIGITS
        };
        if tick == 0.0 || self.ticks().into_iter().all(is_short) {
            plain(tick)
        } else {
            format!("{:e}", tick as f32)
        }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let share =
            (self.scale.place(*value) - self.ends.start) / (self.ends.end - self.ends.start);
        first + (share * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks()
    }

    fn range(&self) -> Range<f64> {
        self.scale.value(self.ends.start)..self.scale.value(self.ends.end)
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, tick: &f64) -> String {
        self.label(*tick)
    }
}

#[test]
fn the_ticks_of_an_axis_have_one_style_and_steps_are_whole() {
    let labels = |scale, low: f64, high: f64| {
        let axis = Axis::new(scale, [low, high].into_iter());
        Vec::from_iter(axis.ticks().into_iter().map(|tick| axis.label(tick))).join(" ")
    };
    assert_eq!(labels(Scale::Log(10.0), 1e-5, 1.0), "1e-5 1e-4 1e-3 1e-2 1e-1 1e0");
    assert_eq!(labels(Scale::Log(10.0), 1e-3, 1.0), "0.001 0.01 0.1 1");
    assert_eq!(labels(Scale::Log(10.0), 100.0, 1e4), "100 1000 10000");
    assert_eq!(
        labels(Scale::Linear, -0.1, 0.4),
        "-0.1 -0.05 0 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4"
    );
    assert_eq!(labels(Scale::Whole, 1.0, 3.0), "1 2 3");
    assert_eq!(labels(Scale::Whole, 0.0, 29_999.0), "0 5000 10000 15000 20000 25000 30000");
    assert_eq!(labels(Scale::Whole, 0.0, 6e5), "0 1e5 2e5 3e5 4e5 5e5 6e5");
}
