//! The instruction set, chosen at run time.

use std::sync::OnceLock;

/// An instruction set that this processor has; the kernels rely on that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Isa {
    level: Level,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Level {
    /// What every processor of this architecture has.
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Isa {
    /// What this processor has, the best last.
    pub fn available() -> Vec<Self> {
        let mut levels = Vec::from([Level::Baseline]);
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            levels.push(Level::Avx2);
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vl") {
                levels.push(Level::Avx512);
            }
        }
        levels.drain(..).map(|level| Self { level }).collect()
    }

    /// The one that `MPCG_ISA` names if the processor has it, else the best.
    #[inline]
    pub fn active() -> Self {
        static ACTIVE: OnceLock<Isa> = OnceLock::new();
        *ACTIVE.get_or_init(|| {
            let (available, wanted) = (Self::available(), std::env::var("MPCG_ISA").unwrap_or_default());
            let wanted = if wanted.eq_ignore_ascii_case("portable") { available[0].name() } else { &wanted };
            let named = available.iter().find(|isa| isa.name().eq_ignore_ascii_case(wanted));
            *named.unwrap_or(&available[available.len() - 1])
        })
    }

    pub(super) fn level(self) -> Level {
        self.level
    }

    /// Whether to keep many more cache lines on their way, as vectors of a whole line use them up faster.
    pub(super) fn fetches_far_ahead(self) -> bool {
        self != self.without_gathers()
    }

    /// The set for a loop with scattered reads. With AVX-512 the compiler turns those into gather
    /// instructions, which are slower than plain loads.
    pub(super) fn without_gathers(self) -> Self {
        #[cfg(target_arch = "x86_64")]
        if self.level == Level::Avx512 {
            return Self { level: Level::Avx2 };
        }
        self
    }

    pub fn name(self) -> &'static str {
        match self.level {
            Level::Baseline if cfg!(target_arch = "x86_64") => "sse2",
            Level::Baseline if cfg!(target_arch = "aarch64") => "neon",
            Level::Baseline => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
        }
    }
}

/// Turns `fn name<T, V>(arguments)` into `fn name<T: Real>(isa, arguments)`, with the body compiled
/// once for each instruction set. `V` is that set's vector of eight `T`. A third parameter, `W`, is its
/// vector of sixteen.
macro_rules! vectorised {
    ($(#[$doc:meta])* $vis:vis fn $name:ident<$T:ident, $V:ident>$arguments:tt $(-> $out:ty)? $body:block) => {
        vectorised! { $(#[$doc])* $vis fn $name<$T, $V, W>$arguments $(-> $out)? $body }
    };
    ($(#[$doc:meta])* $vis:vis fn $name:ident<$T:ident, $V:ident, $W:ident>($($arg:ident: $type:ty),* $(,)?) $(-> $out:ty)? $body:block) => {
        $(#[$doc])*
        #[inline]
        $vis fn $name<$T: $crate::kernel::Real>(isa: $crate::kernel::Isa, $($arg: $type),*) $(-> $out)? {
            use $crate::kernel::{Real, isa::Level, simd::{self, Vector}};

            #[inline(always)]
            #[allow(clippy::extra_unused_type_parameters)]
            fn body<$T: Real, $V: Vector<Scalar = $T>, $W: Vector<Scalar = $T>>($($arg: $type),*) $(-> $out)? $body

            #[inline(never)]
            fn baseline<$T: Real>($($arg: $type),*) $(-> $out)? {
                body::<$T, $T::Baseline, simd::Pair<$T::Baseline>>($($arg),*)
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma")]
            fn avx2<$T: Real>($($arg: $type),*) $(-> $out)? {
                struct Checked;
                // SAFETY: this function runs only where the processor has its target features.
                unsafe impl simd::Detected for Checked {}
                body::<$T, $T::Avx2<Checked>, simd::Pair<$T::Avx2<Checked>>>($($arg),*)
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma,avx512f,avx512vl")]
            fn avx512<$T: Real>($($arg: $type),*) $(-> $out)? {
                struct Checked;
                // SAFETY: this function runs only where the processor has its target features.
                unsafe impl simd::Detected for Checked {}
                body::<$T, $T::Avx512<Checked>, $T::Avx512Wide<Checked>>($($arg),*)
            }

            match isa.level() {
                Level::Baseline => baseline::<$T>($($arg),*),
                // SAFETY: an `Isa` exists only for what the processor has.
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => unsafe { avx2::<$T>($($arg),*) },
                // SAFETY: as above.
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => unsafe { avx512::<$T>($($arg),*) },
            }
        }
    };
}
pub(super) use vectorised;
