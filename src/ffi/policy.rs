//! Plug-in policies: a table of the host's functions as a [`PrecisionPolicy`].

use std::ffi::{c_char, c_void};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::boundary::{call_host, status_of};
use super::context::{mpcg_context, mpcg_plan, mpcg_problem};
use super::pointers::{array, lossy_text, required, text};
use super::policy_options::mpcg_policy_options;
use super::status::{MPCG_OK, last_error, set_last_error};
use crate::error::refuse;
use crate::policy::{self, Context, Decision, Options, Plan, Refresh};
use crate::{PrecisionPolicy, Result};

/// The state of a solve at a refresh. Residuals are 2-norms in the caller's units.
#[repr(C)]
pub struct mpcg_refresh {
    /// Refreshes so far, this one included.
    pub count: i64,
    /// Rows of the whole matrix.
    pub rows: i64,
    /// Single-precision iterations so far.
    pub iterations: i64,
    /// Iterations since the previous refresh.
    pub interval: i64,
    /// The true residual.
    pub residual: f64,
    /// The true residual at the previous refresh, or of the guess.
    pub previous_residual: f64,
    /// The residual of the guess.
    pub initial_residual: f64,
    /// The distance of the running residual from the true one, relative to the true one.
    pub gap: f64,
    /// For later versions.
    pub reserved: [i64; 8],
}

/// A precision policy. Start from a zeroed struct; only size and plan are required.
///
/// Solvers on different threads may call the functions at the same time. In a distributed solve every
/// rank runs the policy on the same inputs, and all must make the same calls.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct mpcg_policy {
    /// sizeof(mpcg_policy), by which later versions tell which fields the caller knows.
    pub size: usize,
    /// Handed to create and destroy. Without create, it is also every solver's state.
    pub user_data: *mut c_void,
    /// Frees user_data, once the name has been registered again and the last solver that used it is gone.
    pub destroy: Option<unsafe extern "C" fn(user_data: *mut c_void)>,
    /// Reads the options and makes the state of one solver. Returns MPCG_OK or mpcg_policy_fail(...).
    pub create: Option<
        unsafe extern "C" fn(
            user_data: *mut c_void,
            options: *mut mpcg_policy_options<'_>,
            state: *mut *mut c_void,
        ) -> i32,
    >,
    /// Frees the state from a create that returned MPCG_OK.
    pub release: Option<unsafe extern "C" fn(state: *mut c_void)>,
    /// Fills in plan, which arrives zeroed, once for each solve that needs to iterate. Returns MPCG_OK
    /// or mpcg_policy_fail(...).
    pub plan: Option<
        unsafe extern "C" fn(
            state: *mut c_void,
            problem: *const mpcg_problem,
            context: *mut mpcg_context<'_>,
            plan: *mut mpcg_plan,
        ) -> i32,
    >,
    /// Called after each refresh under MPCG_PLAN_REFRESH. Returns 0 to go on in single precision, and
    /// anything else to switch.
    pub at_refresh: Option<unsafe extern "C" fn(state: *mut c_void, refresh: *const mpcg_refresh) -> i32>,
}

/// A table under its name, shared by the registry and the solvers that use it.
struct Registration {
    name: String,
    table: mpcg_policy,
    /// `user_data` stays the host's if the registration is refused.
    owns_data: AtomicBool,
}

// SAFETY: the header says that the functions may be called from any thread.
unsafe impl Send for Registration {}
// SAFETY: as for Send, and from several at once.
unsafe impl Sync for Registration {}

impl Registration {
    /// Calls a hook that returns a status, and turns a failure into an error with the hook's message.
    fn call(&self, hook: &str, call: impl FnOnce() -> i32) -> Result<()> {
        set_last_error(MPCG_OK, "");
        match (call_host(call), last_error().as_str()) {
            (MPCG_OK, _) => Ok(()),
            (status, "") => refuse!(Policy, "{hook} of the policy \"{}\" returned {status}", self.name),
            (_, message) => refuse!(Policy, "the policy \"{}\" failed: {message}", self.name),
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(destroy) = self.table.destroy.filter(|_| *self.owns_data.get_mut()) {
            // SAFETY: the host's own function, called once, after the last use of the data.
            call_host(|| unsafe { destroy(self.table.user_data) });
        }
    }
}

/// One solver's policy.
struct Instance {
    registration: Arc<Registration>,
    state: *mut c_void,
}

// SAFETY: the state follows its solver, which the header lets move between threads.
unsafe impl Send for Instance {}

impl Instance {
    fn new(registration: Arc<Registration>, table: Options<'_>) -> Result<Self> {
        let user_data = registration.table.user_data;
        let (mut state, mut options) = (user_data, mpcg_policy_options::new(table));
        let instance = match registration.table.create {
            Some(create) => {
                // SAFETY: the host's own function, with pointers that outlive the call.
                registration.call("create", || unsafe { create(user_data, &mut options, &mut state) })
            }
            None => Ok(()),
        }
        .map(|()| Self { registration, state });
        options.failure.map_or(instance, Err)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        if let mpcg_policy { create: Some(_), release: Some(release), .. } = self.registration.table {
            // SAFETY: the host's own function, called once on the state that its `create` made.
            call_host(|| unsafe { release(self.state) });
        }
    }
}

impl PrecisionPolicy for Instance {
    fn name(&self) -> &str {
        &self.registration.name
    }

    fn plan(&mut self, solve: &mut dyn Context) -> Result<Plan> {
        let hook = required("policy.plan", self.registration.table.plan)?;
        let problem = mpcg_problem::of(solve);
        let (mut context, mut plan) = (mpcg_context::new(solve), mpcg_plan::default());
        // SAFETY: the host's own function, with pointers that outlive the call.
        let call = || unsafe { hook(self.state, &problem, &mut context, &mut plan) };
        let outcome = self.registration.call("plan", call);
        context.failure.map_or(outcome, Err)?;
        plan.to_plan()
    }

    fn at_refresh(&mut self, refresh: &Refresh) -> Decision {
        let Some(hook) = self.registration.table.at_refresh else { return Decision::Continue };
        let refresh = mpcg_refresh {
            count: refresh.count as i64,
            rows: refresh.rows as i64,
            iterations: refresh.iterations as i64,
            interval: refresh.interval as i64,
            residual: refresh.residual,
            previous_residual: refresh.previous_residual,
            initial_residual: refresh.initial_residual,
            gap: refresh.gap,
            reserved: [0; 8],
        };
        // SAFETY: the host's own function, with a pointer that outlives the call.
        match call_host(|| unsafe { hook(self.state, &refresh) }) {
            0 => Decision::Continue,
            _ => Decision::Switch,
        }
    }
}

/// Reads a table that a newer header may have made longer.
unsafe fn read_table(table: *const mpcg_policy) -> Result<mpcg_policy> {
    const KNOWN: usize = size_of::<mpcg_policy>();
    // SAFETY: every version of the table starts with its size.
    let size = unsafe { array("policy", table.cast::<usize>(), 1)? }[0];
    if !(KNOWN..=4096).contains(&size) {
        refuse!(InvalidArgument, "policy.size is {size}; set it to sizeof(mpcg_policy)");
    }
    // SAFETY: the table has `size` bytes.
    if unsafe { array("policy", table.cast::<u8>(), size)? }[KNOWN..].iter().any(|&byte| byte != 0) {
        refuse!(InvalidArgument, "the policy sets fields that this version of mpcg does not know");
    }
    // SAFETY: the table is aligned and long enough.
    Ok(unsafe { table.read() })
}

/// Makes name selectable as `[policy] kind`, for solvers created afterwards. The table is copied.
///
/// The name must hold a dot, as in "mycode.cautious"; letter case is ignored. Registering a name again
/// replaces it. After an error, destroy is not called.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_policy_register(name: *const c_char, policy: *const mpcg_policy) -> i32 {
    status_of(|| {
        // SAFETY: the header's contract.
        let (name, table) = unsafe { (required("name", text("name", name)?)?, read_table(policy)?) };
        required("policy.plan", table.plan)?;
        let registration = Arc::new(Registration { name: name.into(), table, owns_data: false.into() });
        let shared = Arc::clone(&registration);
        policy::register(name, move |options| Ok(Box::new(Instance::new(Arc::clone(&shared), *options)?)))?;
        registration.owns_data.store(true, Ordering::Relaxed);
        Ok(())
    })
}

/// Records why a policy's create or plan fails, and returns MPCG_ERROR_POLICY for it to return.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_policy_fail(message: *const c_char) -> i32 {
    // SAFETY: the header's contract.
    status_of(|| refuse!(Policy, "{}", unsafe { lossy_text(message) }.unwrap_or_default()))
}
