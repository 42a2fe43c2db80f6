//! Numbers as C, Fortran, MATLAB and NumPy print them.

use crate::text::excerpt;

/// A finite value.
pub(super) fn real(word: &[u8]) -> Result<f64, String> {
    let text = || String::from_utf8_lossy(word);
    let complaint = match fast_float2::parse(word).ok().or_else(|| fortran_real(&text())) {
        Some(value) if value.is_finite() => return Ok(value),
        Some(_) => "is not a finite double-precision number",
        None if word.contains(&b',') => "is not a number; use a decimal point, and blanks between numbers",
        None if word.starts_with(b"**") => "is not a number; the Fortran format that wrote it is too narrow",
        None => "is not a number",
    };
    Err(format!("`{}` {complaint}", excerpt(&text())))
}

/// `1.5D+03`, or `0.15-100`: Fortran leaves the letter out to make room for a third digit.
fn fortran_real(text: &str) -> Option<f64> {
    if text.contains(['d', 'D', 'q', 'Q']) {
        return text.replace(['d', 'D', 'q', 'Q'], "e").parse().ok();
    }
    let (mantissa, exponent) = text.split_at(text.rfind(['+', '-'])?);
    (mantissa.contains('.') && exponent.len() == 4).then(|| format!("{mantissa}e{exponent}").parse().ok())?
}

/// A size or an index. Programs that save a table of floats write `3.000e+00` for 3.
pub(super) fn whole(word: &[u8]) -> Result<u64, String> {
    let exact = |value: &f64| value.fract() == 0.0 && (0.0..9e15).contains(value);
    let text = String::from_utf8_lossy(word);
    let value = text.parse().ok().or_else(|| real(word).ok().filter(exact).map(|value| value as u64));
    value.ok_or_else(|| format!("`{}` is not a whole number from 0 up", excerpt(&text)))
}
