use super::*;
use crate::{Config, MatrixSummary};

fn summary(recipe: &Recipe) -> MatrixSummary {
    crate::inspect(recipe.build().unwrap().view(), &Config::default()).unwrap()
}

#[test]
fn the_parameter_grids_are_the_papers() {
    let sizes =
        |family: Family, rows: [usize; 3]| rows.map(|rows| family.shapes(rows, &PAPER_DOMINANCES).len() / 3);
    assert_eq!(sizes(Family::Stars, [301, 501, 1001]), [10, 12, 16]);
    assert_eq!(sizes(Family::Random, [300, 500, 1000]), [8, 8, 8]);
    assert_eq!(sizes(Family::Banded, [300, 500, 1000]), [14 * 3, 25 * 3, 50 * 3]);
}

#[test]
fn graphs_have_the_stated_edges_and_weights() {
    for recipe in Family::PAPER.into_iter().flat_map(|family| family.sample(300, &PAPER_DOMINANCES, 24, 1)) {
        let Shape::Graph { graph, dominance } = recipe.shape else { panic!("{recipe} is no graph") };
        let system = recipe.build().unwrap();
        let size = system.b.len();
        let (mut diagonal, mut sums, mut edges) = (vec![0.0; size], vec![0.0; size], 0);
        for entry in system.matrix.triplet_iter() {
            let magnitude = entry.val.abs();
            if entry.row == entry.col {
                diagonal[entry.row] = *entry.val;
                continue;
            }
            sums[entry.row] += magnitude;
            edges += usize::from(entry.row > entry.col);
            assert!(magnitude < 3.0 || (7.0..10.0).contains(&magnitude));
            if let Graph::Band { half_width, .. } = graph {
                assert!(entry.row.abs_diff(entry.col) <= half_width);
            }
        }
        for (diagonal, sum) in diagonal.into_iter().zip(sums) {
            assert!(if sum > 0.0 { (diagonal / sum - dominance).abs() < 1e-12 } else { diagonal == 1.0 });
        }
        match graph {
            Graph::Star { .. } => assert!(size == 301 && (300..=330).contains(&edges)),
            Graph::Tree { density } => assert_eq!(edges, 299 + (300.0 * density) as usize),
            _ => {}
        }
        assert!(system.solution.iter().all(|x| (1.0..2.0).contains(x)));
    }
}

#[test]
fn star_path_and_grid_have_their_known_diameters() {
    for (family, rows, diameter) in
        [(Family::Star, 1001, 2), (Family::Path, 1001, 1000), (Family::Diffusion3d, 1000, 27)]
    {
        assert_eq!(summary(&family.draw(rows, &[3.0], 1)).pseudo_diameter, diameter);
    }
    assert_eq!(summary(&Family::Stencil27.draw(1000, &[], 1)).nonzeros, 28 * 28 * 28);
}

#[test]
fn a_seed_decides_the_system() {
    for family in Family::value_variants() {
        let b = |seed| family.draw(200, &PAPER_DOMINANCES, seed).build().unwrap().b;
        assert!(b(1) == b(1) && b(1) != b(2), "{family}");
    }
}
