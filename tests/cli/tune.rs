//! `mpcg tune`. Which candidate wins depends on the clock, so no test asks.

use crate::support::Folder;

#[test]
fn the_winner_is_a_policy_file_that_keeps_the_tolerance() {
    let folder = Folder::new();
    folder.succeed("generate diffusion2d --out A.mtx");
    folder.write("base.toml", "[solver]\nrtol = 1e-12\n[policy]\nkind = 'knn'");
    let output = folder.succeed("tune A.mtx --policy base.toml");
    assert!(
        ["amg", "cholesky", "ic0", "jacobi"]
            .iter()
            .all(|preconditioner| output.rows(preconditioner).len() >= 2)
    );

    let report = folder.succeed("solve A.mtx --policy tuned.toml --out x.mtx --json").json();
    assert!(folder.relative_residual("A.mtx", None, "x.mtx") <= 1e-12);
    let first_row = output.stdout.lines().nth(2).unwrap();
    assert!(["policy", "preconditioner"].iter().all(|key| first_row.contains(report[key].as_str().unwrap())));
}

#[test]
fn without_a_winner_nothing_is_written() {
    let folder = Folder::new();
    folder.succeed("generate diffusion2d --out A.mtx");
    folder.write("base.toml", "[solver]\nrtol = 1e-30\nmax_iterations = 2");
    assert_eq!(folder.run("tune A.mtx --policy base.toml --solves 10").code, 1);
    assert!(!folder.path("tuned.toml").exists());
}
