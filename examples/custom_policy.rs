//! A precision policy of one's own, registered under a name and selected by the configuration.

use mpcg::policy::{self, Context, Plan, Threshold};
use mpcg::{Config, Matrix, PrecisionPolicy, Result, Status};

/// Switches earlier on a long graph, where single precision attains less.
struct ByDiameter {
    margin: f64,
}

impl PrecisionPolicy for ByDiameter {
    fn name(&self) -> &str {
        "example.by-diameter"
    }

    fn plan(&mut self, context: &mut dyn Context) -> Result<Plan> {
        // A Laplacian's condition number grows with the square of its graph's diameter.
        let condition = (context.pseudo_diameter()? as f64).powi(2);
        let attainable = self.margin * f64::from(f32::EPSILON) * condition;
        Ok(if attainable < 0.1 { Plan::SwitchAt(Threshold::Relative(attainable)) } else { Plan::Double })
    }
}

fn main() -> Result<()> {
    policy::register("example.by-diameter", |options| {
        Ok(Box::new(ByDiameter { margin: options.number("margin")?.unwrap_or(1.0) }))
    })?;
    let config = Config::from_toml("[policy]\nkind = 'example.by-diameter'\noptions.margin = 0.5")?;

    // A chain of springs, as its upper triangle beside a separate diagonal. The solution is all ones.
    let n = 100;
    let (rows, columns): (Vec<usize>, Vec<usize>) = (1..n).map(|i| (i - 1, i)).unzip();
    let (couplings, diagonal) = (vec![-1.0; n - 1], vec![2.0; n]);
    let matrix = Matrix::coo(n, 0, &rows, &columns, &couplings).with_diagonal(&diagonal);
    let (mut b, mut x) = (vec![0.0; n], vec![0.0; n]);
    (b[0], b[n - 1]) = (1.0, 1.0);

    let report = mpcg::solve(matrix.with_storage(mpcg::Storage::Upper), &b, &mut x, &config)?;
    println!("{} switched at {:?}", report.policy, report.switch_tolerance);
    assert!(report.status == Status::Converged && x.iter().all(|x| (x - 1.0).abs() < 1e-5));
    Ok(())
}
