//! Another Rust library in the same program, which unwinds with its own standard library.

#[unsafe(no_mangle)]
pub extern "C" fn neighbour_survives_a_panic() -> i32 {
    std::panic::catch_unwind(|| panic!("the neighbour's own panic")).is_err().into()
}
