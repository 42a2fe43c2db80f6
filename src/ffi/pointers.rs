//! C pointers, lengths and strings as checked Rust values. `name` is the argument's name in messages.

use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::path::PathBuf;

use crate::Result;
use crate::error::refuse;

pub(super) fn required<T>(name: &str, argument: Option<T>) -> Result<T> {
    let Some(argument) = argument else { refuse!(NullArgument, "{name} is NULL") };
    Ok(argument)
}

/// Stores a result through a pointer that must not be NULL.
pub(super) fn store<T>(name: &str, target: Option<&mut MaybeUninit<T>>, value: T) -> Result<()> {
    required(name, target)?.write(value);
    Ok(())
}

pub(super) fn count(name: &str, value: i64) -> Result<usize> {
    let Ok(count) = usize::try_from(value) else {
        refuse!(InvalidArgument, "{name} is {value}; it must not be negative")
    };
    Ok(count)
}

/// Refuses what a later version would read as a setting.
pub(super) fn unused(name: &str, reserved: &[i64]) -> Result<()> {
    if reserved.iter().any(|&word| word != 0) {
        refuse!(InvalidArgument, "{name}.reserved is not zero; zero the whole struct before filling it in");
    }
    Ok(())
}

fn check_array<T>(name: &str, start: *const T, len: usize) -> Result<()> {
    if start.is_null() {
        refuse!(NullArgument, "{name} is NULL");
    }
    if !start.is_aligned() {
        refuse!(InvalidArgument, "{name} is not aligned to {} bytes", align_of::<T>());
    }
    if len > isize::MAX as usize / size_of::<T>() {
        refuse!(InvalidArgument, "{name} cannot have {len} entries");
    }
    Ok(())
}

/// An empty array may be NULL.
pub(super) unsafe fn array<'a, T>(name: &str, start: *const T, len: usize) -> Result<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    check_array(name, start, len)?;
    // SAFETY: checked as far as possible; that `len` elements exist is the header's contract.
    Ok(unsafe { std::slice::from_raw_parts(start, len) })
}

/// As [`array()`]. Nothing else may refer to the elements.
pub(super) unsafe fn array_mut<'a, T>(name: &str, start: *mut T, len: usize) -> Result<&'a mut [T]> {
    if len == 0 {
        return Ok(&mut []);
    }
    check_array(name, start, len)?;
    // SAFETY: as in `array`, and the caller rules out other references.
    Ok(unsafe { std::slice::from_raw_parts_mut(start, len) })
}

unsafe fn c_string<'a>(start: *const c_char) -> Option<&'a CStr> {
    // SAFETY: by the header's contract a string that is not NULL ends in NUL.
    (!start.is_null()).then(|| unsafe { CStr::from_ptr(start) })
}

pub(super) unsafe fn text<'a>(name: &str, start: *const c_char) -> Result<Option<&'a str>> {
    // SAFETY: the header's contract.
    let Ok(text) = unsafe { c_string(start) }.map(CStr::to_str).transpose() else {
        refuse!(InvalidArgument, "{name} is not valid UTF-8")
    };
    Ok(text)
}

/// For messages, which are worth having in any encoding.
pub(super) unsafe fn lossy_text(start: *const c_char) -> Option<String> {
    // SAFETY: the header's contract.
    unsafe { c_string(start) }.map(|text| text.to_string_lossy().into_owned())
}

/// On Unix a path need not be UTF-8.
pub(super) unsafe fn path(start: *const c_char) -> Option<PathBuf> {
    // SAFETY: the header's contract.
    let path = unsafe { c_string(start) }?;
    #[cfg(unix)]
    let path = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(path.to_bytes());
    #[cfg(not(unix))]
    let path = path.to_string_lossy().into_owned();
    Some(path.into())
}

pub(super) fn to_c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

/// Copies as many whole characters as fit before the closing NUL.
pub(super) fn copy_text(text: &str, target: &mut [c_char]) {
    let len = (0..=text.len().min(target.len() - 1)).rfind(|&len| text.is_char_boundary(len)).unwrap_or(0);
    target[..len].copy_from_slice(bytemuck::cast_slice(&text.as_bytes()[..len]));
    target[len] = 0;
}

pub(super) fn fixed_text<const N: usize>(text: &str) -> [c_char; N] {
    let mut target = [0; N];
    copy_text(text, &mut target);
    target
}

#[cfg(test)]
mod tests {
    #[test]
    fn long_text_is_cut_between_characters() {
        let bytes = |text| super::fixed_text::<4>(text).map(|byte| byte.to_ne_bytes()[0]);
        assert_eq!(&bytes("abcdef"), b"abc\0");
        assert_eq!(&bytes("ab‖"), b"ab\0\0");
        assert_eq!(&bytes(""), b"\0\0\0\0");
    }
}
