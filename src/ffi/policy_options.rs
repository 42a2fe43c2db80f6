//! The `[policy.options]` table, as a plug-in policy reads it.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use super::boundary::status_of;
use super::pointers::{required, store, text, to_c_string};
use crate::policy::Options;
use crate::{Error, Result};

/// The `[policy.options]` table, valid while a policy's create runs.
///
/// A getter leaves `*value` alone if the key is absent, so set the default first. A value of the
/// wrong type is MPCG_ERROR_CONFIG, and fails the solver's creation whatever create returns.
pub struct mpcg_policy_options<'a> {
    table: Options<'a>,
    /// Keeps alive the strings that were handed out.
    strings: Vec<CString>,
    pub(super) failure: Option<Error>,
}

impl<'a> mpcg_policy_options<'a> {
    pub(super) fn new(table: Options<'a>) -> Self {
        Self { table, strings: Vec::new(), failure: None }
    }

    fn lend(&mut self, text: &str) -> *const c_char {
        self.strings.push(to_c_string(text));
        self.strings[self.strings.len() - 1].as_ptr()
    }
}

unsafe fn get<'a, T>(
    options: Option<&mut mpcg_policy_options<'a>>,
    key: *const c_char,
    target: Option<&mut MaybeUninit<T>>,
    read: impl FnOnce(&mut mpcg_policy_options<'a>, &str) -> Result<Option<T>>,
) -> i32 {
    status_of(|| {
        let (options, target) = (required("options", options)?, required("value", target)?);
        // SAFETY: the header's contract.
        let key = required("key", unsafe { text("key", key)? })?;
        if let Some(value) = read(options, key).inspect_err(|error| options.failure = Some(error.clone()))? {
            target.write(value);
        }
        Ok(())
    })
}

/// Reads a number, written as a float or an integer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_policy_options_number(
    options: Option<&mut mpcg_policy_options<'_>>,
    key: *const c_char,
    value: Option<&mut MaybeUninit<f64>>,
) -> i32 {
    // SAFETY: the header's contract.
    unsafe { get(options, key, value, |options, key| options.table.number(key)) }
}

/// Reads an integer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_policy_options_integer(
    options: Option<&mut mpcg_policy_options<'_>>,
    key: *const c_char,
    value: Option<&mut MaybeUninit<i64>>,
) -> i32 {
    // SAFETY: the header's contract.
    unsafe { get(options, key, value, |options, key| options.table.integer(key)) }
}

/// Reads true or false as 1 or 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_policy_options_boolean(
    options: Option<&mut mpcg_policy_options<'_>>,
    key: *const c_char,
    value: Option<&mut MaybeUninit<i32>>,
) -> i32 {
    // SAFETY: the header's contract.
    unsafe { get(options, key, value, |options, key| Ok(options.table.boolean(key)?.map(i32::from))) }
}

/// Reads a string, which is valid until create returns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_policy_options_text(
    options: Option<&mut mpcg_policy_options<'_>>,
    key: *const c_char,
    value: Option<&mut MaybeUninit<*const c_char>>,
) -> i32 {
    // SAFETY: the header's contract.
    unsafe {
        get(options, key, value, |options, key| Ok(options.table.text(key)?.map(|text| options.lend(text))))
    }
}

/// Gives the key at index, from 0, or NULL past the last. With it a policy can refuse unknown keys.
/// The string is valid until create returns.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_policy_options_key(
    options: Option<&mut mpcg_policy_options<'_>>,
    index: i64,
    key: Option<&mut MaybeUninit<*const c_char>>,
) -> i32 {
    status_of(|| {
        let options = required("options", options)?;
        let found = usize::try_from(index).ok().and_then(|index| options.table.keys().nth(index));
        store("key", key, found.map_or(std::ptr::null(), |found| options.lend(found)))
    })
}
