//! Any bytes are read or refused with a message, and what is read is safe to hand to the solver.

#![no_main]

use mpcg::{Config, ErrorKind, market};

/// Picked by the first byte, so that most runs get past the banner. The empty one leaves it to the input.
const BANNERS: [&str; 7] = [
    "",
    "%%MatrixMarket matrix coordinate real general\n",
    "%%MatrixMarket matrix coordinate real symmetric\n",
    "%%MatrixMarket matrix array real general\n",
    "%%MatrixMarket matrix array real symmetric\n",
    "%%MatrixMarket vector coordinate real general\n",
    "%%MatrixMarket vector array real general\n",
];

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [choice, rest @ ..] = data else { return };
    let file = [BANNERS[usize::from(*choice) % BANNERS.len()].as_bytes(), rest].concat();
    check_vector(&file, usize::from(choice / 64));
    check_matrix(&file);
});

fn check_refusal(error: &mpcg::Error) {
    assert!(error.kind() == ErrorKind::MatrixFile && error.to_string().contains("input"), "{error}");
}

fn check_vector(file: &[u8], length: usize) {
    let Ok(table) = market::read_columns(file, "input", length).inspect_err(check_refusal) else { return };
    let (vector, (rows, columns)) = (table.values(), table.shape());
    assert_eq!(rows, length);
    let mut written = Vec::new();
    market::write_columns(&mut written, vector, columns, "").unwrap();
    // Duplicates can add up to an infinity, which the solver refuses.
    if vector.iter().all(|value| value.is_finite()) {
        assert_eq!(market::read_columns(&written[..], "output", length).unwrap().values(), vector);
    }
}

fn check_matrix(file: &[u8]) {
    let Ok(matrix) = market::read_matrix(file, "input").inspect_err(check_refusal) else { return };
    assert!(
        matrix.entries().all(|(row, column, value)| row.max(column) < matrix.size() && value.is_finite())
    );
    if let Err(error) = mpcg::inspect(matrix.view(), &Config::default()) {
        assert_ne!(error.kind(), ErrorKind::Internal, "{error}");
    }
}
