//! `mpcg inspect`.

use std::path::PathBuf;

use mpcg::{MatrixSummary, Result};
use serde_json::json;

use crate::files::{self, PolicyFile};
use crate::output::{print_fields, print_json};

#[derive(clap::Args)]
pub struct Arguments {
    /// The matrix, in Matrix Market format, plain or gzipped
    matrix: PathBuf,
    #[command(flatten)]
    policy: PolicyFile,
    /// Print JSON, on failure too
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    match summarise(arguments) {
        Ok(summary) if arguments.json => print_json(&json!({
            "status": 0,
            "n": summary.rows,
            "nnz": summary.nonzeros,
            "pseudo_diameter": summary.pseudo_diameter,
            "fixed_rows": summary.fixed_rows,
            "negative_definite": summary.negative_definite,
            "fault": summary.fault.map(|fault| fault.to_string()),
        })),
        Ok(summary) => print_fields(&[
            ("rows", summary.rows.to_string()),
            ("nonzeros", format!("{}, in both triangles", summary.nonzeros)),
            ("pseudo-diameter", summary.pseudo_diameter.to_string()),
            ("fixed rows", summary.fixed_rows.to_string()),
            match summary.fault {
                Some(fault) => ("not solvable", fault.to_string()),
                None => ("diagonal", if summary.negative_definite { "negative" } else { "positive" }.into()),
            },
        ]),
        Err(error) => {
            if arguments.json {
                print_json(&json!({ "status": error.kind().code(), "message": error.to_string() }))?;
            }
            Err(error)
        }
    }
}

fn summarise(arguments: &Arguments) -> Result<MatrixSummary> {
    let config = arguments.policy.read()?;
    let matrix = files::read_matrix(&arguments.matrix, &config)?;
    mpcg::inspect(matrix.view(), &config)
}
