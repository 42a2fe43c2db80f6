//! Residuals against iterations, on a logarithmic axis, as SVG.

use std::error::Error;

use plotters::coord::Shift;
use plotters::prelude::*;

pub type Colour = RGBColor;

// From Okabe and Ito's palette, which stays distinct for colour-blind readers.
pub const SINGLE: Colour = RGBColor(213, 94, 0);
pub const DOUBLE: Colour = RGBColor(0, 114, 178);
pub const MARK: Colour = RGBColor(40, 40, 40);
pub const BASELINE: RGBColor = RGBColor(175, 210, 232);

/// How a series is drawn.
#[derive(Clone, Copy)]
pub enum Stroke {
    Line,
    /// A broad line, which stays visible under another.
    Band,
    Rings,
    /// A vertical line through each point.
    Divider,
}

pub struct Series {
    pub label: String,
    pub colour: Colour,
    pub stroke: Stroke,
    pub points: Vec<(usize, f64)>,
}

pub struct Panel {
    pub title: String,
    pub quantity: &'static str,
    pub series: Vec<Series>,
}

/// Draws the panels side by side.
pub fn svg(panels: &[Panel]) -> mpcg::Result<String> {
    let mut text = String::new();
    let draw_all = |root: DrawingArea<SVGBackend<'_>, Shift>| -> Result<(), Box<dyn Error>> {
        root.fill(&WHITE)?;
        root.split_evenly((1, panels.len()))
            .iter()
            .zip(panels)
            .try_for_each(|(area, panel)| draw(area, panel))?;
        Ok(root.present()?)
    };
    let size = (480 + 300 * panels.len() as u32, 440);
    draw_all(SVGBackend::with_string(&mut text, size).into_drawing_area())
        .map_err(|cause| crate::invalid(format!("cannot draw the plot: {cause}")))?;
    Ok(text)
}

fn draw(area: &DrawingArea<SVGBackend<'_>, Shift>, panel: &Panel) -> Result<(), Box<dyn Error>> {
    // A residual of exactly 0 has no place on the axis.
    let decades = |series: &Series| -> Vec<(f64, f64)> {
        let points = series.points.iter().map(|&(iteration, residual)| (iteration as f64, residual.log10()));
        points.filter(|(_, decade)| decade.is_finite()).collect()
    };
    let (mut last, mut low, mut high) = (1.0, -1.0, 0.0);
    for (iteration, decade) in panel.series.iter().flat_map(decades) {
        (last, low, high) = (iteration.max(last), decade.floor().min(low), decade.max(high));
    }
    high += 0.5;

    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, ("sans-serif", 20))
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(68)
        .build_cartesian_2d(0.0..1.02 * last, low..high)?;
    let if_whole = |value: f64, prefix: &str| {
        if value.fract() == 0.0 { format!("{prefix}{}", value as i64) } else { String::new() }
    };
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(("sans-serif", 16))
        .x_desc("iteration")
        .y_desc(panel.quantity)
        .x_label_formatter(&|&iteration| if_whole(iteration, ""))
        .y_label_formatter(&|&decade| if_whole(decade, "1e"))
        .draw()?;

    for series in panel.series.iter().filter(|series| !series.points.is_empty()) {
        let points = decades(series);
        let pen = series.colour.stroke_width(match series.stroke {
            Stroke::Band => 7,
            Stroke::Line => 2,
            Stroke::Rings | Stroke::Divider => 1,
        });
        match series.stroke {
            Stroke::Line | Stroke::Band => chart
                .draw_series([PathElement::new(points, pen)])?
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], pen)),
            Stroke::Rings => chart
                .draw_series(points.into_iter().map(|point| Circle::new(point, 5, pen)))?
                .legend(move |(x, y)| Circle::new((x + 10, y), 5, pen)),
            Stroke::Divider => chart
                .draw_series(points.into_iter().map(|(x, _)| PathElement::new([(x, low), (x, high)], pen)))?
                .legend(move |(x, y)| PathElement::new([(x + 10, y - 7), (x + 10, y + 7)], pen)),
        }
        .label(&series.label);
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::UpperRight).label_font(("sans-serif", 16));
    Ok(legend.background_style(WHITE).border_style(BLACK.mix(0.2)).draw()?)
}
