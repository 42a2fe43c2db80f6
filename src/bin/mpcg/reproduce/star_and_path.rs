//! The experiments on the two graphs with the smallest and the largest diameter.

use mpcg::study::{self, Family, Run};
use mpcg::{Method, Precision, Report, Result, SwitchReason};

use super::Document;
use crate::output::Table;
use crate::plot::{self, Panel, Series, Stroke};
use crate::sample;

const ROWS: usize = 1001;

/// Tables 4 to 6.
pub(super) fn methods(document: &mut Document, seed: u64) -> Result<()> {
    for (number, method) in [(4, Method::Cg), (5, Method::Jacobi), (6, Method::GaussSeidel)] {
        document.add(format_args!("## Table {number}: star and path under {}", method.name()))?;
        // The paper states 1.1, but its counts fall at the rate of 2.
        for dominance in [1.1, 2.0] {
            let reports = |family: Family| {
                study::stage_reports(&family.draw(ROWS, &[dominance], seed).build()?, method)
            };
            let (star, path) = (reports(Family::Star)?, reports(Family::Path)?);
            let corner = format!("mu = {dominance}");
            let mut table = Table::new([&corner, "star: cost", "N1", "N2", "path: cost", "N1", "N2"]);
            for (class, name) in sample::class_names().into_iter().enumerate() {
                table.row([name].into_iter().chain(cells(&star[class])).chain(cells(&path[class])));
            }
            document.add(table)?;
        }
    }
    document.add(
        "`*`: single precision stalled before this tolerance and handed over. `-`: 1e-10 was not reached.",
    )
}

fn cells(report: &Report) -> [String; 3] {
    let Ok(run) = Run::of(report) else { return ["-"; 3].map(String::from) };
    let stalled = matches!(report.switch_reason, SwitchReason::Stalled | SwitchReason::Breakdown);
    let mark = if stalled { "*" } else { "" };
    [format!("{:.1}", run.cost(1.0 / 3.0)), format!("{mark}{}", run.single), run.double.to_string()]
}

/// The paper's figure of true residuals in each precision.
pub(super) fn residuals(seed: u64) -> Result<[Panel; 2]> {
    let panel = |family: Family, limit| -> Result<Panel> {
        let system = family.draw(ROWS, &[1.001], seed).build()?;
        let curve = |label: &str, colour, precision| -> Result<Series> {
            let points = study::true_residuals(&system, precision, limit)?.into_iter().enumerate().collect();
            Ok(Series { label: label.into(), colour, stroke: Stroke::Line, points })
        };
        let series = vec![
            curve("double precision", plot::DOUBLE, Precision::Double)?,
            curve("single precision", plot::SINGLE, Precision::Single)?,
        ];
        Ok(Panel { title: format!("{family}, n = {ROWS}, mu = 1.001"), quantity: "true residual", series })
    };
    Ok([panel(Family::Star, 10)?, panel(Family::Path, 700)?])
}
