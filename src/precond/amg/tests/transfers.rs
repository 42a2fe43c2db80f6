//! The tentative prolongator, its smoothing, and the Galerkin product.

use std::sync::Arc;

use super::{Dense, Fixture};
use crate::parallel::Ranks;
use crate::precond::amg::coarsening::{self, Aggregates, Prolongator, Tentative};
use crate::precond::amg::galerkin::Galerkin;
use crate::precond::amg::near_null::NearNull;
use crate::precond::amg::nodes::Nodes;

fn vectors(near_null: &NearNull) -> Dense {
    Dense(near_null.vectors.iter().map(|vector| vector.to_vec()).collect()).transposed()
}

fn dense(prolongator: &Prolongator) -> Dense {
    Dense::of(prolongator.rows.view(), prolongator.halo.len())
}

/// 24 nodes of three rows in aggregates of four, and `width` random vectors.
fn random_tentative(width: usize) -> (Fixture, Tentative, [Dense; 2]) {
    let (fixture, mut random) = (Fixture::new(&Dense::random_blocks(24, 3, 2)), fastrand::Rng::with_seed(5));
    let given = (0..width).map(|_| (0..72).map(|_| random.f64() - 0.5).collect()).collect();
    let nodes = Arc::new(Nodes::Interleaved(3));
    let near_null = NearNull { nodes, vectors: given, positive: false, translations: 1, is_partial: false };
    let (fine, aggregates) =
        (vectors(&near_null), Aggregates { of_node: (0..24).map(|node| node / 4).collect(), count: 6 });
    let (tentative, coarse) =
        Tentative::new(&fixture.site(1).grid, near_null, &aggregates, &[], &Ranks::default());
    (fixture, tentative, [fine, vectors(&coarse.near_null)])
}

/// With the aggregates of a set-up, and the fine and the coarse constant.
fn constant_tentative(fixture: &Fixture) -> (Tentative, [Dense; 2]) {
    let (site, near_null) = (fixture.site(1), fixture.constant());
    let (fine, aggregates) =
        (vectors(&near_null), coarsening::aggregate(&coarsening::strength(&site, &near_null)));
    let (tentative, coarse) = Tentative::new(&site.grid, near_null, &aggregates, &[], &Ranks::default());
    (tentative, [fine, vectors(&coarse.near_null)])
}

/// (I − 2/3·A)·T, for a spectrum that ends at 2.
fn jacobi_step(fixture: &Fixture, tentative: &Tentative) -> Dense {
    let t = dense(&coarsening::plain(&fixture.site(1), tentative));
    t.plus(&fixture.dense().times(&t).scaled(-2.0 / 3.0))
}

#[test]
fn the_tentative_prolongator_is_orthonormal_and_reproduces_the_vectors() {
    for width in [1, 3, 6] {
        let (fixture, tentative, [fine, coarse]) = random_tentative(width);
        let t = dense(&coarsening::plain(&fixture.site(1), &tentative));
        t.transposed().times(&t).assert_near(&Dense::identity(6 * width), 1e-6);
        t.times(&coarse).assert_near(&fine, 1e-6);
    }
}

#[test]
fn smoothing_is_a_jacobi_step() {
    let (fixture, tentative, _) = random_tentative(6);
    dense(&coarsening::smoothed(&fixture.site(1), &tentative))
        .assert_near(&jacobi_step(&fixture, &tentative), 1e-6);
    // Every coupling of a chain is strong, so nothing is filtered.
    let chain = Fixture::new(&Dense::laplacian(30, (1..30).map(|i| (i - 1, i, 1.0 + 0.1 * i as f64)), 0.01));
    let tentative = constant_tentative(&chain).0;
    dense(&coarsening::smoothed(&chain.site(1), &tentative))
        .assert_near(&jacobi_step(&chain, &tentative), 1e-6);
}

#[test]
fn filtering_and_truncation_keep_the_null_vector() {
    let narrow = Dense::diffusion(6, 30.0, 1);
    let a = narrow.times(&narrow);
    // These are the couplings of a wider stencil, all made pulls.
    let edges =
        (0..216).flat_map(|i| (0..i).map(move |j| (i, j))).map(|(i, j)| (i, j, a.0[i][j].abs().sqrt()));
    let fixture = Fixture::new(&Dense::laplacian(216, edges, 0.0));
    let (tentative, [fine, coarse]) = constant_tentative(&fixture);
    let p = dense(&coarsening::smoothed(&fixture.site(1), &tentative));
    p.times(&coarse).assert_near(&fine, 1e-6);
    let longest =
        |p: &Dense| p.0.iter().map(|row| row.iter().filter(|entry| **entry != 0.0).count()).max().unwrap();
    assert!(
        longest(&p) == coarsening::LONGEST_ROW && longest(&jacobi_step(&fixture, &tentative)) > longest(&p)
    );
}

#[test]
fn every_galerkin_product_is_the_dense_one() {
    let scalar = Fixture::new(&Dense::diffusion(5, 10.0, 3));
    let with_constant = (constant_tentative(&scalar).0, scalar);
    let with_vectors =
        [1, 2, 3, 4, 5, 6].map(random_tentative).map(|(fixture, tentative, _)| (tentative, fixture));
    for (tentative, fixture) in with_vectors.into_iter().chain([with_constant]) {
        let (site, ranks) = (fixture.site(1), Ranks::default());
        for prolongator in [coarsening::plain, coarsening::smoothed].map(|kind| kind(&site, &tentative)) {
            let (galerkin, p) = (Galerkin::new(&site.grid, &prolongator, &ranks), dense(&prolongator));
            let (product, halo) = galerkin.multiply_within(usize::MAX, &ranks).unwrap();
            Dense::of(product.view(), halo.len())
                .assert_near(&p.transposed().times(&fixture.dense()).times(&p), 1e-13);
            assert!(galerkin.multiply_within(product.values.len() / 4, &ranks).is_none());
        }
    }
}
