//! What the host's OpenMP runtime has decided about threads and cores. mpcg itself links no such runtime.

use std::ffi::c_int;
use std::thread::JoinHandle;

/// The count in `OMP_NUM_THREADS`, which may be a list with one for each level of nesting.
pub(crate) fn requested_threads() -> Option<usize> {
    std::env::var("OMP_NUM_THREADS").ok()?.split(',').next()?.trim().parse().ok()
}

/// The functions of the OpenMP standard that are needed, all of which only answer a question.
#[derive(Clone, Copy)]
pub(crate) struct Runtime {
    in_parallel: extern "C" fn() -> c_int,
    place_count: extern "C" fn() -> c_int,
    place_size: extern "C" fn(c_int) -> c_int,
    place_processors: unsafe extern "C" fn(c_int, *mut c_int),
}

impl Runtime {
    /// The runtime among the process's global symbols, if there is one.
    #[cfg(unix)]
    pub fn find() -> Option<Self> {
        /// # Safety
        /// `F` is the type of a pointer to the function with this name.
        unsafe fn function<F: Copy>(name: &std::ffi::CStr) -> Option<F> {
            // SAFETY: the name ends in a NUL, and the caller vouches for the type.
            unsafe {
                let address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
                if address.is_null() {
                    // The host must not find this failure in its own next `dlerror`.
                    libc::dlerror();
                    return None;
                }
                Some(std::mem::transmute_copy(&address))
            }
        }
        // SAFETY: these are the signatures of OpenMP 4.5.
        unsafe {
            Some(Self {
                in_parallel: function(c"omp_in_parallel")?,
                place_count: function(c"omp_get_num_places")?,
                place_size: function(c"omp_get_place_num_procs")?,
                place_processors: function(c"omp_get_place_proc_ids")?,
            })
        }
    }

    #[cfg(not(unix))]
    pub fn find() -> Option<Self> {
        None
    }

    /// Whether the calling thread is one of several in a parallel region.
    pub fn is_in_parallel_region(self) -> bool {
        (self.in_parallel)() != 0
    }

    /// The processors of all places, if the runtime pins its threads. It has then pinned the calling thread too. It
    /// drew the places from what the process was given at its start, so they hold no core of another MPI rank.
    pub fn places(self) -> Option<Processors> {
        // Asked without need, some runtimes would survey the machine first.
        let binding = ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"];
        if binding.iter().all(|name| std::env::var_os(name).is_none()) {
            return None;
        }
        let mut numbers = Vec::new();
        for place in 0..(self.place_count)() {
            let start = numbers.len();
            numbers.resize(start + (self.place_size)(place).max(0) as usize, 0);
            // SAFETY: there is room for the place's processors.
            unsafe { (self.place_processors)(place, numbers[start..].as_mut_ptr()) };
        }
        numbers.sort_unstable();
        numbers.dedup();
        (!numbers.is_empty()).then_some(Processors(numbers))
    }
}

/// Processors as the system numbers them.
pub(crate) struct Processors(Vec<c_int>);

impl Processors {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Lets a thread run on any of them, and not only where the thread that started it may.
    #[cfg(target_os = "linux")]
    pub fn admit(&self, thread: &JoinHandle<()>) {
        use std::os::unix::thread::JoinHandleExt;
        const BITS: usize = libc::c_ulong::BITS as usize;
        let numbers = self.0.iter().filter_map(|&number| usize::try_from(number).ok());
        let mut mask: Vec<libc::c_ulong> =
            vec![0; (numbers.clone().max().unwrap_or(0) / BITS + 1).max(1024 / BITS)];
        numbers.for_each(|number| mask[number / BITS] |= 1 << (number % BITS));
        // SAFETY: the thread has not been joined, and the mask is as long as stated. After a failure the thread
        // stays where it is, which is only slower.
        unsafe {
            libc::pthread_setaffinity_np(
                thread.as_pthread_t() as _,
                size_of_val(&*mask),
                mask.as_ptr().cast(),
            )
        };
    }

    #[cfg(not(target_os = "linux"))]
    pub fn admit(&self, _: &JoinHandle<()>) {}
}
