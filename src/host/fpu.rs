//! The floating-point mode: ours inside the library, the host's outside it and in callbacks.
//!
//! The compiler does not know that arithmetic depends on the mode, so the work always runs in a
//! function that is not inlined, between two instructions that it cannot move.

use std::cell::Cell;

pub(crate) use arch::Mode;

#[cfg(target_arch = "x86_64")]
mod arch {
    use std::arch::asm;

    /// MXCSR. Nothing here uses the x87 unit.
    #[derive(Clone, Copy)]
    pub struct Mode(u32);

    impl Mode {
        pub const PLAIN: Self = Self(0x1f80);
        pub const FLUSHING: Self = Self(0x1f80 | 0x8040);

        pub fn current() -> Self {
            let mut register = 0u32;
            // SAFETY: stores MXCSR into a local.
            unsafe { asm!("stmxcsr [{}]", in(reg) &mut register, options(nostack)) };
            Self(register)
        }

        pub fn install(self) {
            // SAFETY: the value is a constant above or was read from the register.
            unsafe { asm!("ldmxcsr [{}]", in(reg) &self.0, options(nostack)) };
        }
    }
}

#[cfg(target_arch = "aarch64")]
mod arch {
    use std::arch::asm;

    /// FPCR and FPSR.
    #[derive(Clone, Copy)]
    pub struct Mode(u64, u64);

    impl Mode {
        pub const PLAIN: Self = Self(0, 0);
        pub const FLUSHING: Self = Self(1 << 24, 0);

        pub fn current() -> Self {
            let (control, status);
            // SAFETY: reads two registers.
            unsafe {
                asm!("mrs {}, fpcr", "mrs {}, fpsr", out(reg) control, out(reg) status, options(nostack))
            };
            Self(control, status)
        }

        pub fn install(self) {
            // SAFETY: the values are constants above or were read from the registers.
            unsafe { asm!("msr fpcr, {}", "msr fpsr, {}", in(reg) self.0, in(reg) self.1, options(nostack)) };
        }
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod arch {
    /// On other processors the host's mode stays in force.
    #[derive(Clone, Copy)]
    pub struct Mode;

    impl Mode {
        pub const PLAIN: Self = Self;
        pub const FLUSHING: Self = Self;

        pub fn current() -> Self {
            Self
        }

        pub fn install(self) {}
    }
}

thread_local! {
    /// The host's mode, while this thread runs in ours.
    static HOST: Cell<Option<Mode>> = const { Cell::new(None) };
}

/// Runs a closure when dropped, so also when unwinding.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

#[inline(never)]
fn fenced<T>(work: impl FnOnce() -> T) -> T {
    std::hint::black_box(std::hint::black_box(work)())
}

pub(crate) fn in_mode<T>(mode: Mode, work: impl FnOnce() -> T) -> T {
    let before = Mode::current();
    let _restore = Finally(|| before.install());
    mode.install();
    fenced(work)
}

/// Runs `work` with traps masked, rounding to nearest and denormals kept, then restores the
/// caller's mode and flags.
pub(crate) fn masked<T>(work: impl FnOnce() -> T) -> T {
    if HOST.get().is_some() {
        return in_mode(Mode::PLAIN, work);
    }
    HOST.set(Some(Mode::current()));
    // Flags that the host's callbacks raised are the host's, and stay.
    let _restore = Finally(|| HOST.take().into_iter().for_each(Mode::install));
    Mode::PLAIN.install();
    fenced(work)
}

/// Runs a callback in the host's own mode.
pub(crate) fn as_host<T>(work: impl FnOnce() -> T) -> T {
    let Some(host) = HOST.take() else { return work() };
    in_mode(host, || {
        let _remember = Finally(|| HOST.set(Some(Mode::current())));
        fenced(work)
    })
}

/// Runs `work` with denormals flushed to zero. Only for normalised vectors, where they are noise
/// that some processors take a hundred cycles over.
pub(crate) fn flushing<T>(work: impl FnOnce() -> T) -> T {
    in_mode(Mode::FLUSHING, work)
}
