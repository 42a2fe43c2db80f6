//! The instruction set, chosen at run time.

use std::sync::OnceLock;

/// An instruction set that this processor has; the kernels rely on that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Isa {
    pub(super) level: Level,
    /// Scattered numbers are fetched by AVX-512's gather instructions, and not by plain loads.
    pub(super) gathers: bool,
    pub(super) throttle: Throttle,
    /// The core reads memory fastest in many streams, and with prefetches into its first-level cache.
    pub(super) wants_streams: bool,
}

/// The vectors whose arithmetic lowers the core's clock, for about a millisecond and for all code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Throttle {
    Never,
    /// Those of 512 bits, by a few percent.
    Widest,
    /// All above 128 bits, by up to a quarter.
    Wide,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Sse2,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Isa {
    const fn plain(level: Level) -> Self {
        Self { level, gathers: false, throttle: Throttle::Never, wants_streams: false }
    }

    /// What this processor has, the best last.
    pub fn available() -> Vec<Self> {
        let mut sets = vec![Self::plain(Level::Portable)];
        #[cfg(target_arch = "x86_64")]
        sets.push(Self::plain(Level::Sse2));
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            sets.push(Self::plain(Level::Avx2));
            let counts_bits = is_x86_feature_detected!("bmi2") && is_x86_feature_detected!("popcnt");
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vl") && counts_bits {
                let fast = gathers_are_fast();
                sets.extend([!fast, fast].map(|gathers| Self { gathers, ..Self::plain(Level::Avx512) }));
            }
        }
        #[cfg(target_arch = "aarch64")]
        sets.push(Self::plain(Level::Neon));
        sets
    }

    /// The one that `MPCG_ISA` names if the processor has it, else the best. A named one is used throughout.
    #[inline]
    pub fn active() -> Self {
        static ACTIVE: OnceLock<Isa> = OnceLock::new();
        *ACTIVE.get_or_init(|| {
            let (available, wanted) = (Self::available(), std::env::var("MPCG_ISA").unwrap_or_default());
            let named = available.iter().rfind(|isa| isa.name().eq_ignore_ascii_case(&wanted));
            let best = available[available.len() - 1];
            // Intel's later cores have fast gathers.
            let is_ice_lake = best.is_avx512() && is_intel() && !is_before_ice_lake() && !best.gathers;
            // A build for a given processor has its wide instructions in all code, so nothing would keep the clock.
            let throttle = if best.is_avx512() && is_before_ice_lake() && !cfg!(target_feature = "avx") {
                Throttle::Wide
            } else if is_ice_lake && !cfg!(target_feature = "avx512f") {
                Throttle::Widest
            } else {
                Throttle::Never
            };
            *named.unwrap_or(&Self { throttle, wants_streams: is_ice_lake, ..best })
        })
    }

    #[cfg(target_arch = "x86_64")]
    pub(super) fn has_avx2(self) -> bool {
        matches!(self.level, Level::Avx2 | Level::Avx512)
    }

    pub(super) fn is_avx512(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        return self.level == Level::Avx512;
        #[cfg(not(target_arch = "x86_64"))]
        false
    }

    /// Whether to keep many more cache lines on their way. That pays on Zen 4 and 5 but not on Zen 3, and
    /// AVX-512 stands for the larger cores.
    pub(super) fn fetches_far_ahead(self) -> bool {
        self.is_avx512()
    }

    /// The set for a loop with scattered reads. With AVX-512 the compiler turns those into gather
    /// instructions, which most processors run slower than plain loads.
    pub(super) fn without_gathers(self) -> Self {
        #[cfg(target_arch = "x86_64")]
        if self.level == Level::Avx512 {
            return Self::plain(Level::Avx2);
        }
        self
    }

    /// The widest set that keeps the full clock.
    pub(super) fn at_full_clock(self) -> Self {
        match self.throttle {
            #[cfg(target_arch = "x86_64")]
            Throttle::Widest if self.is_avx512() => Self::plain(Level::Avx2),
            // Even 128-bit arithmetic lowers it shortly after a wider instruction, which only SSE2's code never has.
            #[cfg(target_arch = "x86_64")]
            Throttle::Wide => Self::plain(Level::Sse2),
            _ => self,
        }
    }

    pub fn name(self) -> &'static str {
        match self.level {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Sse2 => "sse2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
            #[cfg(target_arch = "aarch64")]
            Level::Neon => "neon",
        }
    }
}

/// Of the processors with AVX-512, only Skylake, Cascade Lake and Cooper Lake have no byte shuffles.
fn is_before_ice_lake() -> bool {
    #[cfg(target_arch = "x86_64")]
    return !is_x86_feature_detected!("avx512vbmi");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// Intel's cores from Sapphire Rapids on, which are those with half precision. The microcode against Downfall
/// slows the gathers of the earlier ones, and AMD's lose to plain loads.
#[cfg(target_arch = "x86_64")]
fn gathers_are_fast() -> bool {
    is_x86_feature_detected!("avx512fp16") && is_intel()
}

fn is_intel() -> bool {
    #[cfg(target_arch = "x86_64")]
    {
        #[allow(unused_unsafe, reason = "safe in later versions of Rust")]
        // SAFETY: every x86-64 processor has the instruction.
        let vendor = unsafe { std::arch::x86_64::__cpuid(0) };
        [vendor.ebx, vendor.edx, vendor.ecx].map(u32::to_le_bytes).as_flattened() == b"GenuineIntel"
    }
    #[cfg(not(target_arch = "x86_64"))]
    false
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

            #[cfg(target_arch = "x86_64")]
            #[inline(never)]
            fn sse2<$T: Real>($($arg: $type),*) $(-> $out)? {
                body::<$T, $T::Narrow, simd::Pair<$T::Narrow>>($($arg),*)
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma")]
            fn avx2<$T: Real>($($arg: $type),*) $(-> $out)? {
                body::<$T, $T::Avx2, simd::Pair<$T::Avx2>>($($arg),*)
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma,avx512f,avx512vl")]
            fn avx512<$T: Real>($($arg: $type),*) $(-> $out)? {
                body::<$T, $T::Avx512, $T::Avx512Wide>($($arg),*)
            }

            match isa.level {
                Level::Portable => body::<$T, simd::Portable<$T>, simd::Pair<simd::Portable<$T>>>($($arg),*),
                #[cfg(target_arch = "x86_64")]
                Level::Sse2 => sse2::<$T>($($arg),*),
                // SAFETY: an `Isa` exists only for what the processor has.
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => unsafe { avx2::<$T>($($arg),*) },
                // SAFETY: as above.
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => unsafe { avx512::<$T>($($arg),*) },
                #[cfg(target_arch = "aarch64")]
                Level::Neon => body::<$T, $T::Narrow, simd::Pair<$T::Narrow>>($($arg),*),
            }
        }
    };
}
pub(super) use vectorised;
