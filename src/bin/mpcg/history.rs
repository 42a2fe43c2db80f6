//! The running residual of a solve by iteration, as CSV and as a plot.

use std::io::{self, Write};

use mpcg::{Iteration, Precision, Report};

use crate::plot::{self, Panel, Series, Stroke};

/// What a monitor saw.
#[derive(Default)]
pub struct History(pub Vec<Iteration>);

/// What followed an iteration.
#[derive(Clone, Copy, PartialEq)]
enum Event {
    Refresh,
    Switch,
}

impl History {
    fn events(&self) -> impl Iterator<Item = (&Iteration, Option<Event>)> {
        self.0.iter().enumerate().map(|(position, iteration)| {
            let event = match self.0.get(position + 1) {
                Some(next) if is_single(iteration) && !is_single(next) => Some(Event::Switch),
                Some(next) if next.refreshes > iteration.refreshes => Some(Event::Refresh),
                _ => None,
            };
            (iteration, event)
        })
    }

    /// The plot of this solve, with the same solve in double precision if there is one.
    pub fn panel(&self, subject: &str, report: &Report, baseline: Option<&Self>) -> Panel {
        let policy = &report.policy;
        let mut series = Vec::new();
        if let Some(baseline) = baseline {
            series.push(baseline.series(
                "double precision alone".into(),
                plot::BASELINE,
                Stroke::Band,
                |_, _| true,
            ));
        }
        series.extend([
            self.series(format!("{policy}: single precision"), plot::SINGLE, Stroke::Line, |single, _| {
                single
            }),
            self.series(format!("{policy}: double precision"), plot::DOUBLE, Stroke::Line, |single, _| {
                !single
            }),
            self.series("refresh".into(), plot::MARK, Stroke::Rings, |_, event| {
                event == Some(Event::Refresh)
            }),
            self.series("switch".into(), plot::MARK, Stroke::Divider, |_, event| {
                event == Some(Event::Switch)
            }),
        ]);
        let title = format!("{subject}, preconditioner {}", report.preconditioner.name());
        Panel { title, quantity: "relative residual", series }
    }

    fn series(
        &self,
        label: String,
        colour: plot::Colour,
        stroke: Stroke,
        keep: fn(bool, Option<Event>) -> bool,
    ) -> Series {
        let kept = self.events().filter(|(iteration, event)| keep(is_single(iteration), *event));
        let points = kept.map(|(iteration, _)| (iteration.number, iteration.relative_residual)).collect();
        Series { label, colour, stroke, points }
    }
}

/// Writes the solves one after another. If there are several, a last column numbers them.
pub fn write_csv(output: &mut dyn Write, solves: &[&History]) -> io::Result<()> {
    let last =
        |cell: &dyn std::fmt::Display| if solves.len() > 1 { format!(",{cell}") } else { String::new() };
    writeln!(output, "iteration,precision,residual,relative_residual,event{}", last(&"column"))?;
    for (column, history) in (1..).zip(solves) {
        let column = last(&column);
        for (iteration, event) in history.events() {
            let Iteration { number, residual, relative_residual, .. } = iteration;
            let precision = if is_single(iteration) { "single" } else { "double" };
            let event = event.map_or("", |event| if event == Event::Switch { "switch" } else { "refresh" });
            writeln!(output, "{number},{precision},{residual:e},{relative_residual:e},{event}{column}")?;
        }
    }
    Ok(())
}

fn is_single(iteration: &Iteration) -> bool {
    iteration.precision == Precision::Single
}
