//! `mpcg train` and `evaluate`.

use crate::support::{Folder, in_checkout};

fn samples(model: &str) -> Vec<Vec<f64>> {
    model.parse::<toml::Table>().unwrap()["samples"]["values"].clone().try_into().unwrap()
}

#[test]
fn a_model_from_a_folder_skips_bad_files_and_steers_a_solve() {
    let folder = Folder::new();
    folder.succeed("generate random --rows 300 --count 12 --out mine");
    folder.write("mine/broken.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 x");
    folder.write("mine/README", "not a matrix");
    let output =
        folder.succeed("train mine --rtol 1e-10 --omega 1/3 --vote class -k 3 --out mine/model.toml");
    assert!(
        output.stdout.contains("12 of 13")
            && output.stderr.contains("broken.mtx")
            && output.stderr.contains("line 3")
    );

    // With one sample that favours 1e-3, the choice is known.
    let model = folder.read("mine/model.toml");
    assert_eq!(samples(&model).len(), 12);
    let head = model.split("values = ").next().unwrap();
    folder.write("mine/one.toml", format!("{head}values = [[300, 900, 9, 0.5, 50, 9, 1, 9, 9, 9, 9]]"));
    folder.write(
        "mine/p.toml",
        "solver.rtol = 1e-10\npreconditioner.kind = 'jacobi'\npolicy = { kind = 'knn', model = 'one.toml' }",
    );
    let report =
        folder.succeed("solve mine/random-300-0001.mtx --policy mine/p.toml --out x.mtx --json").json();
    assert!(report["switch_tolerance"] == 1e-3 && report["notes"] == serde_json::json!([]), "{report}");
    assert!(folder.relative_residual("mine/random-300-0001.mtx", None, "x.mtx") <= 1e-10);

    folder.succeed("generate diffusion2d --rows 4000 --out other.mtx");
    folder.write("p.toml", "policy = { kind = 'knn', model = 'mine/model.toml' }");
    let output = folder.succeed("solve other.mtx --policy p.toml");
    assert!(
        output.stdout.contains("rtol 1e-10, not 1e-8") && output.stdout.contains("far outside"),
        "{}",
        output.stdout
    );

    folder.write("mine/model.toml", model.replace("version = 1", "version = 7"));
    folder.refuse("solve other.mtx --policy p.toml", "newer");
    folder.write("mine/model.toml", &model[..model.len() - 20]);
    folder.refuse("solve other.mtx --policy p.toml", "damaged at line");
    folder.refuse("train mine/broken.mtx --out never.toml", "none of the matrices is usable");
}

#[test]
fn labels_are_the_costs_of_real_solves() {
    let folder = Folder::new();
    folder.succeed("train --family diffusion3d --count 1 --omega 0.25 --seed 5 --out model.toml");
    folder.succeed("generate diffusion3d --seed 5 --out A.mtx --rhs b.mtx");
    let cost = |policy: &str| {
        folder.write("p.toml", format!("preconditioner.kind = 'jacobi'\n[policy]\n{policy}"));
        let report = folder.succeed("solve A.mtx --rhs b.mtx --policy p.toml --json").json();
        0.25 * report["single_iterations"].as_f64().unwrap() + report["double_iterations"].as_f64().unwrap()
    };
    let sample = &samples(&folder.read("model.toml"))[0];
    assert_eq!(sample[..3], [1000.0, 6400.0, 27.0]);
    assert_eq!(sample[4], cost("kind = 'double'"));
    let costs: Vec<f64> =
        (2..8).map(|digits| cost(&format!("kind = 'fixed'\nswitch_tolerance = 1e-{digits}"))).collect();
    assert_eq!(sample[5..], costs);
    assert_eq!(cost("kind = 'oracle'\nomega = 0.25"), costs.into_iter().fold(f64::INFINITY, f64::min));
}

#[test]
fn the_bound_limits_the_sample() {
    let folder = Folder::new();
    let train = |flags: &str| {
        folder.succeed(&format!("train --family stars --rows 41 --count 60 --out model.toml{flags}"));
        samples(&folder.read("model.toml"))
    };
    let bounds =
        train("").into_iter().map(|row| 0.01 * 4.0 * (6.0 * row[1] + 17.0 * row[0]) * row[4] / (44.0 + 30.0));
    let expected = (bounds.sum::<f64>() / 60.0).round() as usize;
    assert!(expected < 60);
    assert_eq!(train(" --bound").len(), expected);
}

#[test]
fn the_built_in_paper_model_is_what_its_command_trains() {
    let built_in = std::fs::read_to_string(in_checkout("src/policy/knn/models/paper.toml")).unwrap();
    let folder = Folder::new();
    folder.succeed("train --preset paper --rows 300 --family stars --out model.toml");
    let (fresh, stored) = (samples(&folder.read("model.toml")), samples(&built_in));
    assert!(fresh.len() == 150 && fresh.iter().zip(&stored).all(|(fresh, stored)| fresh[..3] == stored[..3]));
    // Another layout or instruction set rounds differently. That moves some counts by an iteration, and the
    // decay by any factor where a star is nearly solved within the probe.
    let same_decay =
        fresh.iter().zip(&stored).filter(|(fresh, stored)| (fresh[3] / stored[3] - 1.0).abs() < 0.02);
    assert!(same_decay.count() >= 90);
    for column in 4..11 {
        let total = |rows: &[Vec<f64>]| rows[..150].iter().map(|row| row[column]).sum::<f64>();
        assert!((total(&fresh) / total(&stored) - 1.0).abs() < 0.02, "column {column}");
    }
}

#[test]
fn evaluate_repeats_itself_and_nothing_beats_the_oracle() {
    let folder = Folder::new();
    let command = "evaluate --preset paper --family random --rows 300 --count 96 -k 1,10 --splits 8";
    let output = folder.succeed(command);
    assert_eq!(output.stdout, folder.succeed(command).stdout);
    assert_eq!(output.column("accuracy", 0), output.column("localisation", 0), "they coincide for k = 1");
    let oracle = output.column("saved: oracle", 1)[0];
    for policy in ["knn, class vote", "knn, cost vote", "fixed 1e-2", "fixed 1e-4", "fixed 1e-7"] {
        assert!(output.column(&format!("saved: {policy}"), 1)[0] < oracle, "{}", output.stdout);
    }
    assert!(output.column("saved: adaptive, refreshes charged", 1) < output.column("saved: adaptive", 1));
    folder.refuse("evaluate --family path --count 3 --training-size 3", "leaves none to test");
}
