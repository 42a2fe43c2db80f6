use super::classifier::{Classifier, Scale, Vote};
use super::model::{Sample, Training};
use super::*;
use crate::{PreconditionerKind, text};

fn at(rows: f64, decay: f64) -> Features {
    Features([rows, 5000.0, 10.0, decay])
}

fn sample(features: Features, costs: [f64; 6]) -> Sample {
    Sample { features, double: 100.0, costs }
}

/// Costs under which `class` wins by 1.
fn favouring(class: usize) -> [f64; 6] {
    std::array::from_fn(|other| if other == class { 79.0 } else { 80.0 })
}

fn model(samples: Vec<Sample>, neighbours: usize, vote: Vote) -> Model {
    let training = Training {
        command: "mpcg train \"my folder\"".into(),
        rtol: 1e-8,
        atol: 0.0,
        preconditioner: "jacobi".into(),
        absolute: false,
        omega: 0.5,
        omega_measured: false,
    };
    Model {
        neighbours,
        probe_iterations: 5,
        vote,
        training,
        classifier: Classifier::fit(samples, Scale::Linear),
    }
}

#[test]
fn votes_are_weighted_by_inverse_distance() {
    let samples =
        [(0.0, 1), (0.9, 4), (1.0, 4)].map(|(decay, class)| sample(at(1e3, decay), favouring(class)));
    for vote in [Vote::Class, Vote::Cost] {
        let model = model(samples.to_vec(), 3, vote);
        // 1/0.3 > 1/0.6 + 1/0.7, but 1/0.35 < 1/0.55 + 1/0.65. Squared distances would give 1 both times.
        assert_eq!([0.0, 0.3, 0.35].map(|decay| model.choose(&at(1e3, decay))), [1, 1, 4]);
    }
}

#[test]
fn the_cost_vote_avoids_a_choice_that_is_sometimes_ruinous() {
    let ruinous = [90.0, 70.0, 71.0, 90.0, 90.0, 150.0];
    let samples = [(0.4, favouring(5)), (0.6, favouring(5)), (0.7, ruinous)];
    let samples = samples.map(|(decay, costs)| sample(at(1e3, decay), costs)).to_vec();
    assert_eq!(model(samples.clone(), 3, Vote::Class).choose(&at(1e3, 0.5)), 5);
    assert_eq!(model(samples, 3, Vote::Cost).choose(&at(1e3, 0.5)), 1);
}

#[test]
fn features_are_normalised_and_constant_ones_dropped() {
    let samples = vec![sample(at(1000.0, 0.1), favouring(0)), sample(at(2000.0, 0.2), favouring(3))];
    let model = model(samples, 1, Vote::Class);
    assert_eq!(model.choose(&Features([1400.0, 1e9, 0.0, 0.19])), 3);
    assert_eq!(model.classifier.nearest(&at(1000.0, 0.2), 9).iter().map(|n| n.distance).sum::<f64>(), 2.0);
}

#[test]
fn the_search_agrees_with_sorting() {
    let decays: Vec<f64> = (0..=100).map(|i| f64::from(i * 37 % 101) / 100.0).collect();
    let samples = decays.iter().map(|&decay| sample(at(1e3, decay), favouring(0))).collect();
    let classifier = Classifier::fit(samples, Scale::Log);
    let mut expected = decays;
    expected.sort_by(|a, b| (a - 0.333).abs().total_cmp(&(b - 0.333).abs()));
    let found: Vec<f64> =
        classifier.nearest(&at(1e3, 0.333), 7).iter().map(|n| n.sample.features.0[3]).collect();
    assert_eq!(found, expected[..7]);
}

#[test]
fn other_settings_and_far_queries_are_remarked() {
    let model = model(
        vec![sample(at(1000.0, 0.1), favouring(0)), sample(at(2000.0, 0.9), favouring(0))],
        1,
        Vote::Cost,
    );
    assert_eq!(model.training.mismatch(1e-8, 0.0, PreconditionerKind::Jacobi), None);
    let remark = model.training.mismatch(1e-6, 0.0, PreconditionerKind::Amg).unwrap();
    assert!(remark.contains("rtol 1e-8, not 1e-6") && remark.contains("jacobi, not amg"), "{remark}");
    assert_eq!(model.classifier.extrapolation(&at(2100.0, 0.05)), None);
    let remark = model.classifier.extrapolation(&Features([9000.0, 5e4, 10.0, 0.5])).unwrap();
    assert!(
        remark.contains("rows 9000") && remark.contains("nonzeros 50000") && !remark.contains("decay"),
        "{remark}"
    );
}

#[test]
fn a_file_round_trips_and_damage_is_located() {
    let model = model(
        vec![sample(at(1000.0, 0.125), favouring(2)), sample(at(2000.0, 0.5), favouring(3))],
        2,
        Vote::Class,
    );
    let text = model.to_toml();
    assert_eq!(Model::parse(&text).unwrap(), model);
    assert_eq!(Model::parse(&text.replace("class", "Class").replace('\n', "\r\n")).unwrap(), model);

    for (old, new, cause) in [
        ("neighbours = 2", "neighbours = 0", "nonzero"),
        ("\"class\"", "\"best\"", "unknown variant"),
        ("absolute", "absolut", "unknown field"),
        ("max = 2000", "max = 20", "min <= max"),
        ("0.125, 100, ", "0.125, ", "11 numbers, not 10"),
        ("0.5, 100, ", "0.5, nan, ", "finite"),
    ] {
        let line = text::line_number(&text, text.find(old).unwrap());
        let message = Model::parse(&text.replacen(old, new, 1)).unwrap_err();
        assert!(message.contains(&format!("line {line}:")) && message.contains(cause), "{message}");
    }
    assert!(
        Model::parse(&text.replace("version = 1", "version = 2\nnew = @")).unwrap_err().contains("newer")
    );
    for length in 0..text.trim_end().len() {
        assert!(Model::parse(&text[..length]).is_err(), "accepted the first {length} bytes");
    }
}

#[test]
fn built_in_models_are_parsed_once_and_span_their_sizes() {
    assert!(Arc::ptr_eq(&Knn::pde().0, &Knn::pde().0));
    let (paper, pde) = (Knn::paper().0, Knn::pde().0);
    assert!(paper.training.absolute && paper.training.preconditioner == "none");
    assert_eq!((paper.classifier.axes[0].min, paper.classifier.axes[0].max), (300.0, 1001.0));
    let rows = pde.classifier.axes[0];
    assert!(pde.training.omega_measured && rows.scale == Scale::Log && rows.min <= 1e3 && rows.max >= 1e6);
}
