//! The handle on a cache, and the threads that do its I/O.

use std::{ffi::c_char, mem::MaybeUninit, ptr, sync::Arc};

use lcc_capi::Client;
use tokio::runtime::{Builder, Runtime};

use crate::arguments::{out_parameter, required, text};
use crate::handle::{close, handle};
use crate::status::{Failure, Status, guarded};

/// A cache's address, a token, and the connections to it.
pub struct Cache {
    pub(crate) client: Client,
    /// Runs the I/O. It is shared with the other handles, which may outlive this one.
    pub(crate) runtime: Arc<Runtime>,
}

/// The library's version, such as "0.1.0". It lasts for ever.
#[unsafe(no_mangle)]
pub extern "C" fn lcc_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Prepares to read from `server`, such as "http://127.0.0.1:8470". It does not connect yet.
/// `token` may be NULL if the cache is open to read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_open(
    server: *const c_char,
    token: *const c_char,
    cache: *mut *mut Cache,
) -> Status {
    guarded(|| {
        let cache = unsafe { out_parameter("cache", cache, ptr::null_mut()) }?;
        let server = required("server", unsafe { text("server", server) }?)?;
        let token = unsafe { text("token", token) }?;
        let client = Client::new(server, token)?;
        // The runtime has a thread of its own, which notices between calls that the cache has
        // closed a connection.
        let runtime = (Builder::new_multi_thread().worker_threads(1).enable_io().enable_time())
            .thread_name("liblcc")
            .on_thread_start(block_signals)
            .build()
            .map_err(|error| Failure::other(format_args!("cannot start a thread: {error}")))?;
        *cache = handle(Cache { client, runtime: Arc::new(runtime) });
        Ok(Status::LccOk)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_close(cache: *mut Cache) {
    unsafe { close(cache) }
}

/// Blocks all signals on one of the library's threads. The program's signals are for its own
/// threads, and a broken connection must not raise SIGPIPE.
fn block_signals() {
    let mut all = MaybeUninit::uninit();
    // SAFETY: the set is filled before it is read. Neither call can fail with these arguments.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), ptr::null_mut());
    }
}
